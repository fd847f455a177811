// Small helpers for the page's DOM: text, passing notes, local storage and the Copy buttons.

const NOTE_LIFETIME_MS = 15_000;
const COPIED_LABEL_MS = 1500;

const renderedData = new WeakMap(); // by element, for `renderIfChanged`
let noteTimer;

/** Return the element that has this id. */
export function $(id) {
  return document.getElementById(id);
}

/** Set an element's text only if it differs, since a screen reader would otherwise read it again. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Make an element with these properties and children. A child that is a string becomes text. */
export function createElement(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Replace an element's children with those that `make` returns, unless `data` is as it was last time. */
export function renderIfChanged(element, data, make) {
  const text = JSON.stringify(data);
  if (renderedData.get(element) === text) return;
  renderedData.set(element, text);
  element.replaceChildren(...make());
}

/** Give a message a capital letter and a full stop. The name "synface" stays in lower case. */
export function asSentence(text) {
  if (!text) return text;
  const capitalised = text.replace(/^(?!synface)./, (first) => first.toUpperCase());
  return capitalised.replace(/[^.…?]$/, "$&.");
}

/** Return a parameter of the page's own address, or null if it has none of that name. */
export function pageParameter(name) {
  return new URLSearchParams(location.search).get(name);
}

/** Set such a parameter, or remove it with null, here and in the link to the face alone. */
export function setPageParameter(name, value, state = history.state) {
  const url = new URL(location);
  if (value === null) url.searchParams.delete(name);
  else url.searchParams.set(name, value);
  history.replaceState(state, "", url);
  $("alone").search = url.search;
}

/** Return a value from local storage, which all of this browser's tabs share, or null if there is none. */
export function readStored(key) {
  try {
    return JSON.parse(localStorage.getItem(key));
  } catch {
    return null;
  }
}

/** Put a value in local storage, as JSON. */
export function writeStored(key, value) {
  try {
    localStorage.setItem(key, JSON.stringify(value));
  } catch {
    // The page still works in a browser that stores nothing.
  }
}

/** Show a message over the face, or clear it with "". It goes after a while, unless it `persists`. */
export function showNote(text, { persists = false } = {}) {
  clearTimeout(noteTimer);
  setText($("note"), text);
  if (!persists) noteTimer = setTimeout(() => setText($("note"), ""), NOTE_LIFETIME_MS);
}

/** Show an error's message as a note. */
export function showError(error) {
  showNote(asSentence(error.message));
}

/** Make each button with a `data-copy` attribute copy the text of the element whose id that holds. */
export function enableCopyButtons() {
  for (const button of document.querySelectorAll("[data-copy]")) {
    button.addEventListener("click", async () => {
      const isCopied = await copyText($(button.dataset.copy));
      button.textContent = isCopied ? "Copied" : "Press Ctrl-C";
      setTimeout(() => setText(button, "Copy"), COPIED_LABEL_MS);
    });
  }
}

// Select an element's text and try to copy it. Resolves to whether that worked.
async function copyText(element) {
  if (element.select) element.select();
  else getSelection().selectAllChildren(element);
  try {
    await navigator.clipboard.writeText(element.value ?? element.textContent);
    return true;
  } catch {
    return document.execCommand("copy"); // the clipboard API is missing, or was refused
  }
}
