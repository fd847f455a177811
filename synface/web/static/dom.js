export const $ = (id) => document.getElementById(id);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a screen reader would say it again
}

export const sentence = (text) => text && text.replace(/^(?!synface)./, (first) => first.toUpperCase()).replace(/[^.…?]$/, "$&.");

// What this browser keeps for all its tabs; given a `value`, it is stored.
export function kept(key, value) {
  try {
    if (value !== undefined) localStorage.setItem(key, JSON.stringify(value));
    return JSON.parse(localStorage.getItem(key));
  } catch {
    return value ?? null; // this browser stores nothing
  }
}

let fading;

// A passing message over the face; one that `lasts` stays until the next.
export function say(text, lasts = false) {
  clearTimeout(fading);
  setText($("note"), text);
  if (!lasts) fading = setTimeout(setText, 15_000, $("note"), "");
}

export const sayError = (error) => say(sentence(error.message));

export function enableCopying() {
  for (const button of document.querySelectorAll("[data-copy]")) {
    button.addEventListener("click", async () => {
      const source = $(button.dataset.copy);
      source.select ? source.select() : getSelection().selectAllChildren(source);
      const isCopied = await navigator.clipboard?.writeText(source.value ?? source.textContent).then(() => true, () => false);
      button.textContent = isCopied || document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
      setTimeout(() => (button.textContent = "Copy"), 1500);
    });
  }
}
