// Takes the frames, events and sound of one call from synface, and draws a frame at each paint.

import { RETRY_MS, openSocket } from "./server.js";

const NOTHING = { time: 0, pose: {}, level: -100, delay: null };

export function followFrames({ sound, draw, onEvent }) {
  let socket = null;
  let latest = NOTHING;
  let painted = null;
  let contact = null; // shut lips or eyes that no paint has shown yet

  // `call` is a call's id, "" for whichever leads, or null for none.
  function follow(call) {
    if (socket) socket.onclose = socket.onmessage = null;
    socket?.close();
    latest = NOTHING;
    sound.reset();
    const own = (socket = call === null ? null : openSocket("stream", { call }));
    if (!own) return;
    own.binaryType = "arraybuffer";
    own.onmessage = ({ data }) => (typeof data === "string" ? receive(JSON.parse(data)) : sound.block(data));
    own.onclose = () => setTimeout(() => own === socket && follow(call), RETRY_MS);
  }

  function receive(message) {
    if (!message.pose) return onEvent?.(message);
    latest = message;
    const { closure, lip_to_teeth: bite } = message.pose;
    if (Math.max(closure, bite, message.face?.blink ?? 0) === 1 && !document.hidden) contact = message;
    sound.frame(message.time);
  }

  function paint() {
    requestAnimationFrame(paint);
    const frame = contact ?? latest;
    contact = null;
    if (frame !== painted) draw((painted = frame));
  }

  requestAnimationFrame(paint);
  return { follow, latest: () => latest };
}
