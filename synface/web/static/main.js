import { REST, createFace } from "./face.js";
import { createMouths } from "./mouths.js";
import { createSliders } from "./sliders.js";
import { createSound } from "./sound.js";
import { createStrip } from "./strip.js";
import { createVoice } from "./voice.js";

const RETRY_MS = 700;
const READOUT_MS = 200;
const BLINK_MS = 170;

const $ = (id) => document.getElementById(id);
const full = location.pathname !== "/face";
document.body.classList.toggle("full", full);
const query = location.search; // the call to follow, and the token
const wanted = new URLSearchParams(query).get("call");
const sliders = createSliders($("sliders"), query);
const strip = createStrip($("strip"));
const sound = createSound($("sound"));
const still = matchMedia("(prefers-reduced-motion: reduce)");

let latest = { time: 0, pose: REST, level: -100, delay: null, call: "" };
let contact = null; // a closure that no paint has shown yet
let drawn = null, readAt = 0, blinkAt = 2500;
let face, setup, voice, heardAt = -Infinity;

// synface may have been started again, with other options.
async function prepare() {
  const reply = await fetch(`setup${query}`);
  if (!reply.ok) throw new RangeError(await reply.text());
  setup = await reply.json();
  const stage = document.createElement("div");
  face = await (setup.mouths.length ? createMouths(stage, setup.mouths, query) : createFace(stage));
  $("stage").replaceChildren(...stage.children);
  drawn = null;
  $("zoom").hidden = setup.mouths.length > 0;
  zoom($("zoom").getAttribute("aria-pressed") === "true" && !$("zoom").hidden);
  sliders.set(wanted ? null : setup.sliders); // they would move every call's lips
  $("voice").hidden = !setup.takesVoice;
  if (setup.takesVoice && !voice) {
    voice = { microphone: $("microphone"), file: $("file"), note: $("note") };
    createVoice(voice, query, setup.latency);
  }
}

async function connect() {
  try {
    await prepare();
  } catch (error) {
    if (error instanceof RangeError) showState(`Refused: ${error.message}`, false);
    return setTimeout(connect, RETRY_MS);
  }
  const socket = new WebSocket(`${location.origin.replace(/^http/, "ws")}/stream${query}`);
  socket.binaryType = "arraybuffer";
  socket.onopen = () => showState("Connected", true);
  socket.onmessage = ({ data }) => (typeof data === "string" ? receive(JSON.parse(data)) : sound.block(data));
  socket.onclose = () => {
    showState("synface is not running; waiting for it…", false);
    latest = { ...latest, pose: REST, mouth: null, level: -100, delay: null, call: "" };
    $("viseme").textContent = "sil";
    sound.reset();
    setTimeout(connect, RETRY_MS);
  };
}

function showState(text, live) {
  $("state").textContent = text;
  $("state").classList.toggle("live", live);
}

function receive(message) {
  if (message.pose) {
    latest = message;
    heardAt = performance.now();
    if (message.pose.closure === 1 && !document.hidden) contact = message;
    sound.frame(message.time);
  } else {
    strip.add(message);
    $("viseme").textContent = message.viseme;
  }
}

function paint(now) {
  requestAnimationFrame(paint);
  if (!face) return;
  const { pose, mouth } = contact ?? latest;
  contact = null;
  if (pose !== drawn) face.draw((drawn = pose), mouth ?? setup.restingMouth);
  if (now > blinkAt && !still.matches) {
    const through = Math.min((now - blinkAt) / BLINK_MS, 1);
    face.blink(Math.sin(Math.PI * through));
    if (through === 1) blinkAt = now + 2500 + 3000 * Math.random();
  }
  if (full) {
    strip.draw(latest.time);
    $("meter").value = latest.level;
    if (now > readAt) {
      readAt = now + READOUT_MS;
      $("level").textContent = latest.level > -99 ? `${latest.level} dB` : "–";
      $("delay").textContent = latest.delay === null ? "–" : `${Math.round(1000 * latest.delay)} ms`;
      const absent = wanted && now - heardAt > 2000;
      $("call").textContent = absent ? `Waiting for call ${wanted}` : latest.call && `Call ${latest.call}`;
    }
  }
}

function zoom(close) {
  $("zoom").setAttribute("aria-pressed", close);
  $("stage").classList.toggle("close", close);
  face?.view(close ? "lips" : "face");
}

$("zoom").addEventListener("click", ({ target }) => zoom(target.getAttribute("aria-pressed") !== "true"));
$("alone").search = query;
connect();
requestAnimationFrame(paint);
