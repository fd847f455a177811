// The sliders that adjust the motion, and the box of YAML from which their settings can be saved.

import { $, setText, showError } from "./dom.js";
import { postSettings } from "./server.js";

const SETTLE_MS = 500; // for so long after a move, the server may still report that slider's old value

/**
 * Connect the sliders to the server. Each is shown only if the setup has a value for it.
 *
 * @returns `update(setup)`.
 */
export function createSliders() {
  const inputs = [...$("sliders").querySelectorAll("input")];
  const movedAt = {}; // like the next two, by each slider's name
  let serverValues = {};
  let unsentValues = {};
  let isSending = false;
  let settleTimer;

  function render() {
    for (const input of inputs) {
      input.parentElement.hidden = !(input.name in serverValues);
      const isSettling = performance.now() < (movedAt[input.name] ?? -Infinity) + SETTLE_MS;
      if (isSettling) continue;
      // The input rounds its value to a step, and the figure beside it shows the exact one.
      input.value = serverValues[input.name];
      input.nextElementSibling.value = serverValues[input.name];
    }
  }

  // Send one request at a time, so that the last value is the one that stays.
  async function sendValues() {
    if (isSending) return;
    isSending = true;
    while (Object.keys(unsentValues).length) {
      const values = unsentValues;
      unsentValues = {};
      await postSettings(values).catch(showError);
    }
    isSending = false;
  }

  $("sliders").addEventListener("input", ({ target }) => {
    target.nextElementSibling.value = target.valueAsNumber;
    unsentValues[target.name] = target.valueAsNumber;
    movedAt[target.name] = performance.now();
    clearTimeout(settleTimer);
    settleTimer = setTimeout(render, 2 * SETTLE_MS);
    sendValues();
  });

  return {
    update({ sliders, yaml, app }) {
      serverValues = sliders ?? {};
      $("sliders").hidden = !sliders;
      $("keep").hidden = !sliders || Boolean(app); // the app saves its settings by itself
      setText($("yaml"), yaml ?? "");
      $("save").href = `data:text/yaml;charset=utf-8,${encodeURIComponent(yaml)}`;
      render();
    },
  };
}
