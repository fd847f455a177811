"""The page, in headless Chromium."""

import http.client
import io
import json
import subprocess
from contextlib import closing
from itertools import combinations

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from synface._support.bundled import DEMO
from synface.pipeline.recognizer import pipeline_of
from synface.web.page import Page
from tests.harness.browser import drop, node_modules
from tests.harness.processes import SYNFACE, Process, free_port, wait_for
from tools.assets.make_pictures import shape_pictures

# Notes how long after the frames of its time each block of sound is to be heard.
SPY = """
window.heard = []; window.seen = []; const blocks = [];
const Socket = WebSocket;
window.WebSocket = class extends Socket { constructor(url) { super(url);
  this.addEventListener("message", ({ data }) => {
    if (typeof data !== "string")
      blocks.push([new Float64Array(data, 0, 1)[0], new Float32Array(data, 16)[99]]);
    else if (JSON.parse(data).pose) seen.push(performance.now() / 1000 - JSON.parse(data).time);
  }); } };
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when) {
  const sample = this.buffer.getChannelData(0)[99], stamp = this.context.getOutputTimestamp();
  const block = blocks.findLast((b) => b[1] === sample);
  const due = when - stamp.contextTime + stamp.performanceTime / 1000 - block[0];
  if (sample) heard.push(due - Math.min(...seen.slice(-40)));
  start.call(this, when);
};
"""
GAINS = """window.gains = [];
GainNode = class extends GainNode { constructor(...all) { gains.push(super(...all)); } };"""

# Puts another element under a dragged file, as happens when an avatar finishes loading.
COVER_ON_DRAG = """() => addEventListener("dragover", () => {
  document.body.appendChild(document.createElement("div")).style = "position: fixed; inset: 0";
}, { once: true })"""


@pytest.fixture
def preview():
    with closing(Page(0)) as serving:
        yield serving


def test_the_face_speaks_with_its_sound_and_comes_back(page, receiver):
    port, urls, errors = free_port(), [], []
    command = *SYNFACE, "play", DEMO, "--loop", "--preview-port", port, "--osc", receiver.target
    page.on("request", lambda request: urls.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.add_init_script(SPY)
    with Process(*command) as player:
        page.goto(player.expect(r"preview at (\S+)")[1])
        expect(page.locator("#sound")).to_be_visible()
        if page.inner_text("#sound") != "Mute":
            page.click("#sound")
        shapes = set()
        wait_for(lambda: shapes.add(page.get_attribute("#gap", "d")) or len(shapes) > 15, "motion")
        expect(page.locator("#delay")).to_contain_text("ms")
        expect(page.locator("#level")).to_contain_text("dB")
        wait_for(lambda: page.evaluate("heard.length") > 30, "sound")
        assert abs(np.median(page.evaluate("heard"))) < 0.06
        strip = np.array(Image.open(io.BytesIO(page.locator("#strip").screenshot())).convert("L"))
        assert (strip > 120).mean() > 0.03
        (alone := page.context.new_page()).add_init_script(GAINS)
        alone.goto(page.url + "face")
        wait_for(lambda: alone.evaluate("gains.some((node) => node.gain.value)"), "its sound")
        page.click("#sound")
        wait_for(lambda: alone.evaluate("gains.every((node) => !node.gain.value)"), "silence")
    expect(page.locator("#state")).to_contain_text("waiting")
    with Process(*command):
        expect(page.locator("#state")).to_have_text("Connected")
    assert not errors
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in urls)


def test_the_face_alone_is_on_a_transparent_background(page, preview):
    page.goto(preview.url + "face")
    page.wait_for_selector("svg")
    image = Image.open(io.BytesIO(page.screenshot(omit_background=True)))
    assert [image.getpixel(point)[3] for point in ((5, 5), (890, 630), (450, 320))] == [0, 0, 255]


