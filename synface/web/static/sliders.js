// The sliders, and the YAML that keeps the settings.

import { $, sayError, setText } from "./dom.js";
import { change } from "./server.js";

const SETTLE_MS = 500; // after a move, news of that slider may be of where it was before

export function createSliders() {
  const inputs = [...$("sliders").querySelectorAll("input")], movedAt = {};
  let unsent = {}, isSending = false, told = {}, settling;

  function show() {
    for (const input of inputs) {
      input.parentElement.hidden = !(input.name in told);
      if (performance.now() < movedAt[input.name] + SETTLE_MS) continue;
      input.value = input.nextElementSibling.value = told[input.name]; // only the thumb is rounded to a step
    }
  }

  $("sliders").addEventListener("input", async ({ target }) => {
    unsent[target.name] = target.nextElementSibling.value = target.valueAsNumber;
    movedAt[target.name] = performance.now();
    clearTimeout(settling);
    settling = setTimeout(show, 2 * SETTLE_MS);
    if (isSending) return; // one request at a time, so that the last setting is the one that stays
    for (isSending = true; Object.keys(unsent).length; ) {
      const moved = unsent;
      unsent = {};
      await change(moved).catch(sayError);
    }
    isSending = false;
  });

  return {
    adopt({ sliders, yaml, app }) {
      told = sliders ?? {};
      $("sliders").hidden = !sliders;
      $("keep").hidden = !sliders || Boolean(app);
      setText($("yaml"), yaml ?? "");
      $("save").href = `data:text/yaml;charset=utf-8,${encodeURIComponent(yaml)}`;
      show();
    },
  };
}
