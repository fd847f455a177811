// Keeps the face that the server's setup asks for on the page, with its expression and its view.
//
// An avatar's "view" is the camera's angle, zoom and position. The server passes it on to the other pages,
// such as the one in OBS. Only the app saves it, so for other commands this browser stores it too.

import { readStored, writeStored } from "./dom.js";
import { ImportError, createEmptyFace, loadFace } from "./faces.js";
import { postSettings, request } from "./server.js";

const RETRY_LOAD_MS = 3000;

/**
 * Keep the right face in `container`, whose `data-kind` says which kind it is.
 *
 * A face that cannot be loaded is tried again and again. Meanwhile there is none, since a stream must never
 * show another face than the user's own.
 *
 * @param {(text: string) => void} options.onProblem Called with a message to show, or "" to clear it.
 * @param {(kind: string) => void} [options.onFaceChange] Called whenever a face has been put in place.
 * @param {boolean} [options.isInteractive] Whether this is a page that the user looks at, and not OBS's.
 */
export function createStage(container, { onProblem, onFaceChange, isInteractive = false }) {
  let setup;
  let face;
  let faceVersion; // of the look that `face` shows
  let loadNumber = 0; // of the newest load, so that an older one that finishes later is discarded
  let lastFrame = { pose: {} };

  function saveView(view) {
    if (faceVersion !== setup.look.version) return; // the user has moved one that is being replaced
    storeView(setup, view);
    const mayChangeSettings = Boolean(setup.sliders);
    if (mayChangeSettings) postSettings({ view }).catch((error) => onProblem(error.message));
  }

  async function load(look, number) {
    let loaded = createEmptyFace();
    let failure = null;
    try {
      loaded = await loadFace(look, saveView);
    } catch (error) {
      failure = error;
    }
    if (number !== loadNumber) {
      loaded.dispose?.();
      return;
    }
    faceVersion = look.version;
    showFace(loaded);
    onProblem(failure ? `Cannot show ${look.name}: ${failure.message}` : "");
    if (failure) setTimeout(() => retry(look, number, failure), RETRY_LOAD_MS);
  }

  async function retry(look, number, failure) {
    const isServerBack = await request("setup").then(Boolean, () => false);
    if (number !== loadNumber) return;
    if (isServerBack && failure instanceof ImportError) location.reload();
    else load(look, number);
  }

  function showFace(newFace) {
    face?.dispose?.();
    face = newFace;
    face.express?.(setup.expression);
    face.setView?.(setup.view ?? storedView(setup));
    face.draw(lastFrame);
    container.replaceChildren(face.element);
    container.dataset.kind = face.kind;
    onFaceChange?.(face.kind);
  }

  // Take the server's view, or give it this browser's if it has forgotten its own.
  function syncView(previousView, isNewConnection) {
    const hasForgotten = isNewConnection && !setup.view && !setup.isViewReset && !setup.isViewSaved;
    if (hasForgotten) {
      const view = storedView(setup);
      if (isInteractive && view && setup.sliders) postSettings({ view }).catch(() => {});
    } else if (isNewConnection || JSON.stringify(previousView) !== JSON.stringify(setup.view)) {
      storeView(setup, setup.view);
      if (faceVersion === setup.look.version) face.setView?.(setup.view);
    }
  }

  return {
    /** Take a new setup, and load its face if that is not the one being shown. */
    update(newSetup, isNewConnection) {
      const previous = setup;
      setup = newSetup;
      const { look } = setup;
      if (previous?.look.version !== look.version) {
        if (look.kind === "avatar") onProblem(`Loading ${look.name}…`);
        loadNumber += 1;
        load(look, loadNumber);
      }
      if (previous?.expression !== setup.expression) face?.express?.(setup.expression);
      if (look.kind === "avatar") syncView(previous?.view, isNewConnection);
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

function storedView({ look, isViewSaved }) {
  return isViewSaved ? null : readStored(`view ${look.files}`);
}

function storeView({ look, isViewSaved }, view) {
  if (!isViewSaved) writeStored(`view ${look.files}`, view);
}
