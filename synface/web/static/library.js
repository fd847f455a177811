// The app's library of avatars: it adds what is dropped, and selects one only once that has been tried.

import { $, asSentence, createElement, renderIfChanged, setText, showError, showNote } from "./dom.js";
import { groupFiles, readDrop } from "./drop.js";
import { createEditor } from "./editor.js";
import { LARGEST as MAX_UPLOAD_BYTES } from "./names.js";
import { request, sendJson } from "./server.js";
import { tryAvatar } from "./trial.js";

const DRAWN = { id: "drawn", name: "Drawn face", hasDrawn: true };
const DROP_HINT = "Or drop it on this page: a VRM or GLB model, or a set of pictures.";

/**
 * Connect the library's controls to the server.
 *
 * @returns `update(setup)`, and `drop(dataTransfer)` to add dropped files.
 */
export function createLibrary() {
  const editor = createEditor((changes) => changeEdited(changes));
  let app;
  let selection; // identifies the selected avatar and its version
  let edited = null; // the details in the editor: of the selected avatar, or of one that could not be
  let queue = Promise.resolve();

  // Run the user's actions one at a time and in order, and show any failure.
  function enqueue(action) {
    queue = queue.then(action).catch((error) => {
      showError(error);
      editor.show(edited); // which undoes a change that was refused
    });
  }

  function edit(details) {
    edited = details;
    editor.show(details);
    renderSummary();
  }

  async function editSelected() {
    edit(app.selected ? await fetchDetails(app.selected) : null);
  }

  // Select an avatar if it can be shown. Otherwise say why not, and leave it in the editor.
  async function select(details) {
    let { problem } = details;
    if (!problem && !details.hasDrawn) {
      showNote(`Trying ${details.name}…`, { persists: true });
      await tryAvatar(details).catch((error) => {
        problem = `cannot show ${details.name}: ${error.message}`;
      });
    }
    edit({ ...details, problem });
    if (!problem) await request(`library/${details.id}/select`, { method: "POST" });
    showNote(asSentence(problem));
    return !problem;
  }

  async function choose(id) {
    if (id !== DRAWN.id) {
      await select(await fetchDetails(id));
      return;
    }
    await request(`library/${id}/select`, { method: "POST" });
    edit(null);
  }

  function changeEdited(changes) {
    const { id } = edited;
    enqueue(async () => {
      const details = await (await sendJson("PATCH", `library/${id}`, changes)).json();
      if (id === app.selected || "name" in changes || details.problem) edit(details);
      else await select(details);
    });
  }

  // Upload files, and select the first avatar among them that can be shown.
  async function add(files, parameters = {}) {
    if (!files.length) return;
    const { uploads, leftOut } = groupFiles(files);
    const added = [];
    const failures = [];
    for (const upload of uploads) {
      await send(upload, parameters).then(
        (details) => added.push(details),
        (error) => failures.push(error.message),
      );
    }
    const first = added.find(({ problem }) => !problem) ?? added[0];
    // The server keeps only the last one loaded for a trial, so this one is asked for again.
    if (first && !(await select(await fetchDetails(first.id)))) failures.unshift(edited.problem);
    const messages = failures.map(asSentence);
    if (added.length > 1) messages.push(`Added ${listNames(added)}. Click one to switch to it.`);
    if (leftOut.length) messages.push(`Left out ${listNames(leftOut)}.`);
    showNote(messages.join(" "));
  }

  function remove({ id, name, isCopy }) {
    const consequence = isCopy ? "synface's copy and its settings go." : "Its files stay as they are.";
    if (!confirm(`Delete ${name} from the library? ${consequence}`)) return;
    enqueue(async () => {
      await request(`library/${id}`, { method: "DELETE" });
      showNote("");
      if (id === app.selected) edit(null);
      else await editSelected();
    });
  }

  function renderSummary() {
    const found = edited?.id === app.selected ? edited.found : "";
    const hint = app.library.length ? "" : DROP_HINT;
    setText($("found"), asSentence(app.avatarProblem || found) || hint);
    $("found").classList.toggle("warning", Boolean(app.avatarProblem));
  }

  function renderButtons() {
    const entries = [DRAWN, ...app.library];
    renderIfChanged($("library"), entries, () => entries.map(createButtons));
    for (const button of $("library").querySelectorAll("button[value]")) {
      button.setAttribute("aria-pressed", button.value === (app.selected ?? DRAWN.id));
    }
  }

  // Return an entry's button to select it, joined to one that deletes it.
  function createButtons(entry) {
    const { id, name, hasDrawn } = entry;
    const button = createElement("button", { value: id, className: hasDrawn ? "" : "unshown" }, name);
    if (!hasDrawn) button.title = "It has not been shown yet";
    button.addEventListener("click", () => enqueue(() => choose(id)));
    if (entry === DRAWN) return button;
    const deleter = createElement("button", { title: `Delete ${name}` }, "×");
    deleter.setAttribute("aria-label", deleter.title);
    deleter.addEventListener("click", () => remove(entry));
    return createElement("span", { className: "joined" }, button, deleter);
  }

  function onFilesChosen(input, getParameters) {
    input.addEventListener("change", () => {
      const files = [...input.files];
      const parameters = getParameters();
      input.value = ""; // so that the same files can be chosen again
      enqueue(() => add(files, parameters));
    });
  }

  onFilesChosen($("model"), () => ({}));
  onFilesChosen($("more-pictures"), () => ({ into: edited.id }));

  return {
    update(setup) {
      ({ app } = setup);
      renderButtons();
      renderSummary();
      const newSelection = `${app.selected} ${setup.look.version}`;
      if (newSelection !== selection) enqueue(editSelected);
      selection = newSelection;
    },

    drop(dataTransfer) {
      const dropped = readDrop(dataTransfer);
      dropped.catch(() => {}); // it is reported when its turn comes
      enqueue(async () => {
        const { files, name } = await dropped;
        await add(files, { name });
      });
    },
  };
}

async function fetchDetails(id) {
  return (await request(`library/${id}`)).json();
}

// Send the server one 3D model or some pictures, and return the details of the avatar that has them.
async function send(files, parameters) {
  const totalBytes = files.reduce((sum, { size }) => sum + size, 0);
  if (totalBytes > MAX_UPLOAD_BYTES) {
    const what = files.length === 1 ? `the file ${files[0].name} is` : "those pictures are";
    throw new Error(`${what} over ${MAX_UPLOAD_BYTES / 1e6} MB; make the images smaller`);
  }
  const body = new FormData();
  for (const file of files) body.append("file", file, file.name);
  showNote("Reading…", { persists: true });
  return (await request("library", { method: "POST", body }, parameters)).json();
}

function listNames(items) {
  const names = items.slice(0, 4).map(({ name }) => name);
  if (items.length > names.length) names.push(`${items.length - names.length} more`);
  return new Intl.ListFormat("en-GB").format(names);
}
