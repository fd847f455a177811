// The controls of `synface app`: the microphone, the avatars, what OBS needs, and other programs.

import { $, asSentence, renderIfChanged, setText, showError } from "./dom.js";
import { createGate } from "./gate.js";
import { createLibrary } from "./library.js";
import { createPrograms } from "./programs.js";
import { createRemote } from "./remote.js";
import { postSettings, request, serverUrl } from "./server.js";

const DELAY_LABELS = new Map([
  [30, "30 ms: the quickest"],
  [50, "50 ms: the usual"],
  [100, "100 ms: more accurate"],
  [200, "200 ms: the most accurate"],
]);

/**
 * Connect the app's controls to the server. They stay hidden unless the setup has an `app`.
 *
 * @returns `update(setup)`; `disconnect()`, for when synface has gone; and `drop(dataTransfer)`, which adds
 *   dropped files to the library.
 */
export function createApp() {
  const gate = createGate(submit);
  const programs = createPrograms(submit);
  const library = createLibrary();
  const remote = createRemote();
  const controlsColumn = document.querySelector("aside");
  let setup;
  let pendingRequests = 0;

  // Wait for a request that changes something, and show the setup that it answers with.
  async function submit(pendingResponse) {
    pendingRequests += 1;
    try {
      const response = await pendingResponse;
      setup = await response.json();
    } catch (error) {
      showError(error);
    }
    pendingRequests -= 1;
    if (!controlsColumn.inert) render();
  }

  function render() {
    const { app } = setup;
    for (const section of document.querySelectorAll(".app")) section.hidden = !app;
    $("compiling").hidden = !app || app.compiled === null;
    remote.update(app ? setup : null);
    if (!app) return;
    library.update(setup);
    // A setup that arrives before a request's answer is out of date, and would undo the user's click.
    if (pendingRequests) return;
    $("compiling").control.value = app.compiled ?? 1;
    renderMicrophones(app);
    gate.update(app);
    programs.update(app);
    renderDelay(app.delay);
    $("alive").checked = app.alive;
    setText($("port-notice"), asSentence(app.portNotice));
    setText($("saved"), `Settings are saved in ${app.file}`);
    setText($("warning"), asSentence(app.notes.at(-1) ?? ""));
  }

  $("address").value = serverUrl("face");
  $("device").addEventListener("change", ({ target }) => {
    submit(postSettings({ device: target.value || null }));
  });
  $("latency").addEventListener("change", ({ target }) => {
    submit(postSettings({ latency_ms: Number(target.value) }));
  });
  $("rescan").addEventListener("click", () => submit(request("microphones", { method: "POST" })));
  $("alive").addEventListener("change", ({ target }) => submit(postSettings({ alive: target.checked })));
  $("quit").addEventListener("click", () => {
    request("quit", { method: "POST" }).catch(() => {}); // the server may be gone before it answers
  });

  return {
    update(newSetup) {
      setup = newSetup;
      controlsColumn.inert = false;
      render();
    },

    disconnect() {
      if (!setup?.app) return;
      controlsColumn.inert = true;
      remote.update(null);
      programs.clear();
      $("compiling").hidden = true;
      for (const id of ["following", "microphone-problem", "warning"]) setText($(id), "");
    },

    drop: library.drop,
  };
}

function renderMicrophones({ microphones, device, microphoneProblem }) {
  const selected = device === null ? "" : String(device);
  const names = [...new Set(["", ...microphones, selected])]; // the selected one may be unplugged
  renderIfChanged($("device"), names, () => names.map((name) => new Option(name || "Default", name)));
  $("device").value = selected;
  setText($("microphone-problem"), asSentence(microphoneProblem));
}

function renderDelay(delayMs) {
  $("latency").disabled = delayMs === null;
  if (delayMs === null) return;
  const delays = [...new Set([...DELAY_LABELS.keys(), delayMs])].sort((a, b) => a - b);
  renderIfChanged($("latency"), delays, () => {
    return delays.map((ms) => new Option(DELAY_LABELS.get(ms) ?? `${ms} ms`, ms));
  });
  $("latency").value = delayMs;
}
