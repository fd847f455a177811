// "Try your own voice" in `synface demo`: sends a visitor's file or microphone to the server in real time.

import { $, showNote } from "./dom.js";
import { openMicrophone } from "./listener.js";
import { openSocket } from "./server.js";

const ROUND_TRIP_SECONDS = 0.05; // that sound takes to become lips, beyond the recogniser's latency
const TAIL_MS = 300; // after a file has been heard, for the mouth to come to rest
const MAX_FILE_BYTES = 100e6; // a browser decodes a file whole

/**
 * Connect the controls for a visitor's voice. They stay hidden unless the setup has `takesVoice`.
 *
 * @param sound The player from `createSound`, whose button mutes the visitor's file too.
 * @returns `update(setup)`, and `playFile(file)`.
 */
export function createVoice(sound) {
  let stopCurrent = null; // the `stop` of the source that is being sent
  let latencyMs = 0;

  // Stop the current source, and send another while `note` is shown.
  // `openSource(context, stop)` resolves to an audio node `source`, and perhaps a `close` for it.
  async function start(note, openSource) {
    stopCurrent?.();
    const context = new AudioContext();
    let input;
    let socket;

    function stop(message = "") {
      if (stopCurrent !== stop) return;
      stopCurrent = null;
      input?.close?.();
      socket?.close();
      context.close();
      showNote(message);
      $("stop").hidden = true;
      $("microphone").setAttribute("aria-pressed", false);
    }

    stopCurrent = stop;
    try {
      await loadTap(context);
      input = await openSource(context, stop);
      const wasStoppedMeanwhile = stopCurrent !== stop;
      if (wasStoppedMeanwhile) {
        input.close?.();
        return;
      }
      socket = openSocket("voice", { rate: context.sampleRate });
      socket.onclose = ({ reason }) => stop(reason || "synface is not listening.");
      socket.onopen = () => {
        input.source.connect(createTap(context, socket));
        input.source.start?.();
        showNote(note, { persists: true });
        $("stop").hidden = false;
      };
    } catch (error) {
      stop(error.message);
    }
  }

  // The file is played too, late enough to match the lips.
  async function openFileSource(file, context, stop) {
    if (file.size > MAX_FILE_BYTES) {
      throw new Error(`${file.name} is over ${MAX_FILE_BYTES / 1e6} MB; use synface play.`);
    }
    const buffer = await context.decodeAudioData(await file.arrayBuffer()).catch(() => {
      throw new Error(`This browser cannot read ${file.name} as sound.`);
    });
    const source = new AudioBufferSourceNode(context, { buffer });
    const delayTime = Math.max(latencyMs / 1000 + ROUND_TRIP_SECONDS - (context.outputLatency ?? 0), 0);
    source.connect(new DelayNode(context, { delayTime })).connect(sound.visitorOutput(context));
    source.onended = () => setTimeout(stop, 1000 * delayTime + TAIL_MS);
    return { source };
  }

  function playFile(file) {
    if (file) start(`Playing ${file.name}`, (context, stop) => openFileSource(file, context, stop));
  }

  $("microphone").addEventListener("click", ({ target }) => {
    if (target.getAttribute("aria-pressed") === "true") stopCurrent?.();
    else start("Listening. Say something.", openMicrophoneSource);
  });
  $("stop").addEventListener("click", () => stopCurrent?.());
  $("file").addEventListener("change", ({ target }) => {
    playFile(target.files[0]);
    target.value = ""; // so that the same file can be chosen again
  });

  return {
    playFile,
    update(setup) {
      $("voice").hidden = !setup.takesVoice;
      latencyMs = setup.latency;
    },
  };
}

async function openMicrophoneSource(context, stop) {
  const stream = await openMicrophone();
  stream.getTracks()[0].addEventListener("ended", () => stop("The microphone was unplugged."));
  $("microphone").setAttribute("aria-pressed", true);
  return {
    source: context.createMediaStreamSource(stream),
    close: () => stream.getTracks().forEach((track) => track.stop()),
  };
}

async function loadTap(context) {
  try {
    await context.audioWorklet.addModule("tap.js");
  } catch {
    throw new Error(
      "The page's audio worklet did not load. It needs synface to be running, on this machine.",
    );
  }
}

// Return a node that mixes its input down to mono, and sends it over the socket.
function createTap(context, socket) {
  const options = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const tap = new AudioWorkletNode(context, "tap", options);
  tap.port.onmessage = ({ data }) => {
    if (socket.readyState === WebSocket.OPEN) socket.send(data);
  };
  return tap;
}
