// The app's level meter: a handle for the threshold, the mute, and what is being ignored.

import { $, setText } from "./dom.js";
import { change, request } from "./server.js";

// `settle` takes a request to the app, and shows its answer.
export function createGate(settle) {
  const handle = $("threshold");
  let app, isDragging = false;

  // At its left end the handle sets no threshold.
  const chosen = () => (handle.value === handle.min ? null : handle.valueAsNumber);

  function show(news) {
    app = news;
    if (!isDragging) handle.value = app.threshold ?? handle.min;
    const threshold = isDragging ? chosen() : app.threshold;
    const state = app.isMuted ? "Muted: the mouth rests." : app.isIgnoring ? "Ignoring this sound." : "Following the nearest voice.";
    const limit = threshold === null ? "Drag the handle to ignore all under a level." : `Nothing under ${threshold} dB moves the mouth.`;
    setText($("following"), `${state} ${limit}`);
    handle.setAttribute("aria-valuetext", threshold === null ? "none" : `${threshold} dB`);
    $("gauge").classList.toggle("ignoring", app.isMuted || app.isIgnoring);
    $("mute").setAttribute("aria-pressed", app.isMuted);
  }

  handle.addEventListener("input", () => {
    isDragging = true;
    show(app);
  });
  handle.addEventListener("change", () => {
    isDragging = false;
    settle(change({ threshold_db: chosen() }));
  });
  handle.addEventListener("pointerup", () => setTimeout(() => (isDragging = false))); // dragged back to where it was
  $("mute").addEventListener("click", () => settle(request("mute", { method: app.isMuted ? "DELETE" : "POST" })));
  return { show };
}