def test_all_fifteen_shapes_differ(page, preview):
    pictures = {
        name: np.array(image.convert("L"), float)
        for name, image in shape_pictures(page, preview.url).items()
    }
    assert len(pictures) == 15
    for a, b in combinations(pictures, 2):
        assert (np.abs(pictures[a] - pictures[b]) > 30).sum() > 300, (a, b)


def test_a_calls_name_stays_text(page, preview):
    preview.setup.calls = lambda: [{"id": "<b id=x>hi</b>", "source": "<b id=x>", "isLead": True}]
    page.goto(preview.url)
    expect(page.locator("#call")).to_have_text("Call <b id=x>hi</b>")
    assert page.locator("#x").count() == 0


def test_a_dropped_file_gets_a_message_though_the_face_changes_under_it(page, preview, tmp_path):
    (recording := tmp_path / "a.wav").touch()
    page.goto(preview.url)
    expect(page.locator("#state")).to_have_text("Connected")
    page.wait_for_selector("#stage svg")
    page.evaluate(COVER_ON_DRAG)
    drop(page, recording)
    expect(page.locator("#note")).to_contain_text("takes no files")


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "rebound.example:80"}, 403),
        ("/stream", {"Origin": "https://other.example"}, 403),
        ("/stream", {"Origin": "http://127.0.0.1:1"}, 403),
        ("/stream", {"Origin": "null"}, 403),
        ("/../preview.py", {}, 404),
        ("/..", {}, 404),
    ],
)
def test_only_its_own_page_is_answered(preview, path, headers, status):
    with closing(http.client.HTTPConnection(preview.url[7:-1])) as connection:
        connection.request("GET", path, headers=headers)
        assert connection.getresponse().status == status


def test_a_port_in_use_is_explained(command, preview, clip, receiver):
    code, _, err = command(
        "play", clip, "--preview-port", preview.url[17:-1], "--osc", receiver.target
    )
    assert code == 1 and "cannot serve the preview" in err


def test_the_face_page_holds_only_the_face_in_styles_that_old_obs_knows(page, preview):
    sheets = []
    page.on("response", lambda r: sheets.append(r) if r.url.endswith(".css") else None)
    page.goto(preview.url + "face")
    page.wait_for_selector("#stage svg")
    assert page.evaluate("[...document.body.children].map((part) => part.id)") == ["stage"]

    def unsupported(css):
        command = node_modules() / ".bin/doiuse", "--browsers", "chrome 103"
        return subprocess.run(command, input=css, capture_output=True, text=True, check=True).stdout

    assert ":has()" in unsupported("a:has(b) { color: red; }")
    assert sheets and [unsupported(sheet.text()) for sheet in sheets] == [""] * len(sheets)


def test_lips_only_fills_a_phone_and_is_kept(page, preview):
    page.set_viewport_size({"width": 844, "height": 390})
    page.goto(preview.url)
    page.click("#zoom")
    for url in page.url, page.locator("#alone").evaluate("link => link.href"):
        page.goto(url)
        assert page.locator("#gap").bounding_box()["width"] > 180


def test_a_drop_says_when_synface_has_gone(page):
    with closing(Page(0)) as server:
        page.goto(server.url)
        expect(page.locator("#state")).to_have_text("Connected")
    expect(page.locator("#state")).to_contain_text("not running")
    drop(page, DEMO)
    expect(page.locator("#note")).to_contain_text("synface is not running")


def test_the_delay_is_true_again_after_audio_was_lost(recognizer, monkeypatch):
    now, sent = 0.0, []
    monkeypatch.setattr("synface.web.page.clock", lambda: now)
    with closing(Page(0)) as server:
        server.subscribers[""] = []
        monkeypatch.setattr(server, "publish", lambda _, message: sent.append(json.loads(message)))
        sink, animator = server.sink(), pipeline_of(recognizer).animator()
        for block in range(200):
            now += 0.02 + 0.18 * (block == 50)
            sink.session_audio(np.zeros(320), 16_000, 0.02 * block)
            sink.frame(animator.rest(0.02 * block - 0.06))
    assert sent[40]["delay"] == pytest.approx(0.08) == sent[-1]["delay"]
