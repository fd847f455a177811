// The buttons and keys for mute, push-to-talk, expressions and the next avatar.
//
// Each sends the same request as a Stream Deck would; see synface/web/app/remote.py.

import { $, createElement, renderIfChanged, showError } from "./dom.js";
import { request } from "./server.js";

const NEUTRAL = "neutral";
const MAX_BUTTONS = 10; // for expressions, with the keys 0 to 9
const STANDARD = /^(neutral|happy|angry|sad|relaxed|surprised)$/;

/**
 * Connect the buttons and the keys.
 *
 * @returns `update(setup)`, which takes null while there is no connection.
 */
export function createRemote() {
  let setup = null;
  let isHoldingTalk = false;
  let queue = Promise.resolve(); // so that a release never overtakes its press

  function send(action, value) {
    const path = `control/${action}/${encodeURIComponent(value)}`;
    queue = queue.then(() => request(path, { method: "POST", keepalive: true })).catch(showError);
  }

  function holdTalk(isHeld) {
    if (isHeld === isHoldingTalk) return;
    isHoldingTalk = isHeld;
    if (setup?.app.isPushToTalk) send("talk", isHeld ? "on" : "off");
  }

  // Return the expressions that have `buttons`, and the `others`. Of very many, most are small details.
  function groupExpressions() {
    const names = [NEUTRAL, ...setup.app.expressions];
    const standard = names.filter((name) => STANDARD.test(name));
    const hasDetails = names.length > 2 * MAX_BUTTONS && standard.length > 1;
    const buttons = hasDetails ? standard : names.slice(0, MAX_BUTTONS);
    return { buttons, others: names.filter((name) => !buttons.includes(name)) };
  }

  function onKeyDown(event) {
    const isTyping = event.target.matches('select, input[type="text"]');
    if (!setup || isTyping || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
    const key = keyOf(event);
    const expression = /^\d$/.test(key) && groupExpressions().buttons[key];
    if (key === "m") send("mute", "toggle");
    else if (key === "p") send("push-to-talk", "toggle");
    else if (key === "t" || (event.target === $("talk") && key === " ")) holdTalk(true);
    else if (key === "a") send("avatar", event.shiftKey ? "previous" : "next");
    else if (expression) send("expression", expression);
  }

  function createExpressionControls({ buttons, others }) {
    if (buttons.length === 1) return [];
    const controls = buttons.map((name, number) => {
      const key = createElement("kbd", {}, number);
      key.setAttribute("aria-hidden", true);
      const button = createElement("button", { value: name }, `${name} `, key);
      button.setAttribute("aria-keyshortcuts", number);
      button.addEventListener("click", () => send("expression", name));
      return button;
    });
    if (others.length) {
      const options = others.map((name) => new Option(name, name));
      const menu = createElement("select", {}, new Option("More…", ""), ...options);
      menu.setAttribute("aria-label", "More expressions");
      menu.addEventListener("change", () => send("expression", menu.value || NEUTRAL));
      controls.push(menu);
    }
    return controls;
  }

  function render({ app, expression }) {
    $("mute").setAttribute("aria-pressed", app.isMuted);
    $("push-to-talk").checked = app.isPushToTalk;
    $("talk").hidden = !app.isPushToTalk;
    $("talk").setAttribute("aria-pressed", app.isTalking);
    $("next-avatar").hidden = app.library.filter(({ hasDrawn }) => hasDrawn).length < 2;
    const groups = groupExpressions();
    renderIfChanged($("expressions"), groups, () => createExpressionControls(groups));
    for (const control of $("expressions").children) {
      if (control.matches("button")) control.setAttribute("aria-pressed", control.value === expression);
      else control.value = groups.others.includes(expression) ? expression : "";
    }
  }

  $("mute").addEventListener("click", () => send("mute", "toggle"));
  $("next-avatar").addEventListener("click", () => send("avatar", "next"));
  $("push-to-talk").addEventListener("change", ({ target }) => {
    send("push-to-talk", target.checked ? "on" : "off");
  });
  $("talk").addEventListener("pointerdown", () => holdTalk(true));
  $("talk").addEventListener("contextmenu", (event) => event.preventDefault()); // as a long touch opens
  addEventListener("keydown", onKeyDown);
  addEventListener("keyup", (event) => {
    if (["t", " "].includes(keyOf(event))) holdTalk(false);
  });
  for (const type of ["pointerup", "pointercancel", "blur", "pagehide"]) {
    addEventListener(type, () => holdTalk(false));
  }

  return {
    update(newSetup) {
      setup = newSetup;
      if (setup) render(setup);
    },
  };
}

// Return the key's letter or digit. On a layout that has another sign there, it is that of the key's place.
function keyOf({ key = "", code = "" }) {
  if (/^[a-z\d ]$/i.test(key)) return key.toLowerCase();
  return code.match(/^(?:Key|Digit)(.)$/)?.[1].toLowerCase() ?? "";
}
