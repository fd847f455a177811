// Shows the face that the server's setup asks for: the drawn face, the user's pictures, or a 3D avatar.
//
// An avatar has a "view", which is the camera's angle, zoom and position. The server passes it on to the
// other pages, such as the one in OBS. The server may forget it at a restart, so this browser stores it too.

import { readStored, writeStored } from "./dom.js";
import { createFace } from "./face.js";
import { createPictureFace } from "./mouths.js";
import { postSettings, request, serverUrl } from "./server.js";

/**
 * @typedef {object} Face
 * @property {"drawn" | "pictures" | "avatar" | "empty"} kind
 * @property {Element} element
 * @property {(frame: object) => void} draw
 * @property {(part: "face" | "lips") => void} [zoom] Only for the drawn face.
 * @property {(view: object | null) => void} [setView] Only for an avatar. Null is the default view.
 * @property {() => void} [dispose] Only for an avatar.
 */

/**
 * Keep the right face in `container`, whose `data-kind` says which kind it is.
 *
 * @param {(text: string) => void} options.onProblem Called with a message to show, or "" to clear it.
 * @param {(kind: string) => void} [options.onFaceChange] Called whenever a face has been put in place.
 * @param {boolean} [options.restoresView] Whether to send the stored view to a server that has none.
 */
export function createStage(container, { onProblem, onFaceChange, restoresView = false }) {
  let setup;
  let face;
  let lastFrame = { pose: {} };

  function saveView(view) {
    storeView(setup.version, view);
    const mayChangeSettings = Boolean(setup.sliders);
    if (mayChangeSettings) postSettings({ view }).catch((error) => onProblem(error.message));
  }

  async function loadFace(requested) {
    if (requested.avatar) onProblem(`Loading ${requested.avatar.name}…`);
    let loaded;
    let problem = "";
    try {
      if (requested.avatar) loaded = await createAvatarFace(requested.version, saveView);
      else if (requested.mouths.length) loaded = await createPictureFace(requested);
      else loaded = createDrawnFace();
    } catch (error) {
      loaded = createEmptyFace(); // a stream must never show another face than the user's own
      problem = `Cannot show ${requested.avatar?.name ?? "the pictures"}: ${error.message}`;
    }
    const isSuperseded = requested.version !== setup.version;
    if (isSuperseded) loaded.dispose?.();
    else showFace(loaded, problem);
  }

  function showFace(newFace, problem) {
    face?.dispose?.();
    face = newFace;
    container.replaceChildren(face.element);
    container.dataset.kind = face.kind;
    onProblem(problem);
    onFaceChange?.(face.kind);
    face.setView?.(setup.view ?? storedView(setup.version));
    face.draw(lastFrame);
  }

  // Take the server's view, or give it this browser's if it has forgotten its own.
  function syncView(previousView, isNewConnection, isNewLook) {
    const serverHasNone = (isNewConnection || isNewLook) && !setup.view && !setup.isViewReset;
    if (serverHasNone) {
      const view = storedView(setup.version);
      if (restoresView && view) saveView(view);
    } else if (isNewConnection || JSON.stringify(previousView) !== JSON.stringify(setup.view)) {
      storeView(setup.version, setup.view);
      face?.setView?.(setup.view);
    }
  }

  return {
    /** Take a new setup, and load its face if that is not the one being shown. */
    update(newSetup, isNewConnection) {
      const previous = setup;
      setup = newSetup;
      const isNewLook = previous?.version !== setup.version;
      const shouldRetryAvatar = isNewConnection && setup.avatar && face?.kind !== "avatar";
      if (isNewLook || shouldRetryAvatar) loadFace(setup);
      if (setup.avatar) syncView(previous?.view, isNewConnection, isNewLook);
    },

    /** Draw a frame from the server. */
    draw(frame) {
      lastFrame = frame;
      face?.draw(frame);
    },

    /** Show the drawn face's "lips", or its whole "face". */
    zoom(part) {
      face?.zoom?.(part);
    },

    /** Return the avatar to its default view, on every page. */
    resetView() {
      face.setView(null);
      saveView(null);
    },
  };
}

// Views are stored by the setup's `version`, which identifies the avatar's file.
function storedView(version) {
  return readStored(`view ${version}`);
}

function storeView(version, view) {
  writeStored(`view ${version}`, view);
}

async function createAvatarFace(version, onViewChange) {
  // A failed import would not say why, so first ask the server for a small file of three.js.
  await request("vendor/three/examples/jsm/math/ColorSpaces.js");
  const { createAvatar } = await import("./avatar.js");
  const response = await fetch(serverUrl("avatar", { version }));
  const bytes = await response.arrayBuffer();
  const { canvas, model, setView, dispose } = await createAvatar(bytes, { onViewChange });
  let shownWeights = {};

  // The model keeps a weight until it is given another, so those that a frame leaves out are set to 0.
  function draw({ weights }) {
    const zeros = Object.fromEntries(Object.keys(shownWeights).map((name) => [name, 0]));
    shownWeights = { ...zeros, ...weights };
    model.show(shownWeights);
  }

  return { kind: "avatar", element: canvas, draw, setView, dispose };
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

function createEmptyFace() {
  return { kind: "empty", element: document.createElement("div"), draw() {} };
}
