"""synface.js, in Chromium."""

import numpy as np
import pytest

from tests.harness.browser import Site
from tests.harness.processes import Server
from tests.helpers import EXAMPLES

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


@pytest.fixture(scope="module")
def site():
    """A page's address, and the server's."""
    with Site(EXAMPLES) as pages, Server("websocket", "--allow-origin", pages.origin) as server:
        yield pages.origin, f"127.0.0.1:{server.port}"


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
