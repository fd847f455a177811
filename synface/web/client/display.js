// What <synface-face> draws: the drawn face or a 3D avatar, moved by the weights of any bundled rig.

import { channelsOf } from "./channels.js";
import { createFace } from "./face.js";
import { applyRig, findRig } from "./fit.js";
import { blaming, readBytes } from "./sources.js";

/** Holds one face in its `element`. At first that is the drawn face. */
export class Display {
  element = document.createElement("div");

  #drawnFace = createFace(this.element);
  #drawnElement = this.element.firstChild;
  #avatar; // from `createAvatar`; undefined while the drawn face is shown
  #rig; // from `findRig`, for that avatar

  /** The avatar's three.js object, or null. */
  get model() {
    return this.#avatar?.model.scene ?? null;
  }

  /** Show the result of `openAvatar`, or with none the drawn face. The last avatar is freed. */
  set({ avatar, rig } = {}) {
    this.#avatar?.dispose();
    this.#avatar = avatar;
    this.#rig = rig;
    this.element.replaceChildren(avatar?.canvas ?? this.#drawnElement);
  }

  /** Show a rig's weights, and return whether they mean anything to this face. */
  show(weights) {
    const channels = channelsOf(weights);
    if (!this.#avatar) {
      this.#drawnFace.draw(channels ?? {});
      return Boolean(channels);
    }
    const { model } = this.#avatar;
    model.show(avatarWeights(this.#rig, weights, channels));
    return Boolean(channels) || Object.keys(weights).some((name) => model.shapes.reaches.has(name));
  }
}

/**
 * Load a 3D model and find its rig. three.js is imported only now, since the drawn face does not need it.
 *
 * @param source A URL, a Blob or an ArrayBuffer.
 * @param {string | null} mouthShapes As for `findRig`.
 * @returns {Promise<object>} The `avatar` and its `rig`. Rejects with the cause.
 */
export async function openAvatar(source, mouthShapes) {
  const avatarModule = import("./avatar.js").catch(() => {
    throw new Error("three.js and three-vrm did not load; run `synface warm-up` once online, or bundle them");
  });
  const reading = readBytes(source).catch(blaming(source));
  const [{ createAvatar }, bytes] = await Promise.all([avatarModule, reading]);
  const avatar = await createAvatar(bytes).catch(blaming(source));
  const rig = findRig(avatar.model.shapes, mouthShapes);
  if (!rig.mouth) {
    avatar.dispose();
    const missing = mouthShapes === null ? "mouth" : `mouth shapes "${mouthShapes}"`;
    blaming(source)(new Error(`found no ${missing} in it; \`synface rig\` lists its shapes`));
  }
  return { avatar, rig };
}

// Translate a rig's `weights`, and the `channels` that were recovered from them, for an avatar's own rig.
function avatarWeights({ mouth, alive, exclusive }, weights, channels) {
  if (!channels) return weights; // they may be named after the avatar's own shapes
  const translated = applyRig(channels.isAlive ? { ...alive, ...mouth } : mouth, channels, exclusive);
  if (channels.isAlive) {
    translated.headYaw = weights.headYaw ?? 0;
    translated.headPitch = weights.headPitch;
    translated.headRoll = weights.headRoll;
  }
  const areBothArkit = "jawOpen" in weights && "mouthClose" in mouth; // and then the originals are exact
  return areBothArkit ? { ...translated, ...weights } : translated;
}
