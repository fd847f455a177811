// Tries an avatar out of sight, so that one which cannot be shown never takes the place of one that can.

import { loadFace, openAvatar } from "./faces.js";

const TRIAL_PIXELS = 384; // on each side
const MIN_LEVELS = 16; // of 255, by which a pixel must change to count
const MIN_CHANGED_PIXELS = 6;

/**
 * Load an avatar of the library. For a 3D model, also check that it draws and that its mouth opens.
 *
 * @param {object} details See `Details` in editor.js.
 * @returns {Promise<void>} Rejects with the cause, in words for the user.
 */
export async function tryAvatar({ look, openMouth }) {
  if (look.kind !== "avatar") {
    (await loadFace(look)).dispose?.();
    return;
  }
  const avatar = await openAvatar(look, { isStill: true });
  const { canvas, model } = avatar;
  const side = `${TRIAL_PIXELS}px`;
  Object.assign(canvas.style, { position: "fixed", top: 0, width: side, height: side, visibility: "hidden" });
  document.body.append(canvas);
  try {
    if (model.hasLostTextures) throw new Error("it is damaged, since some of its textures cannot be read");
    const shut = renderPixels(avatar, Object.fromEntries(Object.keys(openMouth).map((name) => [name, 0])));
    const open = renderPixels(avatar, openMouth);
    if (!shut.some(Boolean)) throw new Error("nothing of it can be seen, so it may be damaged");
    if (countChanges(shut, open) < MIN_CHANGED_PIXELS) {
      throw new Error("its mouth does not open. If it has other shapes for the mouth, choose those below");
    }
  } finally {
    canvas.remove();
    avatar.dispose();
  }
}

// Render an avatar with these weights, and return its pixels as RGBA bytes.
function renderPixels({ canvas, model, render }, weights) {
  model.show(weights);
  render(0);
  const copy = document.createElement("canvas");
  copy.width = TRIAL_PIXELS;
  copy.height = TRIAL_PIXELS;
  const context = copy.getContext("2d", { willReadFrequently: true });
  context.drawImage(canvas, 0, 0, TRIAL_PIXELS, TRIAL_PIXELS);
  return context.getImageData(0, 0, TRIAL_PIXELS, TRIAL_PIXELS).data;
}

function countChanges(before, after) {
  let count = 0;
  for (let start = 0; start < before.length; start += 4) {
    const hasChanged = (channel) => Math.abs(before[start + channel] - after[start + channel]) >= MIN_LEVELS;
    if ([0, 1, 2, 3].some(hasChanged)) count += 1;
  }
  return count;
}
