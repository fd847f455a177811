// Plays a file's sound, which arrives early, at the moment when the frames of its time arrive.

import { kept } from "./dom.js";
import { heardTime } from "./synface.js";

const TOLERANCE = 0.025; // seconds out of step before the sound jumps back into it
const MEMORY = 45; // frames over which the quickest arrival is taken

// `button` turns the sound on and off. The face alone has none, and follows the full page's.
export function createSound(button = document.createElement("button")) {
  let context, volume, visitors, anchor;
  let arrivals = [], waiting = [], muted = kept("muted");

  const isRunning = () => (context?.state ?? "running") === "running";
  const label = () => {
    const on = isRunning() && !muted;
    button.textContent = on ? "Mute" : "Turn sound on";
    button.classList.toggle("off", !on);
  };
  const mute = (isMuted) => {
    muted = isMuted;
    for (const node of [volume, visitors]) if (node) node.gain.value = muted ? 0 : 1;
    label();
  };
  button.addEventListener("click", () => {
    mute(kept("muted", isRunning() && !muted));
    context?.resume();
  });
  addEventListener("storage", () => mute(kept("muted")));

  function start(rate) {
    context?.close();
    // At the file's own rate, blocks join without a click.
    context = new AudioContext({ sampleRate: rate });
    volume = new GainNode(context, { gain: muted ? 0 : 1 });
    volume.connect(context.destination);
    context.addEventListener("statechange", label);
    button.hidden = false;
    anchor = undefined;
    label();
  }

  function play({ time, rate, samples }) {
    const wanted = heardTime(context) + Math.min(...arrivals) - performance.now() / 1000;
    if (!(Math.abs(wanted - anchor) < TOLERANCE)) anchor = Math.round(wanted * rate) / rate;
    if (anchor + time < context.currentTime) return;
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: rate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(volume);
    source.start(anchor + time);
  }

  return {
    // For a visitor's own file, under the same button.
    speakers(other) {
      (visitors = new GainNode(other, { gain: muted ? 0 : 1 })).connect(other.destination);
      button.hidden = false;
      label();
      return visitors;
    },
    reset() {
      arrivals = [];
      waiting = [];
    },
    frame(time) {
      arrivals = [...arrivals.slice(-MEMORY), performance.now() / 1000 - time];
      if (context?.state === "running" && context.currentTime > 0.05) {
        waiting.splice(0).forEach(play);
      }
    },
    block(data) {
      const [time, rate] = new Float64Array(data, 0, 2);
      if (context?.sampleRate !== rate) start(rate);
      waiting = [...waiting.slice(-20), { time, rate, samples: new Float32Array(data, 16) }];
    },
  };
}
