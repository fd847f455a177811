// The settings of one avatar of the library: its name, its mouth's shapes, and each picture's role.

import { $, asSentence, createElement, renderIfChanged, setText } from "./dom.js";
import { serverUrl } from "./server.js";

/**
 * @typedef {object} Details What the server's routes under /library say of one avatar.
 * @property {string} id
 * @property {string} name
 * @property {boolean} hasDrawn Whether a browser has ever shown it.
 * @property {boolean} isCopy Whether its files are the app's own copy.
 * @property {object} look See `Look` in faces.js.
 * @property {string} problem Why it cannot be shown, or "".
 * @property {string[]} warnings
 * @property {string} found For a model, what of it moves.
 * @property {object | null} openMouth For a model, the weights that open its mouth.
 * @property {string[][]} mouthSets For a model, the id and the label of each set of mouth shapes.
 * @property {string[]} shapes For a model, the names of all its shapes.
 * @property {string | null} mouthShapes The set or the shape that the user has chosen.
 * @property {object[]} pictures Each one's `file`, `mouth`, `eyes`, `expression`, `fault` and `isReadable`.
 * @property {string[][]} mouthChoices The value and the label of each mouth that a picture can show.
 * @property {boolean} bounce
 */

const EYE_CHOICES = [["open", "eyes open"], ["closed", "eyes closed"]];

/**
 * Connect the editor's controls.
 *
 * @param {(changes: object) => void} onChange Called with what the user has changed, for the server.
 * @returns `show(details)`, which hides the editor for null.
 */
export function createEditor(onChange) {
  let shownId = null;

  $("avatar-name").addEventListener("change", ({ target }) => onChange({ name: target.value }));
  $("bounce").addEventListener("change", ({ target }) => onChange({ bounce: target.checked }));
  $("mouth-shapes").addEventListener("change", ({ target }) => {
    onChange({ mouth_shapes: target.value || null });
  });
  $("pictures").addEventListener("change", ({ target }) => {
    const row = target.closest("li");
    const [mouth, eyes, expression] = [...row.querySelectorAll("select, input")].map(({ value }) => value);
    onChange({ role: { file: row.dataset.file, mouth, eyes, expression: expression.trim() || "neutral" } });
  });

  function show(details) {
    $("editor").hidden = !details;
    const isAnother = details?.id !== shownId;
    shownId = details?.id;
    if (!details) return;
    const { name, problem, warnings, pictures } = details;
    const unused = pictures.filter(({ fault }) => fault);
    const faults = unused.map(({ file, fault }) => `the file ${file} is not used: ${fault}`);
    const messages = [problem, ...faults, ...warnings].filter(Boolean);
    if (isAnother || problem) $("editor").open = messages.length + pictures.length > 0;
    setText($("editor").querySelector("summary"), `${pictures.length ? "Pictures" : "Settings"} of ${name}`);
    setText($("editor-problem"), messages.map(asSentence).join(" "));
    $("avatar-name").value = name;
    $("bounce").checked = details.bounce;
    $("bounce").parentElement.hidden = !pictures.length;
    $("more-pictures").parentElement.hidden = !pictures.length || !details.isCopy;
    renderMouthShapes(details);
    renderPictures(details);
  }

  return { show };
}

function renderMouthShapes({ mouthSets, shapes, mouthShapes }) {
  const select = $("mouth-shapes");
  select.parentElement.hidden = !mouthSets.length && !shapes.length;
  renderIfChanged(select, [mouthSets, shapes], () => [
    new Option(mouthSets.length ? "The best set" : "Choose a shape", ""),
    createElement("optgroup", { label: "A set of shapes" }, ...optionsFor(mouthSets)),
    createElement("optgroup", { label: "One shape" }, ...shapes.map((name) => new Option(name, name))),
  ]);
  select.value = mouthShapes ?? "";
}

// The rows are kept while the files stay the same, so that the one being edited keeps the focus.
function renderPictures({ id, pictures, mouthChoices }) {
  const readable = pictures.filter(({ isReadable }) => isReadable);
  const files = readable.map(({ file }) => file);
  renderIfChanged($("pictures"), [id, files], () => files.map((file) => createRow(id, file, mouthChoices)));
  readable.forEach(({ mouth, eyes, expression, fault }, index) => {
    const row = $("pictures").children[index];
    row.querySelector("p").classList.toggle("warning", Boolean(fault));
    row.querySelectorAll("select, input").forEach((control, n) => {
      control.value = [mouth, eyes, expression][n];
    });
  });
}

function createRow(id, file, mouthChoices) {
  const controls = {
    Mouth: createElement("select", {}, ...optionsFor(mouthChoices)),
    Eyes: createElement("select", {}, ...optionsFor(EYE_CHOICES)),
    Expression: createElement("input", { type: "text", maxLength: 40, title: "Its expression" }),
  };
  for (const [part, control] of Object.entries(controls)) {
    control.setAttribute("aria-label", `${part} of ${file}`);
  }
  const source = serverUrl(`library/${id}/picture`, { file });
  const thumbnail = createElement("img", { loading: "lazy", src: source, alt: "" });
  const row = createElement("li", {}, createElement("p", {}, file), thumbnail, ...Object.values(controls));
  row.dataset.file = file;
  return row;
}

function optionsFor(choices) {
  return choices.map(([value, label]) => new Option(label, value));
}
