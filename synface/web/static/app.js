// The controls of `synface app`: the microphone, the avatar, OBS's address and other programs.

import { $, say, sayError, sentence, setText } from "./dom.js";
import { createGate } from "./gate.js";
import { LARGEST } from "./names.js";
import { address, change, request } from "./server.js";

const STATES = { true: "connected", false: "not connected", null: "sending" };

export function createApp() {
  const switches = [...$("programs").querySelectorAll("input")];
  let setup, notes = [], unanswered = 0;

  // Until the answer comes, news is of how things were, and would undo the click.
  async function settle(work) {
    unanswered += 1;
    await work.then(async (reply) => (setup = await reply.json())).catch(sayError);
    unanswered -= 1;
    show();
  }

  const gate = createGate(settle);

  async function wear(files) {
    if (!files.length) return;
    if (files.reduce((sum, { size }) => sum + size, 0) > LARGEST) return say(`That is over ${LARGEST / 1e6} MB; make its textures smaller.`);
    const body = new FormData();
    for (const file of files) body.append("file", file, file.name);
    say("Reading…", true);
    await request("avatar", { method: "POST", body }).then(() => say(""), sayError);
  }

  function showMicrophones({ microphones, device }) {
    const chosen = device === null ? "" : String(device);
    const names = [...new Set(["", ...microphones, chosen])];
    if (names.join("\n") !== [...$("device").options].map(({ value }) => value).join("\n")) {
      $("device").replaceChildren(...names.map((name) => new Option(name || "Default", name)));
    }
    $("device").value = chosen;
  }

  function show() {
    const { app, avatar, mouths } = setup;
    for (const section of document.querySelectorAll(".app")) section.hidden = !app;
    $("compiling").hidden = (app?.compiled ?? null) === null;
    if (!app || unanswered) return;
    $("compiling").control.value = app.compiled ?? 1;
    showMicrophones(app);
    gate.show(app);
    setText($("unheard"), sentence(app.problems.microphone ?? ""));
    const worn = avatar ? `${avatar.name}: ${avatar.found}` : mouths.length ? `Pictures: ${mouths.join(", ")}` : "";
    setText($("found"), sentence(app.problems.avatar ?? "") || worn || "Or drop them on this page: a VRM or GLB model, or PNG mouths.");
    $("found").classList.toggle("warning", "avatar" in app.problems);
    $("undress").hidden = !worn && !app.problems.avatar;
    $("alive").checked = app.alive;
    for (const input of switches) {
      const output = input.parentElement.querySelector("output");
      input.checked = Boolean(app.programs[input.name]);
      setText(output, (input.checked && STATES[app.connected[input.name]]) || "");
      output.classList.toggle("live", Boolean(app.connected[input.name]));
    }
    setText($("advice"), [app.problems.programs, ...Object.values(app.advice)].filter(Boolean).map(sentence).join(" "));
    setText($("saved"), `Settings are saved in ${app.file}`);
    app.notes.filter((note) => ![...notes, ...Object.values(app.advice)].includes(note)).forEach((note) => say(sentence(note)));
    notes = app.notes;
  }

  $("address").value = address("face");
  $("device").addEventListener("change", ({ target }) => settle(change({ device: target.value || null })));
  $("rescan").addEventListener("click", () => settle(request("microphones", { method: "POST" })));
  $("undress").addEventListener("click", () => settle(request("avatar", { method: "DELETE" })));
  $("quit").addEventListener("click", () => request("quit", { method: "POST" }).catch(() => {}));
  $("alive").addEventListener("change", ({ target }) => settle(change({ alive: target.checked })));
  const addresses = {}; // from the configuration file, for when a program is switched on again
  $("programs").addEventListener("change", ({ target: { name, checked } }) => {
    addresses[name] = setup.app.programs[name] || addresses[name];
    settle(change({ [name]: checked && (addresses[name] || true) }));
  });
  $("model").addEventListener("change", ({ target }) => {
    wear([...target.files]);
    target.value = "";
  });
  return {
    adopt: (news) => ((setup = news), show()),
    drop: (transfer) => droppedFiles(transfer).then(wear, sayError),
  };
}

// The files themselves, or the pictures in a folder.
async function droppedFiles({ files, items }) {
  const folder = items[0]?.webkitGetAsEntry?.();
  if (!folder?.isDirectory) return [...files];
  const entries = await new Promise((resolve, reject) => folder.createReader().readEntries(resolve, reject));
  const pictures = entries.filter(({ isFile, name }) => isFile && /\.png$/i.test(name));
  if (!pictures.length) throw new Error(`${folder.name} holds no PNG pictures`);
  return Promise.all(pictures.map((entry) => new Promise((resolve, reject) => entry.file(resolve, reject))));
}
