"""`synface app`, on a virtual microphone, used through its page."""

import re
import socket

import numpy as np
import soundfile
import yaml
from playwright.sync_api import expect

from synface._support.bundled import DEMO
from tests.harness.processes import SYNFACE, Process, free_port, wait_for
from tests.harness.vtube_studio import MockVTubeStudio
from tests.heads import VOWELS, dark_share, saved
from tests.helpers import FIXTURES, status
from tests.scenes import at_level, one_after_another, television


def test_a_streamer_sets_up_and_finds_it_so_again(
    page, app, config, sound, tmp_path, speech, receiver
):
    model, port = saved(tmp_path / "<b>me.vrm", VOWELS, 1), free_port()
    soundfile.write(voice := tmp_path / "voice.wav", [*speech] * 12, 16_000)
    with app(port) as (running, url):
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
        expect(page.locator("#note")).to_contain_text("cannot show demo.flac. Drop a VRM")
        on_another_port = *running.popen.args[:-1], 0
        with Process(*on_another_port, env={"XDG_CONFIG_HOME": str(tmp_path)}) as second:
            assert second.wait() == 0 and f"running already, at {url}" in second.text
        page.click("#quit")
        assert running.wait() == 0
    model.unlink()
    assert yaml.safe_load(config.read_text())["face"] == {"head": 0.5}
    with app():
        page.wait_for_selector("[data-kind=avatar]")
        assert page.input_value("#device")
    options = "--config", config, "--preview-port", 0, "--osc", receiver.target
    with Process(*SYNFACE, "live", *options, env=sound.env) as live:
        live.expect("VRM 1")
        wait_for(lambda: receiver.messages("/synface/weight/headYaw"), "a living face")


def test_each_program_has_its_own_address_and_status(page, app, config, receiver):
    nobody = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"

    def state(name):
        return expect(page.locator(f"[name={name}] + output"))

    with MockVTubeStudio() as studio:
        studio.allows = False
        targets = {"vmc": receiver.target, "vtube_studio": studio.target, "live_link": nobody}
        config.write_text(yaml.safe_dump(targets | {"vrchat": "127.0.0.1:99999"}))
        with app() as (running, url):
            state("vmc").to_have_text("connected")
            state("live_link").to_have_text("not connected")
            expect(page.locator("#programs")).to_contain_text("must be from 1 to 65535")
            expect(page.locator("#programs")).to_contain_text("untick it and tick it again")
            page.uncheck("[name=vmc]")
            page.check("#alive")
            wait_for(lambda: running.text.count("listening to") == 2, "a new session")
            page.get_by_label("Address of VRChat").fill(nobody)
            page.get_by_label("Address of VRChat").press("Enter")
            expect(page.locator("#programs")).not_to_contain_text("65535")
            assert studio.pop_ups == 1 and not page.inner_text("#note")
            studio.allows = True
            page.uncheck("[name=vtube_studio]")
            page.wait_for_timeout(600)
            page.check("[name=vtube_studio]")
            state("vtube_studio").to_have_text("connected")
            before = config.read_text()
            for headers in ({}, {"Origin": "https://other.example"},
                            {"Origin": url[:-1], "X-Forwarded-For": "192.0.2.1"}):  # fmt: skip
                for path in "/settings", "/library/drawn/select", "/programs/vmc", "/quit":
                    assert status(url, path, "POST", '{"alive": false}', **headers) == 403
            assert status(url, "/settings", "POST", '{"avatar": "x"}', Origin=url[:-1]) == 400
            assert config.read_text() == before and not yaml.safe_load(before).get("vmc")
            page.click("#quit")
            state("vtube_studio").to_have_text("")
        with app():
            expect(page.get_by_label("Address of VMC")).to_have_value(receiver.target)
            page.check("[name=vmc]")
            state("vmc").to_have_text("connected")


def test_a_saved_file_opens_and_what_is_missing_is_said(page, app, config):
    config.write_text((FIXTURES / "v1/app.yaml").read_text())
    with app() as (_, url):
        expect(page.locator("#microphone-problem")).to_contain_text("Yeti is not plugged in")
        expect(page.locator("#found")).to_contain_text("me.vrm: there is no such file")
        expect(page.get_by_label("Eyes")).to_have_value("1.2")
        page.select_option("#device", "")
        expect(page.locator("#microphone-problem")).to_contain_text("is it muted")
        page.goto(f"{url}face")
        page.wait_for_selector("[data-kind=empty]", state="attached")


def test_the_delay_can_be_chosen(page, app, config, receiver):
    config.write_text(yaml.safe_dump({"osc": [receiver.target]}))
    with app() as (_, url):
        expect(page.locator("#latency")).to_have_value("50")
        page.select_option("#latency", "200")
        expect(page.locator("#delay")).to_have_text(re.compile(r"^2\d\d ms"))
        assert yaml.safe_load(config.read_text())["latency_ms"] == 200
        assert status(url, "/settings", "POST", '{"latency_ms": null}', Origin=url[:-1]) == 400


def test_a_taken_port_is_said_and_the_new_one_is_kept(page, sound, config):
    def start():
        return Process(*SYNFACE, "app", "--no-browser", "--config", config, env=sound.env)

    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        config.with_name("config-state.json").write_text(f'{{"version": 1, "port": {port}}}')
        with start() as first:
            page.goto(url := first.expect(r"preview at (\S+)")[1])
            expect(page.locator("#port-notice")).to_contain_text(f"has port {port}")
    with start() as second:
        assert second.expect(r"preview at (\S+)")[1] == url and "has port" not in second.text


def test_the_threshold_the_mute_and_the_remembered_level(
    page, app, config, sound, tmp_path, speech, receiver
):
    config.write_text(yaml.safe_dump({"osc": [receiver.target], "rig": "pose"}))
    sounds = {"user": at_level(speech[:64_000], -26), "television": television()}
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

    with app() as (running, _):
        assert jaws("user", "Following the nearest voice").max() > 0.3
        page.click("#mute")
        expect(page.locator("#mute")).to_have_attribute("aria-pressed", "true")
        assert jaws("user", "Muted").max() == 0
        page.keyboard.press("m")
        page.keyboard.press("p")
        assert jaws("user", "until you hold Talk").max() == 0
        page.keyboard.down("t")
        assert jaws("user", "Following the nearest voice").max() > 0.3
        page.keyboard.up("t")
        expect(page.locator("#following")).to_contain_text("until you hold Talk")
        page.uncheck("#push-to-talk")
        page.get_by_label("Threshold").fill("-5")
        wait_for(lambda: yaml.safe_load(config.read_text()).get("threshold_db") == -5, "the file")
        assert jaws("user", "Ignoring this sound. Nothing under -5 dB").max() == 0
        page.get_by_label("Threshold").press("Home")
        wait_for(lambda: "threshold_db" not in config.read_text(), "no threshold")
        page.click("#mute")
        assert running.text.count("listening to") == 1  # none of this reopened the microphone
        page.click("#quit")
        assert running.wait() == 0
    with app():
        assert np.mean(jaws("television", "Ignoring this sound") > 0.1) < 0.25
        assert jaws("user", "Following the nearest voice").max() > 0.3
