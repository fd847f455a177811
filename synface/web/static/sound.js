// Plays the sound of a recording that the server is animating, in step with its frames.
//
// The sound arrives early. Each block is scheduled to be heard when the frames of its time will arrive.

import { readStored, writeStored } from "./dom.js";
import { heardTime } from "./synface.js";

const MAX_DRIFT_SECONDS = 0.025; // beyond this, the sound jumps back into step
const WARM_UP_SECONDS = 0.05; // for which a new context's clock runs before anything is scheduled on it
const ARRIVAL_HISTORY = 45; // earlier frames, among which the promptest arrival is taken
const MAX_WAITING_BLOCKS = 20; // earlier blocks that are kept while the sound cannot play
const HEADER_BYTES = 16; // of a block: its time and its sample rate, as float64

/**
 * Make the page's player. Whether it is muted is shared by all of this browser's tabs.
 *
 * @param {HTMLButtonElement} [button] Turns the sound on and off. The overlay has none, and follows the
 *   full page's.
 */
export function createSound(button = document.createElement("button")) {
  let context;
  let visitorContext;
  let recordingGain;
  let visitorGain;
  let startTime; // when time 0 of the recording plays, on the context's clock
  let arrivalOffsets = []; // when each recent frame arrived, less its own time, in seconds
  let waitingBlocks = [];
  let isMuted = readStored("muted");

  // A browser keeps a context suspended until the user has clicked something.
  function isAudible() {
    const open = openContexts();
    return !isMuted && (!open.length || open.some(({ state }) => state === "running"));
  }

  function openContexts() {
    return [context, visitorContext].filter((each) => each && each.state !== "closed");
  }

  function resumeAll() {
    for (const each of openContexts()) each.resume().catch(() => {}); // it may be closed first
  }

  function renderButton() {
    button.textContent = isAudible() ? "Mute" : "Turn sound on";
    button.classList.toggle("off", !isAudible());
  }

  function setMuted(muted) {
    isMuted = muted;
    for (const node of [recordingGain, visitorGain]) {
      if (node) node.gain.value = isMuted ? 0 : 1;
    }
    renderButton();
  }

  // Return a node that leads to a context's speakers, and show the button that mutes it.
  function connectSpeakers(audioContext) {
    const node = new GainNode(audioContext, { gain: isMuted ? 0 : 1 });
    node.connect(audioContext.destination);
    audioContext.addEventListener("statechange", renderButton);
    button.hidden = false;
    renderButton();
    return node;
  }

  function openContext(sampleRate) {
    context?.close();
    context = new AudioContext({ sampleRate }); // at the recording's own rate, blocks join without a click
    recordingGain = connectSpeakers(context);
    startTime = undefined;
  }

  function schedule({ time, rate, samples }) {
    const idealStartTime = heardTime(context) + Math.min(...arrivalOffsets) - performance.now() / 1000;
    const isInStep = startTime !== undefined && Math.abs(idealStartTime - startTime) < MAX_DRIFT_SECONDS;
    if (!isInStep) startTime = Math.round(idealStartTime * rate) / rate; // on a whole sample
    if (startTime + time < context.currentTime) return; // it is too late for this block
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: rate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(recordingGain);
    source.start(startTime + time);
  }

  button.addEventListener("click", () => {
    const shouldMute = isAudible();
    writeStored("muted", shouldMute);
    setMuted(shouldMute);
    resumeAll();
  });
  addEventListener("storage", () => setMuted(readStored("muted")));

  return {
    /** Return the node through which another context plays a visitor's file, under the same button. */
    visitorOutput(newContext) {
      visitorContext = newContext;
      visitorGain = connectSpeakers(newContext);
      resumeAll(); // whatever lets the one play lets the other, and the button speaks for both
      return visitorGain;
    },

    /** Forget the last session's timing, and drop its sound that has not been scheduled. */
    reset() {
      arrivalOffsets = [];
      waitingBlocks = [];
    },

    /** Note that the frame of this time, in seconds, has just arrived, and schedule the waiting sound. */
    frameArrived(time) {
      arrivalOffsets = [...arrivalOffsets.slice(-ARRIVAL_HISTORY), performance.now() / 1000 - time];
      if (context?.state === "running" && context.currentTime > WARM_UP_SECONDS) {
        waitingBlocks.splice(0).forEach(schedule);
      }
    },

    /** Take one of the server's binary messages: a header, and then float32 samples. */
    addBlock(data) {
      const [time, rate] = new Float64Array(data, 0, 2);
      if (context?.sampleRate !== rate) openContext(rate);
      const samples = new Float32Array(data, HEADER_BYTES);
      waitingBlocks = [...waitingBlocks.slice(-MAX_WAITING_BLOCKS), { time, rate, samples }];
    },
  };
}
