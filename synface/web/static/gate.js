// The app's controls for the gate: the threshold's handle on the level meter, and a line of status.

import { $, setText } from "./dom.js";
import { postSettings } from "./server.js";

/**
 * Connect the gate's controls to the server.
 *
 * @param {(response: Promise<Response>) => void} submit Waits for a request, and shows the resulting setup.
 * @returns `update(app)`, which takes the setup's `app`.
 */
export function createGate(submit) {
  const handle = $("threshold");
  let app;
  let isDragging = false;

  // In dB, or null at the handle's left end, which means no threshold.
  function handleThreshold() {
    return handle.value === handle.min ? null : handle.valueAsNumber;
  }

  function render() {
    if (!isDragging) handle.value = app.threshold ?? handle.min;
    const threshold = isDragging ? handleThreshold() : app.threshold;
    setText($("following"), `${stateText(app)} ${thresholdText(threshold)}`);
    handle.setAttribute("aria-valuetext", threshold === null ? "none" : `${threshold} dB`);
    $("gauge").classList.toggle("ignoring", isResting(app) || app.isIgnoring);
  }

  function endDrag() {
    isDragging = false;
  }

  handle.addEventListener("input", () => {
    isDragging = true;
    render();
  });
  handle.addEventListener("change", () => {
    endDrag();
    submit(postSettings({ threshold_db: handleThreshold() }));
  });
  // A handle that is dragged back to where it was fires no "change".
  handle.addEventListener("pointerup", () => setTimeout(endDrag));

  return {
    update(newApp) {
      app = newApp;
      render();
    },
  };
}

function isResting({ isMuted, isPushToTalk, isTalking }) {
  return isMuted || (isPushToTalk && !isTalking);
}

function stateText(app) {
  if (app.isMuted) return "Muted: the mouth rests.";
  if (isResting(app)) return "The mouth rests until you hold Talk.";
  return app.isIgnoring ? "Ignoring this sound." : "Following the nearest voice.";
}

function thresholdText(threshold) {
  if (threshold === null) return "Drag the handle to ignore all under a level.";
  return `Nothing under ${threshold} dB moves the mouth.`;
}
