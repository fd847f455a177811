// Lists a telephony server's calls, and keeps the one that is watched.
//
// The watched call is the one that the user chose, or else the server's lead. Where the server plays its
// lead aloud on this machine, the page always watches that, and a choice is sent to the server instead.
// A click's choice lasts as long as its call. One in the address, as a help desk gives out, lasts for good.

import { $, createElement, pageParameter, setPageParameter, setText, showError, showNote } from "./dom.js";
import { request } from "./server.js";

const LEAD = ""; // what `follow` takes for whichever call is leading

/**
 * Set up the list of calls. It stays hidden unless the setup has `calls`.
 *
 * @param {(id: string | null) => void} follow Called with the id of the call to show, "" for the leading
 *   session, or null for none.
 * @returns `update(setup)`, and `disconnect()` for when the server has gone.
 */
export function createCalls(follow) {
  const list = $("calls").querySelector("ul");
  const buttons = new Map(); // by their calls' ids
  let calls = [];
  let isLeadHeard = false;
  let followedId = null; // what `follow` was last given
  let watched = null; // the last call that was watched, which may have ended since
  let handover = ""; // what became of the one before it, if the user did not leave that by choice
  let requestedId = null; // of the call that the user has just clicked

  // The choice is kept in the page's address, and the history's state says whether a click made it.
  const chosenId = () => pageParameter("call") || null;
  const setChoice = (id) => setPageParameter("call", id, { isClicked: id !== null });
  const findCall = (id) => calls.find((call) => call.id.toLowerCase() === id?.toLowerCase());

  function choose(id) {
    requestedId = id;
    setChoice(id);
    refresh();
  }

  // Drop a choice that has had its effect, or whose call is gone.
  function settleChoice() {
    const chosen = findCall(chosenId());
    if (isLeadHeard && chosen) {
      request(`calls/${chosen.id}/hear`, { method: "POST" }).catch(showError);
      setChoice(null);
    } else if (history.state?.isClicked) {
      const givesWay = chosen?.isDead && calls.some(({ hasSound }) => hasSound);
      if (!chosen || givesWay) setChoice(null);
    }
  }

  function watch(call) {
    if (watched && call.id !== watched.id) {
      const fate = findCall(watched.id) ? "has no sound" : "has ended";
      const wasLeft = call.id === requestedId || findCall(watched.id)?.hasSound;
      handover = wasLeft ? "" : `Call ${watched.id} ${fate}. `;
      if (call.id !== requestedId) showNote(`${handover}This is now call ${call.id}, from ${call.source}.`);
      requestedId = null;
    }
    watched = call;
  }

  function statusText(call) {
    if (call?.isDead) return `Call ${call.id} has no sound`;
    if (call) return handover ? `${handover}Now call ${call.id}` : `Call ${call.id}`;
    const isWaiting = chosenId() && chosenId().toLowerCase() !== watched?.id.toLowerCase();
    if (isWaiting) return `Waiting for call ${chosenId()}`;
    return watched ? `Call ${watched.id} has ended` : "";
  }

  function refresh() {
    settleChoice();
    const id = isLeadHeard ? null : chosenId();
    const call = id ? findCall(id) : calls.find(({ isLead }) => isLead);
    if (call) watch(call);
    followOnly(id ?? LEAD);
    setText($("call"), statusText(call));
    renderList(call);
  }

  function followOnly(id) {
    if (id !== followedId) follow(id);
    followedId = id;
  }

  function renderList(watchedCall) {
    for (const [id, button] of buttons) {
      if (calls.some((call) => call.id === id)) continue;
      button.parentElement.remove();
      buttons.delete(id);
    }
    for (const { id, source, hasSound } of calls) {
      const button = buttons.get(id) ?? addButton(id);
      button.setAttribute("aria-pressed", id === watchedCall?.id);
      setText(button.lastChild, `from ${source}, ${hasSound ? "with sound" : "no sound"}`);
      button.lastChild.classList.toggle("quiet", !hasSound);
    }
  }

  function addButton(id) {
    const button = createElement("button", {}, id, createElement("small"));
    button.addEventListener("click", () => choose(id));
    list.append(createElement("li", {}, button));
    buttons.set(id, button);
    return button;
  }

  function clear() {
    calls = [];
    watched = null;
    handover = "";
    setText($("call"), "");
    renderList(null);
  }

  return {
    update(setup) {
      $("calls").hidden = !setup.calls;
      if (setup.calls) {
        ({ calls, isLeadHeard } = setup);
        refresh();
      } else {
        followOnly(LEAD); // a command with one voice has no call to choose
      }
    },

    disconnect() {
      clear();
      followOnly(null);
    },
  };
}
