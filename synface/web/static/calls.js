// A server's calls. The page stays with one caller until that call ends.

import { $, setText } from "./dom.js";

const plain = (id) => id.toLowerCase();

export function createCalls(follow) {
  const list = $("calls").querySelector("ul"), buttons = new Map();
  let chosen = new URLSearchParams(location.search).get("call") ?? "";
  let calls = [], followed = null, watched = null;

  function choose(id) {
    const url = new URL(location);
    url.searchParams.set("call", (chosen = id));
    history.replaceState(null, "", url);
    $("alone").search = url.search;
    review();
  }

  function review() {
    const live = (id) => calls.find((call) => plain(call.id) === plain(id));
    const call = chosen ? live(chosen) : (watched && live(watched)) || calls.find(({ isLead }) => isLead);
    const hasEnded = watched && (!chosen || plain(chosen) === plain(watched));
    watched = call?.id ?? watched;
    const next = chosen || call?.id || "";
    if (next !== followed) follow((followed = next));
    setText($("call"), call ? `Call ${call.id}` : hasEnded ? `Call ${watched} has ended` : chosen && `Waiting for call ${chosen}`);
    for (const [id, button] of buttons) button.setAttribute("aria-pressed", id === call?.id);
  }

  function add({ id, source }) {
    const [item, button, from] = ["li", "button", "small"].map((tag) => document.createElement(tag));
    from.textContent = `from ${source}`;
    button.append(id, from);
    button.addEventListener("click", () => choose(id));
    list.appendChild(item).append(button);
    buttons.set(id, button);
  }

  return {
    adopt(setup, isFirst) {
      calls = setup.calls ?? [];
      if (isFirst) followed = null;
      $("calls").hidden = !setup.calls;
      for (const [id, button] of buttons) {
        if (!calls.some((call) => call.id === id)) buttons.delete(id) && button.parentElement.remove();
      }
      calls.filter(({ id }) => !buttons.has(id)).forEach(add);
      review();
    },
  };
}
