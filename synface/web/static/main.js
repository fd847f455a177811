import { createApp } from "./app.js";
import { createCalls } from "./calls.js";
import { $, enableCopying, say, setText } from "./dom.js";
import { RETRY_MS, openSocket, watchSetup } from "./server.js";
import { createSliders } from "./sliders.js";
import { createSound } from "./sound.js";
import { createStage } from "./stage.js";
import { createStrip } from "./strip.js";
import { createVoice } from "./voice.js";

const READOUT_MS = 200;
const NOTHING = { time: 0, pose: {}, level: -100, delay: null };

const isFull = location.pathname !== "/face";
document.body.classList.toggle("full", isFull);
const stage = createStage(isFull), sliders = createSliders(), strip = createStrip($("strip"));
const sound = createSound($("sound")), voice = createVoice(sound), app = createApp();
const calls = createCalls(isFull, follow);

let setup = null, stream = null;
let latest = NOTHING, painted = null, readAt = 0;
let contact = null; // shut lips or eyes that no paint has shown yet

// Take the frames of one call, or with "" of whatever leads; with null, none.
function follow(call) {
  if (stream) stream.onclose = stream.onmessage = null;
  stream?.close();
  latest = NOTHING;
  setText($("viseme"), "sil");
  sound.reset();
  const own = (stream = call === null ? null : openSocket("stream", { call }));
  if (!own) return;
  own.binaryType = "arraybuffer";
  own.onmessage = ({ data }) => (typeof data === "string" ? receive(JSON.parse(data)) : sound.block(data));
  own.onclose = () => setTimeout(() => own === stream && follow(call), RETRY_MS);
}

function receive(message) {
  if (!message.pose) {
    strip.add(message);
    return setText($("viseme"), message.viseme);
  }
  latest = message;
  const { closure, lip_to_teeth: bite } = message.pose;
  if (Math.max(closure, bite, message.face?.blink ?? 0) === 1 && !document.hidden) contact = message;
  sound.frame(message.time);
}

function paint(now) {
  requestAnimationFrame(paint);
  const frame = contact ?? latest;
  contact = null;
  if (frame !== painted) stage.draw((painted = frame));
  if (!isFull) return;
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
$("alone").search = location.search;
enableCopying();
watchSetup(adopt, lose);
requestAnimationFrame(paint);
