// Shows the user's own pictures in place of the drawn face. They are images, so animated ones play.

import { createElement } from "./dom.js";
import { serverUrl } from "./server.js";

const BLEND_SECONDS = 0.25; // from one expression to the next

/**
 * Load the pictures of a look.
 *
 * Each expression is a group of centred layers, of which each frame shows those that its mouth and its
 * blink call for. The element's `data-mouth`, `data-blink` and `data-expression` say what is showing.
 *
 * @param {object} look See `Look` in faces.js.
 * @returns {Promise<object>} A `Face`, as in faces.js. Rejects if a picture cannot be loaded.
 */
export async function createPictureFace(look) {
  const { size, stacks, restingMouth, bounce } = look;
  const groups = new Map(Object.entries(stacks).map(([name, byMouth]) => [name, createGroup(look, byMouth)]));
  await Promise.all([...groups.values()].map(({ loaded }) => loaded));
  const canvas = createElement("div", {}, ...[...groups.values()].map(({ element }) => element));
  Object.assign(canvas.style, { position: "absolute", inset: 0, margin: "auto", isolation: "isolate" });
  if (bounce) canvas.style.transition = `transform ${bounce.seconds}s linear`;
  const element = createElement("div", {}, canvas);
  Object.assign(element.style, { position: "relative", overflow: "hidden" });
  element.setAttribute("role", "img");
  element.setAttribute("aria-label", "Your avatar");

  const resizer = new ResizeObserver(([{ contentRect }]) => {
    const scale = Math.min(contentRect.width / size[0], contentRect.height / size[1]);
    canvas.style.width = `${scale * size[0]}px`;
    canvas.style.height = `${scale * size[1]}px`;
  });
  resizer.observe(element);

  function draw(frame) {
    const mouth = Object.hasOwn(stacks.neutral, frame.mouth) ? frame.mouth : restingMouth;
    const isBlink = frame.face?.blink > 0.5;
    if (element.dataset.mouth === mouth && element.hasAttribute("data-blink") === isBlink) return;
    element.dataset.mouth = mouth;
    element.toggleAttribute("data-blink", isBlink);
    for (const group of groups.values()) group.show(mouth, isBlink);
    if (bounce) canvas.style.transform = `translateY(${mouth === restingMouth ? 100 * bounce.height : 0}%)`;
  }

  function express(name) {
    const shown = groups.has(name) ? name : "neutral";
    element.dataset.expression = shown;
    for (const [other, group] of groups) group.element.style.opacity = Number(other === shown);
  }

  return { kind: "pictures", element, draw, express, dispose: () => resizer.disconnect() };
}

// Return one expression's `element`, a promise that it is `loaded`, and `show(mouth, isBlink)`.
function createGroup(look, stacksByMouth) {
  const numbers = new Set(Object.values(stacksByMouth).flat(2));
  const layers = new Map([...numbers].map((number) => [number, createLayer(look, number)]));
  const element = createElement("div", {}, ...layers.values());
  // With plus-lighter, two groups that are each half faded add up to an opaque face.
  Object.assign(element.style, { position: "absolute", inset: 0, mixBlendMode: "plus-lighter" });
  element.style.transition = `opacity ${BLEND_SECONDS}s linear`;

  // Layers are hidden by their opacity, so that they stay decoded and appear without a flicker.
  function show(mouth, isBlink) {
    const stack = stacksByMouth[mouth][Number(isBlink)];
    for (const [number, { style }] of layers) {
      style.opacity = Number(stack.includes(number));
      style.zIndex = stack.indexOf(number);
    }
  }

  return { element, show, loaded: Promise.all([...layers.values()].map(whenLoaded)) };
}

function createLayer({ size, sizes, version }, number) {
  const image = createElement("img", { src: serverUrl(`pictures/${number}`, { version }), alt: "" });
  const [width, height] = sizes[number].map((side, axis) => `${(100 * side) / size[axis]}%`);
  Object.assign(image.style, { position: "absolute", inset: 0, margin: "auto", width, height });
  image.draggable = false;
  return image;
}

function whenLoaded(image) {
  return new Promise((resolve, reject) => {
    image.onload = resolve;
    image.onerror = () => reject(new Error("one of them did not load"));
  });
}
