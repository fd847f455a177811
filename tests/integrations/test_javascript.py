"""synface.js and the three.js example, in Chromium."""

import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from synface._support.bundled import DEMO
from synface.web.page import STATIC
from tests.helpers import EXAMPLES
from tools.browser import node_modules, serve_cdn_locally
from tools.harness import Process, Server, free_port, wait_for

# Notes each callback's time beside the time of the sound that the speakers have just then.
SPEAK = """async ([server, samples]) => {
  const { connect } = await import(`http://${server}/synface.js`);
  const context = new AudioContext({ sampleRate: 16000 }), starts = [], seen = [];
  const start = AudioBufferSourceNode.prototype.start;
  let length = 0;
  AudioBufferSourceNode.prototype.start = function (when) {
    starts.push([when, length]);
    length += this.buffer.duration;
    start.call(this, when);
  };
  const onWeights = (weights, time) => {
    const stamp = context.getOutputTimestamp();
    const now = stamp.contextTime + (performance.now() - stamp.performanceTime) / 1000;
    const [when, from] = starts.findLast(([when]) => when <= now) ?? [];
    seen.push({ weights, time, heard: from + now - when });
  };
  const speaker = await connect(`ws://${server}`, { rig: "arkit", context, onWeights });
  const bytes = new Uint8Array(Int16Array.from(samples).buffer);
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  for (let at = 0; at < bytes.length; at += 3001) speaker.speak(bytes.subarray(at, at + 3001));
  await speaker.flush();
  await pause(400);
  const first = seen.splice(0), played = length;
  for (let n = 0; n < 20; n++) speaker.speak(bytes);
  const flushed = speaker.flush();
  while (seen.length < 5) await pause(20);
  await Promise.all([speaker.reset(), flushed]);
  await pause(400);
  const afterReset = seen.splice(0).at(-1);
  speaker.speak(bytes);
  await speaker.flush();
  const refusal = await connect(`ws://${server}`, { rig: "arkt" }).catch((error) => error.message);
  return { first, played, afterReset, next: seen, refusal };
}"""
FOLLOW = """async (server) => {
  const { follow } = await import(`http://${server}/synface.js`);
  let now = 0, shown;
  performance.now = () => 1000 * now;
  const lips = follow((weights) => (shown = weights.jaw), { delay: 0.1 }), seen = [];
  const frames = (from) =>
    [0, 1, 2, 3, 4].map((n) => ({ time: n / 10, weights: { jaw: from + n } }));
  for (const [time, message] of [
    [0, { type: "lips", utterance: 1, frames: frames(10) }],
    [0.5, { type: "other" }],
    [1, { type: "playing", utterance: 1, start: 0 }], [1.25, { type: "paused" }], [1.4, null],
    [2, { type: "playing", utterance: 1, start: 0.3 }], [2.15, null],
    [2.16, { type: "lips", utterance: 2, start: 0, frames: frames(20) }], [2.4, null],
    [2.41, { type: "reset" }],
  ]) {
    now = time;
    lips.receive(message);
    for (let n = 0; n < 2; n++) await new Promise(requestAnimationFrame);
    seen.push(shown ?? null);
  }
  return seen;
}"""
TYPED = """
import { connect, follow, type Weights } from "./synface.js";
const speaker = await connect("ws://x", { rate: 24000, onWeights: (w: Weights) => w.jawOpen + 1 });
speaker.speak(new Int16Array(1));
follow(() => {}).receive({});
// @ts-expect-error
speaker.speak("words");
"""


@pytest.fixture(scope="module")
def site():
    """The examples' address, and the server's."""
    origin = f"http://127.0.0.1:{(port := free_port())}"
    files = sys.executable, "-u", "-m", "http.server", "-b", "127.0.0.1", "-d", EXAMPLES, port
    with Process(*files) as pages, Server("websocket", "--allow-origin", origin) as server:
        pages.expect("Serving")
        yield origin, f"127.0.0.1:{server.port}"


def test_weights_come_in_step_with_the_sound(page, site, speech, recognizer):
    page.goto(site[0])
    page.click("h1")
    pcm = (speech[4_000:36_000] * 32767).astype(np.int16)
    result, stream = page.evaluate(SPEAK, [site[1], pcm.tolist()]), recognizer.lips(rig="arkit")
    wanted = {
        frame.time: frame.weights for frame in stream.push(pcm).frames + stream.flush().frames
    }
    timed = [call for call in result["first"] if call["time"] is not None]
    assert len(timed) > 15 and all(call["weights"] == wanted[call["time"]] for call in timed)
    assert 0 <= np.median([call["heard"] - call["time"] for call in timed]) < 1 / 60 + 0.005
    assert result["played"] == pytest.approx(2)
    assert result["afterReset"]["time"] is None and not any(
        result["afterReset"]["weights"].values()
    )
    assert 42 <= result["next"][0]["time"] < 43
    assert "did you mean 'arkit'" in result["refusal"]


def test_an_agents_messages_are_placed_on_their_sound(page, site):
    page.goto(site[0])
    assert page.evaluate(FOLLOW, site[1]) == [None, None, None, 11, 0, 0, 13, 13, 21, 0]


def test_the_example_moves_a_heads_morph_targets(page, site):
    serve_cdn_locally(page)
    page.goto(f"{site[0]}/head.html?server={site[1]}")
    expect(page.locator("#status")).to_have_text("Ready.")
    page.click("#interrupt")
    page.set_input_files("#file", DEMO)
    jaw = "head.children[0].morphTargetInfluences[head.children[0].morphTargetDictionary.jawOpen]"
    wait_for(lambda: page.evaluate(jaw) > 0.2, "an open jaw")
    page.click("#interrupt")
    wait_for(lambda: page.evaluate(jaw) == 0, "rest")


def test_the_types(tmp_path):
    (tmp_path / "synface.d.ts").write_bytes((STATIC / "synface.d.ts").read_bytes())
    (tmp_path / "use.ts").write_text(TYPED)
    options = (
        "--noEmit",
        "--strict",
        "--target",
        "es2022",
        "--module",
        "es2022",
        "--skipDefaultLibCheck",
    )
    compiler = node_modules() / "typescript/bin/tsc"
    subprocess.run(["node", compiler, *options, "use.ts"], cwd=tmp_path, check=True)
