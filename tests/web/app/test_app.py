"""`synface app`, on a virtual microphone, used through its page."""

import socket
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
import yaml
from playwright.sync_api import expect

from synface._support.bundled import DEMO
from tests.harness.processes import SYNFACE, Process, VirtualSound, free_port, wait_for
from tests.harness.vtube_studio import MockVTubeStudio
from tests.heads import VOWELS, dark_share, saved
from tests.helpers import FIXTURES, status
from tests.scenes import at_level, one_after_another, television


@pytest.fixture(scope="module")
def sound():
    with VirtualSound() as running:
        yield running


@contextmanager
def app(page, folder, env, port=0):
    env = env | {"XDG_CONFIG_HOME": str(folder)}
    with Process(*SYNFACE, "app", "--no-browser", "--preview-port", port, env=env) as running:
        page.goto(url := running.expect(r"preview at (\S+)")[1])
        expect(page.locator("#sliders")).to_be_visible()
        yield running, url
        assert "Traceback" not in running.text


def test_a_streamer_sets_up_and_finds_it_so_again(page, sound, tmp_path, speech, receiver):
    model, port = saved(tmp_path / "<b>me.vrm", VOWELS, 1), free_port()
    soundfile.write(voice := tmp_path / "voice.wav", [*speech] * 12, 16_000)
    with app(page, tmp_path, sound.env, port) as (running, url):
        page.select_option("#device", index=1)
        page.set_input_files("#model", model)
        expect(page.locator("#found")).to_contain_text("VRM 1, with five vowels, blinks")
        page.fill("[name=head]", "0.5")
        assert page.input_value("#address") == f"{url}face"
        with sound.speak(voice):
            wait_for(lambda: page.evaluate("loudness.value") > -40, "a level")
            (obs := page.context.new_page()).goto(f"{url}face")
            obs.wait_for_selector("[data-kind=avatar]")
            wait_for(lambda: dark_share(obs) > 0.02, "an open mouth")
            obs.close()
        page.set_input_files("#model", DEMO)
        expect(page.locator("#note")).to_contain_text("demo.flac: it is not a 3D model")
        on_another_port = *running.popen.args[:-1], 0
        with Process(*on_another_port, env={"XDG_CONFIG_HOME": str(tmp_path)}) as second:
            assert second.wait() == 0 and f"running already, at {url}" in second.text
        page.click("#quit")
        assert running.wait() == 0
    model.unlink()
    config = tmp_path / "synface/config.yaml"
    assert yaml.safe_load(config.read_text())["face"] == {"head": 0.5}
    with app(page, tmp_path, sound.env):
        page.wait_for_selector("[data-kind=avatar]")
        assert page.input_value("#device")
    options = "--config", config, "--preview-port", 0, "--osc", receiver.target
    with Process(*SYNFACE, "live", *options, env=sound.env) as live:
        live.expect("VRM 1")
        wait_for(lambda: receiver.messages("/synface/weight/headYaw"), "a living face")


def test_programs_and_pictures_and_who_may_change_them(page, sound, tmp_path, receiver, mouths):
    nobody = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"

    def state(name):
        return expect(page.locator(f"[name={name}] + output"))

    with MockVTubeStudio() as studio:
        (config := tmp_path / "synface/config.yaml").parent.mkdir()
        targets = {"vmc": receiver.target, "vtube_studio": studio.target, "live_link": nobody}
        config.write_text(yaml.safe_dump(targets))
        with app(page, tmp_path, sound.env) as (_, url):
            state("vtube_studio").to_have_text("connected")
            state("vmc").to_have_text("connected")
            state("live_link").to_have_text("not connected")
            page.uncheck("[name=vmc]")
            wait_for(lambda: not yaml.safe_load(config.read_text()).get("vmc"), "the file")
            page.wait_for_timeout(600)
            page.check("[name=vmc]")
            state("vmc").to_have_text("connected")
            page.set_input_files("#model", list(mouths.iterdir()))
            page.wait_for_selector("canvas[data-mouth=sil]")
            before = config.read_text()
            for headers in ({}, {"Origin": "https://other.example"},
                            {"Origin": url[:-1], "X-Forwarded-For": "192.0.2.1"}):  # fmt: skip
                for method, path in ("POST", "/settings"), ("DELETE", "/avatar"), ("POST", "/quit"):
                    assert status(url, path, method, '{"vmc": false}', **headers) == 403
            assert status(url, "/settings", "POST", '{"avatar": "x"}', Origin=url[:-1]) == 400
            assert config.read_text() == before
            page.click("#remove-avatar")
            page.wait_for_selector("#stage svg")
            assert not list(config.parent.glob("config-files/*"))


def test_a_saved_file_opens_and_what_is_missing_is_said(page, sound, tmp_path):
    (config := tmp_path / "synface/config.yaml").parent.mkdir()
    config.write_text((FIXTURES / "v1/app.yaml").read_text())
    with app(page, tmp_path, sound.env):
        expect(page.locator("#microphone-problem")).to_contain_text("Yeti")
        expect(page.locator("#found")).to_contain_text("no such file")
        expect(page.get_by_label("Eyes")).to_have_value("1.2")
        lids = set()
        wait_for(lambda: lids.add(page.get_attribute("#almond", "d")) or len(lids) > 3, "life")


def test_the_threshold_the_mute_and_the_remembered_level(page, sound, tmp_path, speech, receiver):
    (config := tmp_path / "synface/config.yaml").parent.mkdir()
    config.write_text(yaml.safe_dump({"osc": [receiver.target], "rig": "pose"}))
    sounds = {"user": at_level(speech[:96_000], -26), "television": television()}
    for name, audio in sounds.items():
        soundfile.write(tmp_path / f"{name}.wav", one_after_another(audio)[0], 16_000)

    def jaws(name, shown):
        """The jaw in each frame while a sound plays, in which time the page must say `shown`."""
        before = len(receiver.messages("/synface/weight/jaw"))
        with sound.speak(tmp_path / f"{name}.wav") as playing:
            expect(page.locator("#following")).to_contain_text(shown)
            assert playing.wait() == 0
        page.wait_for_timeout(1200)
        return np.array([m.values[0] for m in receiver.messages("/synface/weight/jaw")[before:]])

    with app(page, tmp_path, sound.env) as (running, url):
        assert jaws("user", "Following the nearest voice").max() > 0.3
        page.click("#mute")
        expect(page.locator("#mute")).to_have_attribute("aria-pressed", "true")
        assert jaws("user", "Muted").max() == 0
        page.click("#mute")
        page.get_by_label("Threshold").fill("-5")
        wait_for(lambda: yaml.safe_load(config.read_text()).get("threshold_db") == -5, "the file")
        assert jaws("user", "Ignoring this sound. Nothing under -5 dB").max() == 0
        page.get_by_label("Threshold").press("Home")
        wait_for(lambda: "threshold_db" not in config.read_text(), "no threshold")
        assert status(url, "/mute", "POST", Origin="https://other.example") == 403
        page.click("#mute")
        assert running.text.count("listening to") == 1  # none of this reopened the microphone
        page.click("#quit")
        assert running.wait() == 0
    with app(page, tmp_path, sound.env):
        assert np.mean(jaws("television", "Ignoring this sound") > 0.1) < 0.25
        assert jaws("user", "Following the nearest voice").max() > 0.3
