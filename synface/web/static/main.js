// The script of index.html, the full page: the face, with the controls and readouts around it.

import { createApp } from "./app.js";
import { createCalls } from "./calls.js";
import {
  $, asSentence, enableCopyButtons, pageParameter, setPageParameter, setText, showNote,
} from "./dom.js";
import { followFrames } from "./frames.js";
import { RefusalError, watchSetup } from "./server.js";
import { createSliders } from "./sliders.js";
import { createSound } from "./sound.js";
import { createStage } from "./stage.js";
import { createStrip } from "./strip.js";
import { createVoice } from "./voice.js";

const READOUT_INTERVAL_MS = 200; // figures that changed at every paint could not be read
const SILENCE_DB = -99;
const TAKES_NO_FILES =
  "This page takes no files. The page of `synface app` takes an avatar, " +
  "and that of `synface demo` a recording.";

const stage = createStage($("stage"), {
  isInteractive: true,
  onProblem: (text) => setText($("problem"), asSentence(text)),
  onFaceChange: showFaceButtons,
});
const sliders = createSliders();
const strip = createStrip($("strip"));
const sound = createSound($("sound"));
const voice = createVoice(sound);
const app = createApp();
const frames = followFrames({ sound, draw: stage.draw, onEvent: showEvent, onCallChange: strip.forget });
const calls = createCalls(followCall);

let setup = null; // while there is no connection
let nextReadoutAt = 0;

function followCall(call) {
  setText($("viseme"), "sil");
  frames.follow(call);
}

function showEvent(event) {
  strip.add(event);
  setText($("viseme"), event.viseme);
}

function showFaceButtons(kind) {
  $("zoom").hidden = kind !== "drawn";
  $("reset").hidden = kind !== "avatar";
  $("view-hint").hidden = kind !== "avatar";
  showCloseUp();
}

// The choice is kept in the page's address, so a reload keeps it, and so does "Face alone".
function toggleCloseUp() {
  setPageParameter("lips", pageParameter("lips") === null ? "only" : null);
  showCloseUp();
}

function showCloseUp() {
  const isCloseUp = pageParameter("lips") !== null && !$("zoom").hidden;
  $("zoom").setAttribute("aria-pressed", isCloseUp);
  document.body.classList.toggle("close", isCloseUp);
  stage.zoom(isCloseUp ? "lips" : "face");
}

function paintReadouts(now) {
  requestAnimationFrame(paintReadouts);
  const { time, level, delay } = frames.latest();
  strip.draw(time);
  $("loudness").value = level;
  $("meter").value = level;
  if (now > nextReadoutAt) {
    nextReadoutAt = now + READOUT_INTERVAL_MS;
    setText($("level"), level > SILENCE_DB ? `${level} dB` : "–");
    setText($("delay"), delay === null ? "–" : `${Math.round(1000 * delay)} ms`);
  }
}

function showConnection(text, isConnected) {
  setText($("state"), text);
  $("state").classList.toggle("live", isConnected);
}

function onSetup(newSetup) {
  const isNewConnection = !setup;
  setup = newSetup;
  showConnection("Connected", true);
  for (const part of [stage, calls, sliders, voice, app]) part.update(setup, isNewConnection);
}

function onDisconnect(error) {
  if (error instanceof RefusalError) showConnection(`Refused: ${error.message}`, false);
  else showConnection("synface is not running; waiting for it…", false);
  setup = null;
  app.disconnect();
  calls.disconnect();
}

function onDrop(event) {
  event.preventDefault();
  const { dataTransfer } = event;
  if (!dataTransfer.files.length) return;
  const isFolder = dataTransfer.items[0]?.webkitGetAsEntry?.()?.isDirectory;
  if (!setup) showNote("synface is not running. Start it, and drop that again.");
  else if (setup.app) app.drop(dataTransfer);
  else if (setup.takesVoice && isFolder) showNote("That is a folder. Drop one recording from it.");
  else if (setup.takesVoice) voice.playFile(dataTransfer.files[0]);
  else showNote(TAKES_NO_FILES);
}

// Cancelling these allows a drop. The browser sends "dragenter" in place of "dragover" just after the element
// under the pointer has changed, so both are needed.
for (const type of ["dragenter", "dragover"]) addEventListener(type, (event) => event.preventDefault());
addEventListener("drop", onDrop);
$("zoom").addEventListener("click", toggleCloseUp);
$("reset").addEventListener("click", stage.resetView);
$("alone").search = location.search;
enableCopyButtons();
watchSetup(onSetup, onDisconnect);
requestAnimationFrame(paintReadouts);
