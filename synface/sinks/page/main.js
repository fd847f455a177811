import { REST, createFace } from "./face.js";
import { createSound } from "./sound.js";
import { createStrip } from "./strip.js";

const RETRY_MS = 700;
const READOUT_MS = 200;
const BLINK_MS = 170;

const $ = (id) => document.getElementById(id);
const full = location.pathname !== "/face";
document.body.classList.toggle("full", full);
const face = await createFace($("stage"));
const strip = createStrip($("strip"));
const sound = createSound($("sound"));
const still = matchMedia("(prefers-reduced-motion: reduce)");

let latest = { time: 0, pose: REST, level: -100, delay: null, call: "" };
let contact = null; // a closure that no paint has shown yet
let drawn = REST, readAt = 0, blinkAt = 2500;

function connect() {
  const socket = new WebSocket(`ws://${location.host}/stream`);
  socket.binaryType = "arraybuffer";
  socket.onopen = () => showState("Connected", true);
  socket.onmessage = ({ data }) => (typeof data === "string" ? receive(JSON.parse(data)) : sound.block(data));
  socket.onclose = () => {
    showState("synface is not running; waiting for it…", false);
    latest = { ...latest, pose: REST, level: -100, delay: null, call: "" };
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
    if (message.pose.closure === 1 && !document.hidden) contact = message.pose;
    sound.frame(message.time);
  } else {
    strip.add(message);
    $("viseme").textContent = message.viseme;
  }
}

function paint(now) {
  const pose = contact ?? latest.pose;
  contact = null;
  if (pose !== drawn) face.draw((drawn = pose));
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
      $("call").textContent = latest.call && `Call ${latest.call}`;
    }
  }
  requestAnimationFrame(paint);
}

$("zoom").addEventListener("click", ({ target }) => {
  const close = target.getAttribute("aria-pressed") !== "true";
  target.setAttribute("aria-pressed", close);
  $("stage").classList.toggle("close", close);
  face.view(close ? "lips" : "face");
});
connect();
requestAnimationFrame(paint);
