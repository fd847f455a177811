// Renders a 3D model a frame at a time, for synface/web/film.py.

import { openAvatar } from "./faces.js";

const MAX_STEP_SECONDS = 0.05; // of the physics; in a longer one, hair would fly
const SETTLING_SECONDS = 1; // before the first frame, for the expression to come and the hair to hang

/**
 * Load the server's model.
 *
 * @param settings The `look`, as in faces.js; the `width` and `height` in pixels; the `view` or null; the
 *   name of the `expression`; and `frameSeconds`.
 * @returns {Promise<object>} `render(weights)`, which returns the next frame as a PNG in base64.
 */
export async function startFilm({ look, width, height, view, expression, frameSeconds }) {
  const { canvas, model, render, setView } = await openAvatar(look, { isStill: true });
  if (model.hasLostTextures) throw new Error("it is damaged, since some of its textures cannot be read");
  // Its size comes from the layout. It is hidden, so that the browser does not also paint it on the page.
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px`, visibility: "hidden" });
  document.body.append(canvas);
  setView(view);
  model.express(new Map(Object.entries(look.expressions)).get(expression) ?? {}, look.parts);

  function advance(seconds) {
    const steps = Math.ceil(seconds / MAX_STEP_SECONDS);
    for (let step = 0; step < steps; step += 1) model.update(seconds / steps);
  }

  advance(SETTLING_SECONDS);
  return {
    render(weights) {
      model.show(weights);
      advance(frameSeconds);
      render(0);
      if (canvas.getContext("webgl2").isContextLost()) throw new Error("the browser has run out of memory");
      return canvas.toDataURL().split(",")[1];
    },
  };
}
