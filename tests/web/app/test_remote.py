"""The app's remote control: its route, its command, and its keys."""

import os
import subprocess
import sys

import yaml
from playwright.sync_api import expect

from tests.harness.processes import wait_for
from tests.heads import VOWELS, saved, with_happy
from tests.helpers import run, status
from tests.pictures import saved_set


def test_a_hotkey_program_drives_the_app_and_other_sites_cannot(
    page, app, config, tmp_path, receiver
):
    def control(*words):
        return run("control", *words, env=os.environ | {"XDG_CONFIG_HOME": str(tmp_path)})

    def joy():
        messages = receiver.messages("/VMC/Ext/Blend/Val")
        return [message.values[1] for message in messages if message.values[0] == "Joy"]

    model = saved(tmp_path / "my model.vrm", [*VOWELS, "grin"], 1, change=with_happy())
    pictures = saved_set(tmp_path / "me", ["idle", "talking", "happy_idle", "happy_talking"])
    config.write_text(yaml.safe_dump({"vmc": receiver.target, "avatar": str(model)}))
    assert "not running" in control("mute").stderr
    with app() as (running, url):
        page.set_input_files("#model", list(pictures.iterdir()))
        page.wait_for_selector("[data-expression=neutral]")
        assert control("expression", "Joy").stdout == "expression happy\n"
        page.wait_for_selector("[data-expression=happy]")
        wait_for(lambda: joy()[-1:] == [1], "the expression over VMC")
        assert (rising := joy()) == sorted(rising) and rising[0] < 1
        assert control("avatar", "my", "model").returncode == 0
        page.wait_for_selector("[data-kind=avatar]")
        expect(page.get_by_role("button", name="happy")).to_have_attribute("aria-pressed", "true")
        page.keyboard.press("0")
        wait_for(lambda: joy()[-1] == 0, "the expression to go")
        page.keyboard.press("a")
        page.wait_for_selector("[data-kind=pictures]")

        assert status(url, "/control/mute/on", "POST") == 200
        assert control("mute", "--url", url).stdout == "mute off\n"
        for headers in {"Origin": "https://other.example"}, {"Origin": "null"}, {"Via": "proxy"}:
            assert status(url, "/control/mute/on", "POST", **headers) == 403
        assert status(url, "/control/mute/on") in (404, 405)
        expect(page.locator("#mute")).to_have_attribute("aria-pressed", "false")
        for words, cause in {
            "expression hapy": "did you mean 'happy'",
            "avatar nobody": "Valid: my model, Pictures",
            "mute maybe": "on, off, toggle",
            "talk on": "push-to-talk is off",
        }.items():
            result = control(*words.split())
            assert result.returncode == 1 and cause in result.stderr

        page.keyboard.press("1")
        wait_for(lambda: joy()[-1] == 1, "the expression again")
        page.click("#quit")
        assert running.wait() == 0 and joy()[-1] == 0


def test_the_command_imports_nothing_slow():
    script = "import sys, synface.cli.main, synface.cli.control; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "aiohttp", "asyncio"} & set(modules)
