// "Try your own voice" in `synface demo`: sends a visitor's file or microphone to the server in real time.

import { $, showNote } from "./dom.js";
import { openMicrophone } from "./listener.js";
import { openSocket } from "./server.js";

const ROUND_TRIP_SECONDS = 0.05; // that sound takes to become lips, beyond the recogniser's latency
const TAIL_MS = 300; // after a file has been heard, for the mouth to come to rest
const MAX_FILE_BYTES = 100e6; // a browser decodes a file whole
const PROGRESS_MS = 200;
const MICROPHONE_NOTES = { opening: "Opening the microphone…", playing: "Listening. Say something." };

/**
 * Connect the controls for a visitor's voice. They stay hidden unless the setup has `takesVoice`.
 *
 * @param sound The player from `createSound`, whose button mutes the visitor's file too.
 * @returns `update(setup)`, and `playFile(file)`.
 */
export function createVoice(sound) {
  let stopCurrent = null; // the `stop` of the source that is being sent
  let latencyMs = 0;

  // Stop the current source, and send another. `notes` has a text for while it is `opening`, and `playing`.
  // `openSource(context, stop)` resolves to an audio node `source`, and perhaps a `close` for it.
  async function start(notes, openSource) {
    stopCurrent?.();
    const context = new AudioContext();
    let input;
    let socket;
    let progressTimer;

    function stop(message = "") {
      if (stopCurrent !== stop) return;
      stopCurrent = null;
      input?.close?.();
      socket?.close();
      context.close();
      showNote(message);
      clearInterval(progressTimer);
      $("stop").hidden = true;
      $("progress").hidden = true;
      $("microphone").setAttribute("aria-pressed", false);
    }

    stopCurrent = stop;
    showNote(notes.opening, { persists: true });
    $("stop").hidden = false;
    $("progress").hidden = false;
    $("progress").removeAttribute("value"); // which shows that it is busy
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
        showNote(notes.playing, { persists: true });
        progressTimer = showProgress(context, input.source.buffer?.duration);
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
    const bytes = await file.arrayBuffer().catch(() => {
      throw new Error(`${file.name} cannot be read. If it is a folder, drop one recording from it.`);
    });
    const buffer = await context.decodeAudioData(bytes).catch(() => {
      throw new Error(`This browser cannot read ${file.name} as sound.`);
    });
    const source = new AudioBufferSourceNode(context, { buffer });
    const delayTime = Math.max(latencyMs / 1000 + ROUND_TRIP_SECONDS - (context.outputLatency ?? 0), 0);
    source.connect(new DelayNode(context, { delayTime })).connect(sound.visitorOutput(context));
    source.onended = () => setTimeout(stop, 1000 * delayTime + TAIL_MS);
    return { source };
  }

  function playFile(file) {
    if (!file) return;
    const notes = { opening: `Reading ${file.name}…`, playing: `Playing ${file.name}` };
    start(notes, (context, stop) => openFileSource(file, context, stop));
  }

  $("microphone").addEventListener("click", ({ target }) => {
    if (target.getAttribute("aria-pressed") === "true") stopCurrent?.();
    else start(MICROPHONE_NOTES, openMicrophoneSource);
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

// Keep the progress bar at the share of a recording that has been played. Returns the timer for that.
function showProgress(context, duration) {
  const start = context.currentTime;
  $("progress").hidden = !duration;
  if (!duration) return undefined;
  return setInterval(() => ($("progress").value = (context.currentTime - start) / duration), PROGRESS_MS);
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
