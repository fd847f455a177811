// Draws the user's own mouth pictures on a canvas, in place of the drawn face.

import { serverUrl } from "./server.js";

/**
 * Load the pictures that a setup names.
 *
 * The canvas is as large as the largest of them. Each frame is up to three centred layers: the picture
 * "base", the frame's mouth, and the picture "blink".
 *
 * @returns {Promise<object>} A face for the stage; see `Face` in stage.js.
 */
export async function createPictureFace({ mouths, restingMouth, version }) {
  const images = await Promise.all(mouths.map((name) => loadPicture(name, version)));
  const pictures = Object.fromEntries(mouths.map((name, index) => [name, images[index]]));
  const canvas = document.createElement("canvas");
  canvas.width = Math.max(...images.map(({ width }) => width));
  canvas.height = Math.max(...images.map(({ height }) => height));
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "Your mouth pictures");
  const context = canvas.getContext("2d");

  function drawCentred(picture) {
    if (!picture?.width) return; // there is none of that name, or it failed to load
    const left = Math.floor((canvas.width - picture.width) / 2);
    const top = Math.floor((canvas.height - picture.height) / 2);
    context.drawImage(picture, left, top);
  }

  function draw(frame) {
    const mouth = frame.mouth ?? restingMouth;
    const isBlink = frame.face?.blink > 0.5;
    if (canvas.dataset.mouth === mouth && canvas.hasAttribute("data-blink") === isBlink) return;
    canvas.dataset.mouth = mouth;
    canvas.toggleAttribute("data-blink", isBlink);
    context.clearRect(0, 0, canvas.width, canvas.height);
    const layers = new Set([pictures.base, pictures[mouth]]); // the base may be the mouth too
    if (isBlink) layers.add(pictures.blink);
    for (const picture of layers) drawCentred(picture);
  }

  return { kind: "pictures", element: canvas, draw };
}

// Resolves even if the picture fails to load, in which case its width is 0.
function loadPicture(name, version) {
  const image = new Image();
  image.src = serverUrl(`mouths/${encodeURIComponent(name)}.png`, { version });
  return new Promise((resolve) => {
    image.onload = () => resolve(image);
    image.onerror = () => resolve(image);
  });
}
