"""The calls page with --monitor, checked against what a loudspeaker really plays."""

import re
import shlex
import socket
import threading
import time
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import expect

from tests.harness.processes import Process, Server, VirtualSound, wait_for
from tests.harness.senders import rtcp_bye, rtp_packet
from tests.helpers import EXAMPLES

TONE_HZ = 2500
TONE_ID = "0000002a"
# Notes the call of the last frame that the page received.
SPY = """const Socket = WebSocket;
window.WebSocket = class extends Socket { constructor(url) { super(url);
  this.addEventListener("message", ({ data }) => {
    if (typeof data === "string") window.shownCall = JSON.parse(data).call ?? window.shownCall;
  }); } };"""


@contextmanager
def tone_call(address):
    """A caller who whistles, and who hangs up with a BYE."""
    whistle = 8000 * np.sin(2 * np.pi * TONE_HZ * np.arange(320) / 16_000)
    payload, is_over = whistle.astype(">i2").tobytes(), threading.Event()

    def send():
        start, number = time.monotonic(), 0
        with socket.socket(type=socket.SOCK_DGRAM) as out:
            while not is_over.wait(start + 0.02 * number - time.monotonic()):
                out.sendto(rtp_packet(number, 320 * number, payload, 42, 118), address)
                number += 1
            out.sendto(rtcp_bye(42), address)

    (sender := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        is_over.set()
        sender.join()


def documented_call(port):
    """The manual's ffmpeg line, which sends no BYE. Here it repeats until it is killed."""
    (line,) = re.findall(r"ffmpeg -re .*", (EXAMPLES.parent / "docs/telephony.md").read_text())
    line = line.replace("5004", str(port)).replace("-re", "-nostdin -re -stream_loop -1")
    return Process(*shlex.split(line), cwd=EXAMPLES.parent)


def heard(sound, path):
    """Whether the loudspeaker plays the "tone", the "speech", or nothing, just now."""
    options = "--device=ear.monitor --rate=16000 --channels=1 --format=s16le --latency-msec=20"
    with Process("parec", *options.split(), path, env=sound.env):
        wait_for(lambda: path.exists() and path.stat().st_size > 24_000, "a recording")
    power = np.abs(np.fft.rfft(np.frombuffer(path.read_bytes()[:24_000], "<i2") / 32768)) ** 2
    path.unlink()
    is_tone = np.abs(np.fft.rfftfreq(12_000, 1 / 16_000) - TONE_HZ) < 150
    if power.sum() < 100:
        return None
    return "tone" if power[is_tone].sum() > 0.5 * power.sum() else "speech"


def test_the_call_that_is_seen_is_the_one_that_is_heard(page, receiver, tmp_path):
    def expect_call(call_id, kind):
        expect(page.locator("#calls [aria-pressed=true]")).to_contain_text(call_id)
        wait_for(lambda: page.evaluate("window.shownCall") == call_id, "its lips")
        page.wait_for_timeout(500)
        assert wait_for(lambda: heard(sound, tmp_path / "ear.raw"), "sound") == kind

    page.add_init_script(SPY)
    options = "--preview-port", 0, "--monitor", "--osc", receiver.target
    with VirtualSound() as sound, Server("rtp", *options, env=sound.env) as server:
        page.goto(server.expect(r"preview at (\S+)")[1])
        with documented_call(server.port) as ffmpeg:
            speech_id = server.expect(r"call (\w+) started")[1]
            with tone_call(server.address):
                expect(page.locator("#calls button")).to_have_count(2)
                for call_id, kind in (TONE_ID, "tone"), (speech_id, "speech"), (TONE_ID, "tone"):
                    page.get_by_role("button", name=call_id).click()
                    expect_call(call_id, kind)
            expect(page.locator("#call")).to_have_text(
                f"Call {TONE_ID} has ended. Now call {speech_id}"
            )
            expect_call(speech_id, "speech")
            page.get_by_role("button", name=speech_id).click()
            ffmpeg.stop()
        expect(page.locator("#calls button")).to_contain_text("no sound")
        with tone_call(server.address):
            expect(page.locator("#call")).to_contain_text(f"Now call {TONE_ID}", timeout=15_000)
            expect_call(TONE_ID, "tone")
        server.stop()
        expect(page.locator("#calls button")).to_have_count(0)
