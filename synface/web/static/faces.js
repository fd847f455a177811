// Makes the face that a look describes: the drawn face, the user's pictures, or a 3D avatar.

import { createFace } from "./face.js";
import { createPictureFace } from "./pictures.js";
import { request } from "./server.js";

/**
 * @typedef {object} Look The server's description of a face.
 * @property {"drawn" | "pictures" | "avatar" | "empty"} kind
 * @property {string} version Changes whenever any of it does.
 * @property {string} files Changes only when its files do.
 * @property {string} [name] What a message calls it.
 * @property {object} [expressions] For an avatar, the weight of each shape in each expression.
 * @property {object} [parts] For an avatar, the names of the shapes of its `mouth` and its `blinks`.
 * @property {number[]} [size] For pictures, the canvas's width and height, and `sizes` has each picture's.
 * @property {object} [stacks] For pictures, by expression and then by mouth, two lists of the pictures'
 *   numbers from the bottom up: with the eyes open, and in a blink.
 * @property {string} [restingMouth] For pictures, the mouth of silence.
 * @property {object | null} [bounce] For pictures, its `height` as a share of theirs, and its `seconds`.
 */

/**
 * @typedef {object} Face
 * @property {"drawn" | "pictures" | "avatar" | "empty"} kind
 * @property {Element} element
 * @property {(frame: object) => void} draw
 * @property {(name: string) => void} [express] Blends into an expression, or into none if it lacks that.
 * @property {(part: "face" | "lips") => void} [zoom] Only for the drawn face.
 * @property {(view: object | null) => void} [setView] Only for an avatar. Null is the default view.
 * @property {() => void} [dispose]
 */

/** A module could not be imported. A browser does not try that again until the page is reloaded. */
export class ImportError extends Error {}

/**
 * Load a look.
 *
 * @param {Look} look
 * @param {(view: object) => void} [onViewChange] Without it, the user cannot move an avatar's camera.
 * @returns {Promise<Face>} Rejects with the cause, in words for the user.
 */
export async function loadFace(look, onViewChange) {
  if (look.kind === "avatar") return createAvatarFace(look, onViewChange);
  if (look.kind === "pictures") return createPictureFace(look);
  return look.kind === "drawn" ? createDrawnFace() : createEmptyFace();
}

/** Return a face that shows nothing. */
export function createEmptyFace() {
  return { kind: "empty", element: document.createElement("div"), draw() {} };
}

/** Fetch three.js and a look's model, and return the result of `createAvatar` with these options. */
export async function openAvatar({ version }, options) {
  // A failed import would not say why, so first ask the server for a small file of three.js.
  await request("vendor/three/examples/jsm/math/ColorSpaces.js");
  const { createAvatar } = await import("./avatar.js").catch(() => {
    throw new ImportError("three.js did not load");
  });
  const response = await request("avatar", {}, { version });
  return createAvatar(await response.arrayBuffer(), options);
}

async function createAvatarFace(look, onViewChange) {
  const { canvas, model, setView, dispose } = await openAvatar(look, { onViewChange });
  const mixtures = new Map(Object.entries(look.expressions));
  let shownWeights = {};

  // The model keeps a weight until it is given another, so those that a frame leaves out are set to 0.
  function draw({ weights }) {
    const zeros = Object.fromEntries(Object.keys(shownWeights).map((name) => [name, 0]));
    shownWeights = { ...zeros, ...weights };
    model.show(shownWeights);
  }

  const express = (name) => model.express(mixtures.get(name) ?? {}, look.parts);
  return { kind: "avatar", element: canvas, draw, express, setView, dispose };
}

function createDrawnFace() {
  const parent = document.createElement("div");
  const drawing = createFace(parent);
  return {
    kind: "drawn",
    element: parent.firstChild,
    draw: ({ pose, face }) => drawing.draw({ ...pose, ...face }),
    zoom: drawing.zoom,
  };
}
