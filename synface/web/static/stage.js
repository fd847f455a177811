// What the page shows: the drawn face, the user's own pictures, or a 3D avatar and its view.

import { kept } from "./dom.js";
import { createFace } from "./face.js";
import { createMouths } from "./mouths.js";
import { address, change, request } from "./server.js";

const remembered = (version, view) => kept(`view ${version}`, view);

// `onProblem` gets a message, or "" when there is none. `onActor` gets the kind of what is shown.
// With `keepsView`, a server that has restarted is told the view that this browser remembers.
export function createStage(holder, { onProblem, onActor, keepsView = false }) {
  let setup, actor, frame = { pose: {} };

  // The server tells OBS's page of the view. It forgets at a restart, so this browser keeps it too.
  function keepView(view) {
    remembered(setup.version, view);
    if (setup.sliders) change({ view }).catch((error) => onProblem(error.message));
  }

  async function avatar({ version }) {
    await request("vendor/three/examples/jsm/math/ColorSpaces.js"); // a failed import would not say why
    const { createAvatar } = await import("./avatar.js");
    const bytes = await (await fetch(address("avatar", { version }))).arrayBuffer();
    const { canvas, model, setView, dispose } = await createAvatar(bytes, { onView: keepView });
    let shown = {};
    const resting = () => Object.fromEntries(Object.keys(shown).map((name) => [name, 0]));
    return { element: canvas, setView, dispose, draw: ({ weights }) => model.show((shown = { ...resting(), ...weights })) };
  }

  function drawn() {
    const parent = document.createElement("div"), { draw, view } = createFace(parent);
    return { element: parent.firstChild, zoom: view, draw: ({ pose, face }) => draw({ ...pose, ...face }) };
  }

  async function cast(wanted) {
    let next, problem = "";
    if (wanted.avatar) onProblem(`Loading ${wanted.avatar.name}…`);
    try {
      next = wanted.avatar ? await avatar(wanted) : wanted.mouths.length ? await createMouths(wanted) : drawn();
    } catch (error) {
      next = { element: document.createElement("div"), draw() {}, isEmpty: true }; // never another face
      problem = `Cannot show ${wanted.avatar?.name ?? "the pictures"}: ${error.message}`;
    }
    if (wanted.version !== setup.version) return next.dispose?.();
    actor?.dispose?.();
    holder.replaceChildren((actor = next).element);
    holder.dataset.kind = actor.isEmpty ? "empty" : actor.setView ? "avatar" : actor.zoom ? "drawn" : "pictures";
    onProblem(problem);
    onActor?.(holder.dataset.kind);
    actor.setView?.(setup.view ?? remembered(setup.version));
    actor.draw(frame);
  }

  return {
    zoom: (part) => actor?.zoom?.(part),
    resetView() {
      actor.setView(null);
      keepView(null);
    },
    draw: (newest) => (frame = newest) && actor?.draw(frame),
    adopt(news, isFirst) {
      const before = setup, isOther = before?.version !== news.version;
      setup = news;
      if (isOther || (isFirst && news.avatar && !actor?.setView)) cast(news);
      if (!news.avatar) return;
      if ((isFirst || isOther) && !news.view && !news.isViewReset) {
        if (keepsView && remembered(news.version)) keepView(remembered(news.version));
      } else if (isFirst || JSON.stringify(before.view) !== JSON.stringify(news.view)) {
        remembered(news.version, news.view);
        actor?.setView?.(news.view);
      }
    },
  };
}
