// The controls of `synface app`: the microphone, the avatar, the address for OBS, and other programs.

import { $, asSentence, setText, showError, showNote } from "./dom.js";
import { createGate } from "./gate.js";
import { LARGEST as MAX_UPLOAD_BYTES } from "./names.js";
import { postSettings, request, serverUrl } from "./server.js";

// By a program's `connected`, which is null if synface cannot know whether it is listening.
const CONNECTION_LABELS = { true: "connected", false: "not connected", null: "sending" };
const DROP_HINT = "Or drop them on this page: a VRM or GLB model, or PNG mouths.";

/**
 * Connect the app's controls to the server. They stay hidden unless the setup has an `app`.
 *
 * @returns `update(setup)`, and `drop(dataTransfer)` to upload dropped files as the avatar.
 */
export function createApp() {
  const gate = createGate(submit);
  const programAddresses = {}; // from the configuration file, for when a program is switched on again
  let setup;
  let shownNotes = [];
  let pendingRequests = 0;

  // Wait for a request that changes something, and show the setup that it answers with.
  async function submit(pendingResponse) {
    pendingRequests += 1;
    try {
      const response = await pendingResponse;
      setup = await response.json();
    } catch (error) {
      showError(error);
    }
    pendingRequests -= 1;
    render();
  }

  function render() {
    const { app } = setup;
    for (const section of document.querySelectorAll(".app")) section.hidden = !app;
    $("compiling").hidden = !app || app.compiled === null;
    // A setup that arrives before a request's answer is out of date, and would undo the user's click.
    if (!app || pendingRequests) return;
    $("compiling").control.value = app.compiled ?? 1;
    renderMicrophones(app);
    gate.update(app);
    renderAvatar(setup);
    renderPrograms(app);
    setText($("saved"), `Settings are saved in ${app.file}`);
    showNewNotes(app);
  }

  // Show each of the server's warnings once, unless it is on the page already as a program's advice.
  function showNewNotes({ notes, advice }) {
    const known = [...shownNotes, ...Object.values(advice)];
    for (const note of notes) {
      if (!known.includes(note)) showNote(asSentence(note));
    }
    shownNotes = notes;
  }

  function switchProgram({ name, checked }) {
    programAddresses[name] = setup.app.programs[name] || programAddresses[name];
    const address = programAddresses[name] || true; // true is the program's default address
    submit(postSettings({ [name]: checked ? address : false }));
  }

  $("address").value = serverUrl("face");
  $("device").addEventListener("change", ({ target }) => {
    submit(postSettings({ device: target.value || null }));
  });
  $("rescan").addEventListener("click", () => submit(request("microphones", { method: "POST" })));
  $("remove-avatar").addEventListener("click", () => submit(request("avatar", { method: "DELETE" })));
  $("quit").addEventListener("click", () => {
    request("quit", { method: "POST" }).catch(() => {}); // the server may be gone before it answers
  });
  $("alive").addEventListener("change", ({ target }) => submit(postSettings({ alive: target.checked })));
  $("programs").addEventListener("change", ({ target }) => switchProgram(target));
  $("model").addEventListener("change", ({ target }) => {
    uploadAvatar([...target.files]);
    target.value = ""; // so that the same files can be chosen again
  });

  return {
    update(newSetup) {
      setup = newSetup;
      render();
    },
    drop(dataTransfer) {
      droppedFiles(dataTransfer).then(uploadAvatar, showError);
    },
  };
}

function renderMicrophones({ microphones, device, problems }) {
  const select = $("device");
  const selected = device === null ? "" : String(device);
  const names = [...new Set(["", ...microphones, selected])]; // the selected one may be unplugged
  const listed = [...select.options].map(({ value }) => value);
  if (names.join("\n") !== listed.join("\n")) {
    select.replaceChildren(...names.map((name) => new Option(name || "Default", name)));
  }
  select.value = selected;
  setText($("microphone-problem"), asSentence(problems.microphone ?? ""));
}

function renderAvatar({ app, avatar, mouths }) {
  let description = "";
  if (avatar) description = `${avatar.name}: ${avatar.found}`;
  else if (mouths.length) description = `Pictures: ${mouths.join(", ")}`;
  const problem = asSentence(app.problems.avatar ?? "");
  setText($("found"), problem || description || DROP_HINT);
  $("found").classList.toggle("warning", "avatar" in app.problems);
  $("remove-avatar").hidden = !description && !problem;
  $("alive").checked = app.alive;
}

function renderPrograms({ programs, connected, advice, problems }) {
  for (const input of $("programs").querySelectorAll("input")) {
    const output = input.parentElement.querySelector("output");
    const label = CONNECTION_LABELS[connected[input.name]] ?? "";
    input.checked = Boolean(programs[input.name]);
    setText(output, input.checked ? label : "");
    output.classList.toggle("live", Boolean(connected[input.name]));
  }
  const messages = [problems.programs, ...Object.values(advice)].filter(Boolean);
  setText($("advice"), messages.map(asSentence).join(" "));
}

// Send the server one 3D model, or a set of mouth pictures.
async function uploadAvatar(files) {
  if (!files.length) return;
  const totalBytes = files.reduce((sum, { size }) => sum + size, 0);
  if (totalBytes > MAX_UPLOAD_BYTES) {
    showNote(`That is over ${MAX_UPLOAD_BYTES / 1e6} MB; make its textures smaller.`);
    return;
  }
  const body = new FormData();
  for (const file of files) body.append("file", file, file.name);
  showNote("Reading…", { persists: true });
  try {
    await request("avatar", { method: "POST", body });
    showNote("");
  } catch (error) {
    showError(error);
  }
}

// Return the files that were dropped or, if it was a folder, the PNG pictures in that.
async function droppedFiles({ files, items }) {
  const folder = items[0]?.webkitGetAsEntry?.();
  if (!folder?.isDirectory) return [...files];
  const entries = await new Promise((resolve, reject) => folder.createReader().readEntries(resolve, reject));
  const pictures = entries.filter(({ isFile, name }) => isFile && /\.png$/i.test(name));
  if (!pictures.length) throw new Error(`${folder.name} holds no PNG pictures`);
  const fileOf = (entry) => new Promise((resolve, reject) => entry.file(resolve, reject));
  return Promise.all(pictures.map(fileOf));
}
