"""Setting things up on the page: mouths, sliders, a visitor's voice, and one call of many."""

import io
import socket
from contextlib import contextmanager

import pytest
import soundfile
import yaml
from PIL import Image
from playwright.sync_api import expect

import synface
from synface._support.bundled import DEMO, DEMO_SCRIPT
from tests.harness.browser import drop
from tests.harness.processes import SYNFACE, Process, Server, wait_for
from tests.harness.senders import audiosocket_greeting, audiosocket_message
from tests.heads import screenshot
from tests.helpers import status
from tests.pictures import FOUR, read_face, saved_set


@contextmanager
def demo(receiver, *options, env=None):
    command = *SYNFACE, "demo", "--loop", "--preview-port", 0, "--osc", receiver.target
    with Process(*command, *options, env=env) as running:
        yield running, running.expect(r"preview at (\S+)")[1]


def test_own_mouths_speak_on_a_transparent_background(page, receiver, mouths, tmp_path):
    (mouths / "notes.png").write_text("not a picture")
    Image.new("RGB", (4, 4)).save(tmp_path / "private.png")
    (mouths / "N.png").symlink_to(tmp_path / "private.png")
    with demo(receiver, "--mouths", mouths) as (running, url):
        page.goto(url + "face")
        page.wait_for_selector("#stage [data-mouth]")
        colours = set()

        def seen_enough():
            image = Image.open(io.BytesIO(page.screenshot(omit_background=True)))
            assert image.getpixel((5, 5))[3] == 0 and image.getpixel((450, 150))[:3] == (
                210,
                180,
                140,
            )
            colours.add(image.getpixel((450, 320)))
            return len(colours) >= 4

        wait_for(seen_enough, "four mouths")
        assert (
            "notes.png: it is not a PNG" in running.text and "N.png: it is a link" in running.text
        )
        paths = "6", "7", "N.png", "../private.png", "%2e%2e%2fprivate.png"
        assert [status(url, f"/pictures/{path}") for path in paths] == [200, 404, 404, 404, 404]


@pytest.mark.parametrize("suffix", ["gif", "webp", "png"])
def test_animated_pictures_play_talk_blink_and_bounce(page, receiver, tmp_path, suffix):
    folder = saved_set(tmp_path / "me", FOUR, suffix, is_animated=True)
    with demo(receiver, "--mouths", folder, "--bounce") as (_, url):
        page.set_viewport_size({"width": 128, "height": 128})
        page.goto(url + "face")
        page.wait_for_selector("[data-mouth]")
        seen = []

        def has_seen_all():
            seen.append(read_face(screenshot(page)))
            return all(len(set(values)) > 1 for values in zip(*seen, strict=True))

        wait_for(has_seen_all, "each state")


def test_sliders_act_at_once_and_show_their_yaml(page, receiver):
    def jaws():
        return [m.values[0] for m in receiver.messages("/synface/weight/jaw")]

    with demo(receiver, "--rig", "pose", "--smoothing", 2.03) as (_, url):
        (other := page.context.new_page()).goto(url)
        page.goto(url)
        expect(page.get_by_label("Smoothing")).to_have_value("2")
        wait_for(lambda: max(jaws(), default=0) > 0.3, "speech")
        page.get_by_label("Hold, ms").fill("80")
        page.get_by_label("Intensity").fill("0")
        wait_for(lambda: len(jaws()) > 150 and not any(jaws()[-150:]), "a still jaw")
        kept = yaml.safe_load(page.inner_text("pre"))
        assert kept["lips"] == {"intensity": 0, "smoothing": 2.03, "min_hold_ms": 80}
        expect(other.get_by_label("Hold, ms")).to_have_value("80")
        with page.expect_download() as saving:
            page.click("#save")
        assert yaml.safe_load(saving.value.path().read_text()) == kept
        synface.Recognizer(config=kept)
        own = {"Origin": url[:-1]}
        for headers, body, wanted in (
            ({}, '{"intensity": 1}', 403),
            ({"Origin": "https://other.example"}, '{"intensity": 1}', 403),
            (own, '{"intensity": 9}', 400),
            (own, '{"articulator_model": "x"}', 400),
            (own, "[", 400),
        ):
            assert status(url, "/settings", "POST", body, **headers) == wanted
        page.reload()
        expect(page.get_by_label("Intensity")).to_have_value("0")


