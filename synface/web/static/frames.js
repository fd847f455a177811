// Receives one session's frames, events and sound from the server, and draws a frame at each paint.
//
// The messages are those of `PageSink`, in synface/web/page.py.

import { RETRY_MS, openSocket } from "./server.js";

const NO_FRAME = { time: 0, pose: {}, level: -100, delay: null };

/**
 * Start drawing. Nothing is received until `follow` is called.
 *
 * @param options.sound The player from `createSound`.
 * @param {(frame: object) => void} options.draw Called at each paint that has a new frame.
 * @param {(event: object) => void} [options.onEvent] Called with each phone event.
 * @param {() => void} [options.onCallChange] Called at the first frame of another call.
 * @returns `latest()` for the newest frame, and `follow(call)` to switch sessions. `call` is a call's id,
 *   "" for the leading session, or null for none.
 */
export function followFrames({ sound, draw, onEvent, onCallChange }) {
  let socket = null;
  let latest = NO_FRAME;
  let lastCall = "";
  let painted = null;
  let unpaintedContact = null; // is drawn in place of a newer frame, so that a slow screen still shows it

  function follow(call) {
    disconnect();
    latest = NO_FRAME;
    sound.reset();
    if (call !== null) connect(call);
  }

  function disconnect() {
    if (!socket) return;
    socket.onclose = null;
    socket.onmessage = null;
    socket.close();
    socket = null;
  }

  function connect(call) {
    const opened = openSocket("stream", { call });
    opened.binaryType = "arraybuffer";
    opened.onmessage = ({ data }) => {
      if (typeof data === "string") receive(JSON.parse(data));
      else sound.addBlock(data);
    };
    opened.onclose = () => {
      setTimeout(() => {
        if (socket === opened) follow(call);
      }, RETRY_MS);
    };
    socket = opened;
  }

  function receive(message) {
    if (!message.pose) {
      onEvent?.(message);
      return;
    }
    if (message.call !== lastCall) onCallChange?.();
    lastCall = message.call;
    latest = message;
    if (isContact(message) && !document.hidden) unpaintedContact = message;
    sound.frameArrived(message.time);
  }

  function paint() {
    requestAnimationFrame(paint);
    const frame = unpaintedContact ?? latest;
    unpaintedContact = null;
    if (frame === painted) return;
    painted = frame;
    draw(frame);
  }

  requestAnimationFrame(paint);
  return { follow, latest: () => latest };
}

// Whether the lips are fully shut, the lip is on the teeth, or the eyes are fully shut.
function isContact({ pose, face }) {
  return Math.max(pose.closure, pose.lip_to_teeth, face?.blink ?? 0) === 1;
}
