"""The order of <synface-face>'s speech, its `stop`, and what it does when something is missing."""

import signal
import socket
from contextlib import closing

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from synface.cli.main import main
from tests.harness.browser import LOUDSPEAKER, Site, chromium_path, serve_cdn_locally
from tests.harness.processes import Server, wait_for
from tests.heads import VOWELS, saved

# `slow` is a recording that takes a second to load, and `tones` are the pitches heard so far.
PAGE = """<script type="module">
import "/synface/web/client/synface-face.js";
window.face = document.querySelector("synface-face");
window.pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const fetchNow = fetch;
window.fetch = (url, ...more) =>
  url === "slow" ? pause(1000).then(() => fetchNow("400.wav")) : fetchNow(url, ...more);
if (location.hash) window.outcome = await face.play("400.wav").catch((error) => error.message);
</script><synface-face></synface-face><div></div>"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "index.html").write_text(PAGE)
    for hertz, seconds in (400, 1), (800, 1), (1200, 20):
        tone = 0.3 * np.sin(2 * np.pi * hertz * np.arange(16_000 * seconds) / 16_000)
        soundfile.write(folder / f"{hertz}.wav", tone, 16_000)
    saved(folder / "me.vrm", VOWELS, 1)
    assert main(["onnx", "--rig", "pose", "-o", str(folder / "synface.onnx")]) == 0
    with Site(folder) as running:
        yield running


@pytest.fixture(scope="module")
def server(site):
    with Server("websocket", "--allow-origin", site.origin) as running:
        yield running


@pytest.fixture
def run(page, site, server):
    """Run some statements in a page whose `face` is connected, and return the pitches heard."""
    page.add_init_script(LOUDSPEAKER)
    page.goto(site.origin)
    page.click("synface-face")
    page.evaluate(f"face.server = '127.0.0.1:{server.port}'")
    return lambda code: page.evaluate(
        f"async () => {{ tones.length = 0; {code}; await pause(300); return tones; }}"
    )


def message(page):
    return page.locator("synface-face [role=alert]")


def test_speech_keeps_its_order_and_stop_always_wins(page, run):
    assert run("await Promise.all([face.play('slow'), face.play('800.wav')])") == [400, 800]
    assert run("const p = face.play('slow'); face.stop(); await p; await pause(1500)") == []
    assert run("face.play('gone.wav'); await face.play('800.wav')") == [800]
    expect(message(page)).to_contain_text("Cannot use gone.wav: its server answered 404")
    moved = "const p = face.play('400.wav'); await pause(300); face.nextSibling.append(face)"
    assert run(f"{moved}; await Promise.all([p, face.play('800.wav')])") == [400, 800]
    assert run("const p = face.play('1200.wav'); await pause(900); face.remove(); await p")
    assert not page.evaluate("isLoud()")


def test_a_server_that_hangs_or_never_answers_costs_only_the_lips(page, run, server):
    run("await face.play('400.wav')")
    server.popen.send_signal(signal.SIGSTOP)
    try:
        assert run("await face.play('800.wav')") == [800]
        expect(message(page)).to_contain_text("answer")
    finally:
        server.popen.send_signal(signal.SIGCONT)
    expect(message(page)).to_be_hidden()
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"ws://127.0.0.1:{mute.getsockname()[1]}"
        assert run(f"face.server = '{address}'; await face.play('400.wav')") == [400]
        expect(message(page)).to_contain_text("does not answer")
    pieces = """for (let n = 0; n < 10; n++) {
      face.speak(Float32Array.from({ length: 1600 }, (_, t) => 0.3 * Math.sin(t * Math.PI / 10)));
    }"""
    assert run(f"{pieces}; await face.flush()") == [800]


def test_a_refusal_names_its_cause(page, site, run):
    options = "--allow-origin", site.origin, "--max-calls", 1
    with Server("websocket", *options, env={"SYNFACE_TOKEN": "s3cret"}) as strict:
        run(f"face.server = 'http://127.0.0.1:{strict.port}'")
        expect(message(page)).to_contain_text("needs its token")
        run("face.token = 's3cret'")
        expect(message(page)).to_be_hidden()
        run("document.body.append(face.cloneNode())")
        expect(message(page).last).to_contain_text("is full")
        page.goto(site.origin.replace("127.0.0.1", "localhost"))
        run(f"face.server = '127.0.0.1:{strict.port}'")
        expect(message(page)).to_contain_text("--allow-origin http://localhost")
    run("face.server = 'not an address'")
    expect(message(page)).to_contain_text("is not an address like")


def test_an_agents_idle_frames_blink_in_any_rig(page, run):
    lids = page.get_attribute("#almond", "d")
    faces = "[0, 0.1, 0.2].map((time) => ({ time, weights: { eyeBlinkLeft: 1, headYaw: 0.1 } }))"
    idle = f"face.receive({{ type: 'idle', faces: {faces} }})"
    wait_for(lambda: page.evaluate(idle) or page.get_attribute("#almond", "d") != lids, "a blink")
    assert not message(page).inner_text()


def test_idle_frames_leave_a_listening_mouth_alone(page, site, server):
    serve_cdn_locally(page)
    page.goto(f"{site.origin}/examples/face.html?server={server.port}")
    face = page.locator("synface-face")
    face.click()
    face.evaluate("face => (face.avatar = '/me.vrm', face.ready)")
    face.evaluate("""async (face) => {
      await face.listen("/synface.onnx");
      const { show } = face;
      window.shown = [];
      face.show = (weights) => (shown.push(weights), show(weights));
    }""")
    wait_for(lambda: page.evaluate("shown.length > 200 && shown.some((w) => w.jaw > 0.3)"), "lips")
    assert face.evaluate("face => Boolean(face.model) && shown.every((w) => !('headYaw' in w))")


def test_sound_waits_for_the_first_click_and_says_so(site, browser):
    flags = ["--autoplay-policy=document-user-activation-required"]
    strict = browser.browser_type.launch(executable_path=chromium_path(), args=flags)
    with closing(strict), strict.new_context() as context:
        (page := context.new_page()).add_init_script(LOUDSPEAKER)
        said = []
        page.on("console", lambda line: said.append(line.text))
        page.add_init_script("setInterval(() => console.log(window.outcome, `${tones}`), 100)")
        page.goto(f"{site.origin}/#early")  # Playwright's own calls would count as a click
        wait_for(lambda: page.wait_for_timeout(100) or "click the" in "".join(said), "a message")
        assert "400" not in "".join(said)
        page.mouse.click(5, 5)
        wait_for(lambda: page.evaluate("tones") == [400], "the voice")
        expect(message(page)).not_to_contain_text("click")


def test_the_onnx_example_turns_its_microphone_off(page, site):
    serve_cdn_locally(page)
    page.add_init_script("""window.streams = [];
      const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
      navigator.mediaDevices.getUserMedia = async (wish) => {
        const stream = await open(wish);
        streams.push(stream);
        await new Promise((resolve) => setTimeout(resolve, 400));
        return stream;
      };""")
    page.route("**/examples/synface.onnx", lambda r: r.continue_(url=f"{site.origin}/synface.onnx"))
    page.goto(f"{site.origin}/examples/onnx.html")
    for count in 1, 2:
        page.click("#microphone")
        wait_for(lambda count=count: page.evaluate("streams.length") == count, "the microphone")
    page.click("#stop")
    wait_for(lambda: page.evaluate("streams.every((stream) => !stream.active)"), "it to close", 10)
    expect(page.locator("#status")).to_have_text("Stopped.")
