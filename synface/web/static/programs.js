// The app's switches for avatar programs, each with its address, its status and its advice.

import { $, asSentence, createElement, setText } from "./dom.js";
import { sendJson } from "./server.js";

// Each has its key in the configuration, and its usual port.
const PROGRAMS = [
  { key: "vtube_studio", name: "VTube Studio", port: 8001 },
  { key: "vmc", name: "VMC", port: 39539, title: "VSeeFace, Warudo, VNyan" },
  { key: "vrchat", name: "VRChat", port: 9000 },
  { key: "live_link", name: "Live Link", port: 11111 },
];

/**
 * Add the switches to the page.
 *
 * @param {(response: Promise<Response>) => void} submit Waits for a request, and shows the resulting setup.
 * @returns `update(app)`, which takes the setup's `app`, and `clear()`, for when synface has gone.
 */
export function createPrograms(submit) {
  const rows = PROGRAMS.map((program) => createRow(program, submit));
  $("advice").before(...rows.map(({ element }) => element));

  return {
    update({ programs, oscAdvice }) {
      for (const row of rows) row.show(programs[row.key]);
      setText($("advice"), asSentence(oscAdvice));
    },
    clear() {
      for (const row of rows) row.showStatus("", "");
    },
  };
}

function createRow({ key, name, port, title = "" }, submit) {
  const checkbox = createElement("input", { type: "checkbox", name: key });
  const output = createElement("output");
  const field = createElement("input", { type: "text", placeholder: `127.0.0.1:${port}`, spellcheck: false });
  field.setAttribute("aria-label", `Address of ${name}`);
  const adviceLine = createElement("p", { className: "warning" });
  adviceLine.setAttribute("role", "status");
  const toggle = createElement("label", { className: "switch", title }, checkbox, name, output);
  const element = createElement("div", { className: "program" }, toggle, field, adviceLine);
  let savedAddress;

  element.addEventListener("change", () => {
    submit(sendJson("POST", `programs/${key}`, { isOn: checkbox.checked, address: field.value }));
  });

  function showStatus(status, advice) {
    setText(output, status);
    output.classList.toggle("live", status === "connected");
    setText(adviceLine, asSentence(advice));
  }

  // What the user is typing, or has typed wrongly, stays in the field until the saved address changes.
  function show({ isOn, address, status, advice }) {
    checkbox.checked = isOn;
    if (address !== savedAddress) field.value = address;
    savedAddress = address;
    showStatus(isOn ? status : "", isOn ? advice : "");
  }

  return { key, element, show, showStatus };
}
