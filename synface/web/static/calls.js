// Lists a telephony server's calls, and decides which of them the page shows.
//
// The user can choose one, by its button or with ?call=ID. Otherwise the page takes the leading call,
// and stays with it until it ends.

import { $, setText } from "./dom.js";

/**
 * Set up the list of calls. It stays hidden unless the setup has `calls`.
 *
 * @param {(id: string) => void} follow Called with the id of the call to show, or "" for the leading session.
 * @returns `update(setup, isNewConnection)`.
 */
export function createCalls(follow) {
  const list = $("calls").querySelector("ul");
  const buttons = new Map(); // by their calls' ids
  let calls = [];
  let chosenId = new URLSearchParams(location.search).get("call") ?? ""; // by the user
  let followedId = null; // what `follow` was last given on this connection
  let lastShownId = null; // of the last call that was shown, which may have ended since

  function choose(id) {
    chosenId = id;
    const url = new URL(location);
    url.searchParams.set("call", id);
    history.replaceState(null, "", url);
    $("alone").search = url.search;
    refresh();
  }

  function findCall(id) {
    return calls.find((call) => isSameId(call.id, id));
  }

  function callToShow() {
    if (chosenId) return findCall(chosenId);
    const lastShown = lastShownId ? findCall(lastShownId) : undefined;
    return lastShown ?? calls.find(({ isLead }) => isLead);
  }

  function statusText(call) {
    if (call) return `Call ${call.id}`;
    if (lastShownId && (!chosenId || isSameId(chosenId, lastShownId))) return `Call ${lastShownId} has ended`;
    return chosenId ? `Waiting for call ${chosenId}` : "";
  }

  function refresh() {
    const call = callToShow();
    if (call) lastShownId = call.id;
    const nextId = chosenId || call?.id || "";
    if (nextId !== followedId) {
      followedId = nextId;
      follow(nextId);
    }
    setText($("call"), statusText(call));
    for (const [id, button] of buttons) button.setAttribute("aria-pressed", id === call?.id);
  }

  function addButton({ id, source }) {
    const caption = document.createElement("small");
    caption.textContent = `from ${source}`;
    const button = document.createElement("button");
    button.append(id, caption);
    button.addEventListener("click", () => choose(id));
    const item = document.createElement("li");
    item.append(button);
    list.append(item);
    buttons.set(id, button);
  }

  function removeButton(id) {
    buttons.get(id).parentElement.remove();
    buttons.delete(id);
  }

  return {
    update(setup, isNewConnection) {
      calls = setup.calls ?? [];
      if (isNewConnection) followedId = null;
      $("calls").hidden = !setup.calls;
      for (const id of buttons.keys()) {
        if (!calls.some((call) => call.id === id)) removeButton(id);
      }
      calls.filter(({ id }) => !buttons.has(id)).forEach(addButton);
      refresh();
    },
  };
}

function isSameId(a, b) {
  return a.toLowerCase() === b.toLowerCase();
}
