// The full page: the face, with the controls and readouts around it.

import { createApp } from "./app.js";
import { createCalls } from "./calls.js";
import { $, enableCopying, say, sentence, setText } from "./dom.js";
import { followFrames } from "./frames.js";
import { watchSetup } from "./server.js";
import { createSliders } from "./sliders.js";
import { createSound } from "./sound.js";
import { createStage } from "./stage.js";
import { createStrip } from "./strip.js";
import { createVoice } from "./voice.js";

const READOUT_MS = 200;

const stage = createStage($("stage"), {
  keepsView: true,
  onProblem: (text) => setText($("problem"), sentence(text)),
  onActor: showButtons,
});
const sliders = createSliders();
const strip = createStrip($("strip"));
const sound = createSound($("sound"));
const voice = createVoice(sound);
const app = createApp();
const frames = followFrames({ sound, draw: stage.draw, onEvent: showEvent });
const calls = createCalls(follow);

let setup = null;
let readAt = 0;

function follow(call) {
  setText($("viseme"), "sil");
  frames.follow(call);
}

function showEvent(event) {
  strip.add(event);
  setText($("viseme"), event.viseme);
}

function showButtons(kind) {
  $("zoom").hidden = kind !== "drawn";
  $("reset").hidden = kind !== "avatar";
  zoom(false);
}

function zoom(isClose) {
  $("zoom").setAttribute("aria-pressed", isClose);
  $("stage").classList.toggle("close", isClose);
  stage.zoom(isClose ? "lips" : "face");
}

function showReadouts(now) {
  requestAnimationFrame(showReadouts);
  const latest = frames.latest();
  strip.draw(latest.time);
  $("meter").value = $("loudness").value = latest.level;
  if (now > readAt) {
    readAt = now + READOUT_MS;
    setText($("level"), latest.level > -99 ? `${latest.level} dB` : "–");
    setText($("delay"), latest.delay === null ? "–" : `${Math.round(1000 * latest.delay)} ms`);
  }
}

function showState(text, isLive) {
  setText($("state"), text);
  $("state").classList.toggle("live", isLive);
}

function adopt(news) {
  const isFirst = !setup;
  setup = news;
  showState("Connected", true);
  for (const part of [stage, calls, sliders, voice, app]) part.adopt(setup, isFirst);
}

function lose(error) {
  showState(error instanceof RangeError ? `Refused: ${error.message}` : "synface is not running; waiting for it…", false);
  setup = null;
  follow(null);
}

addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  if (!event.dataTransfer.files.length) return;
  if (setup?.app) app.drop(event.dataTransfer);
  else if (setup?.takesVoice) voice.play(event.dataTransfer.files[0]);
  else say("This page takes no files. The page of `synface app` takes an avatar, and that of `synface demo` a recording.");
});
$("zoom").addEventListener("click", () => zoom($("zoom").getAttribute("aria-pressed") !== "true"));
$("reset").addEventListener("click", stage.resetView);
$("alone").search = location.search;
enableCopying();
watchSetup(adopt, lose);
requestAnimationFrame(showReadouts);