def test_a_visitor_tries_a_file_and_the_microphone(page, receiver, tmp_path, speech):
    soundfile.write(silence := tmp_path / "<b>quiet.wav", 0 * speech[:32_000], 16_000)
    with demo(receiver) as (_, url):
        page.goto(url)
        page.click("h1")
        expect(page.locator("#voice")).to_be_visible()
        drop(page, tmp_path)
        expect(page.locator("#note")).to_contain_text("That is a folder")
        page.set_input_files("#file", DEMO_SCRIPT)
        expect(page.locator("#note")).to_contain_text("cannot read demo-script.txt")
        page.set_input_files("#file", silence)
        expect(page.locator("#note")).to_have_text("Playing <b>quiet.wav")
        expect(page.locator("#sound")).to_have_text("Mute")
        expect(page.locator("#note")).to_be_empty()
        for begin in (
            lambda: page.set_input_files("#file", DEMO),
            lambda: page.click("#microphone"),
        ):
            before = len(receiver.changes())
            begin()
            wait_for(lambda: len({v for _, v in receiver.changes()[before:]}) > 8, "speech")  # noqa: B023
        expect(page.locator("#note")).to_contain_text("Listening")
        page.click("#stop")
        expect(page.locator("#note")).to_be_empty()
        page.wait_for_timeout(1000)
        before = len(receiver.changes())
        wait_for(lambda: len({v for _, v in receiver.changes()[before:]}) > 8, "the loop again")


def test_each_page_follows_its_own_call_with_the_token(page, receiver, speech):
    options = "--osc", receiver.target, "--preview-listen", "127.0.0.1:0", "--idle-timeout", 99
    with Server("audiosocket", *options, env={"SYNFACE_TOKEN": "s3cret"}) as server:
        url, calls = (
            server.expect(r"preview at (\S+)")[1],
            [audiosocket_greeting(n) for n in (1, 2)],
        )
        page.goto(f"{url}?call={calls[1][0]}&token=wrong")
        expect(page.locator("#state")).to_contain_text("token")
        assert status(url, "/stream") == 401
        page.goto(f"{url}?call={calls[1][0]}&token=s3cret")
        expect(page.locator("#call")).to_contain_text("Waiting for call")
        expect(page.locator("#state")).to_have_text("Connected")
        with (
            socket.create_connection(server.address) as lead,
            socket.create_connection(server.address) as other,
        ):
            lead.sendall(calls[0][1])
            server.expect("started")
            other.sendall(calls[1][1])
            audio, shapes = (speech[8_000:24_000] * 32767).astype("<i2").tobytes(), set()

            def moves():
                lead.sendall(audiosocket_message(0x12, bytes(len(audio))))
                other.sendall(audiosocket_message(0x12, audio))
                for _ in range(20):
                    shapes.add(page.get_attribute("#gap", "d"))
                    page.wait_for_timeout(40)
                return len(shapes) > 5

            wait_for(moves, "the second caller's lips")
            expect(page.locator("#call")).to_have_text(f"Call {calls[1][0]}")
            expect(page.locator("#calls button")).to_contain_text(["from 127.0.0.1"] * 2)
            page.get_by_role("button", name=calls[0][0]).click()
            expect(page.locator("#call")).to_have_text(f"Call {calls[0][0]}")
            lead.close()
            expect(page.locator("#calls button")).to_have_count(1)
            expect(page.locator("#note")).to_contain_text(f"This is now call {calls[1][0]}")
            assert "call=" not in page.url and "token=" in page.url


def test_the_page_stays_on_loopback_without_a_token(command, clip, receiver, monkeypatch):
    monkeypatch.delenv("SYNFACE_TOKEN", raising=False)
    code, _, err = command("play", clip, "--osc", receiver.target, "--preview-listen", "0.0.0.0:0")
    assert code == 1 and "SYNFACE_TOKEN" in err
