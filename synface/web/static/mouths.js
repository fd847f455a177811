// The user's own pictures, in the drawn face's place. Each is centred on the largest.

import { address } from "./server.js";

export async function createMouths({ mouths, restingMouth, version }) {
  const pictures = Object.fromEntries(await Promise.all(mouths.map(async (name) => {
    const picture = Object.assign(new Image(), { src: address(`mouths/${encodeURIComponent(name)}.png`, { version }) });
    await new Promise((resolve) => (picture.onload = picture.onerror = resolve));
    return [name, picture];
  })));
  const largest = (side) => Math.max(...Object.values(pictures).map((picture) => picture[side]));
  const canvas = Object.assign(document.createElement("canvas"), { width: largest("width"), height: largest("height") });
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "Your mouth pictures");
  const pen = canvas.getContext("2d");
  return {
    element: canvas,
    draw(frame) {
      const mouth = frame.mouth ?? restingMouth, isBlink = frame.face?.blink > 0.5;
      if (canvas.dataset.mouth === mouth && canvas.hasAttribute("data-blink") === isBlink) return;
      canvas.dataset.mouth = mouth;
      canvas.toggleAttribute("data-blink", isBlink);
      pen.clearRect(0, 0, canvas.width, canvas.height);
      for (const picture of new Set([pictures.base, pictures[mouth], isBlink && pictures.blink])) {
        if (picture?.width) pen.drawImage(picture, (canvas.width - picture.width) >> 1, (canvas.height - picture.height) >> 1);
      }
    },
  };
}
