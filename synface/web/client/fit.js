// Where no Python sees the model: matches its names by the table that Python made, names.js.

import { BONES, OWN_SHARES, PARTS, POSE, VISEME_POSES } from "./names.js";

const DISTINCT = 7; // letters, from which a name is known after any prefix
const GAZE = { gazeYaw: { gaze_yaw: 1 }, gazePitch: { gaze_pitch: 1 } };
const VOWELS = { aa: "a", E: "ee", ih: "i", oh: "o", ou: "u" }; // their other names
const PARTING = PARTS.mouth[0].weights.mouthLowerDownLeft.parting;
const NEAR = 0.03; // the squared distance between poses over which one viseme gives way to another

// The plain forms under which a name may be known, as in synface/animation/avatars/names.py.
function keysOf(name) {
  const plain = name.slice(-200).normalize("NFKC").toLowerCase().trim().replace(/\.\d{3}$/, "")
    .replace(/[._ -]([lr])$/, (_, side) => (side === "l" ? " left" : " right"));
  const words = (text) => text.match(/[\p{L}\p{N}]+/gu) ?? [];
  const endings = words(plain).map((_, start, all) => all.slice(start).join(""));
  const bare = words(plain.replace(/.*(?:[.:|]|__)|^mixamorig/g, "")).join("");
  return [bare, ...endings.filter((ending, start) => !start || ending.length >= DISTINCT)];
}

// A function that gives those of the names that go by the best of its choices of keys.
function finder(names) {
  const keyed = names.map((name) => [name, keysOf(name)]);
  const knownAs = (keys) => keyed.filter(([, own]) => own.some((key) => keys.includes(key))).map(([name]) => name);
  return (choices) => choices.map(knownAs).find((found) => found.length);
}

// The name of each bone that is among `names`.
export function findBones(names) {
  const find = finder(names);
  return Object.entries(BONES).map(([bone, keys]) => [bone, find(keys.map((key) => [key]))?.[0]]);
}

// The sums that move each of a model's shapes: `mouth`, and `alive` for the rest of its face.
export function findRig({ targets, expressions, hasEyes, hasLookAt }) {
  const [expression, target] = [finder(expressions), finder(targets)];
  const part = (kinds) => {
    for (const { needs, weights, keys } of kinds) {
      const shapes = (control) => expression(keys[control]) ?? target(keys[control]) ?? [];
      if (!needs.every((control) => shapes(control).length)) continue;
      return Object.fromEntries(Object.keys(keys).flatMap((c) => shapes(c).map((name) => [name, weights[c]])));
    }
  };
  const gaze = hasLookAt ? GAZE : part(PARTS.gaze) ?? (hasEyes ? GAZE : {});
  return { mouth: part(PARTS.mouth), alive: { ...part(PARTS.blinks), ...gaze, ...part(PARTS.brows) } };
}

export function applyRig(sums, channels) {
  const product = (term) => term.split("*").reduce((all, input) => all * (channels[input.trim()] ?? 0), 1);
  return Object.fromEntries(Object.entries(sums).map(([name, terms]) => {
    const sum = Object.entries(terms).reduce((all, [term, gain]) => all + gain * product(term), 0);
    return [name, Math.min(Math.max(sum, name in GAZE ? -1 : 0), 1)];
  }));
}

// The channels behind a bundled rig's weights, as nearly as those tell; null for other weights.
export function channelsOf(weights) {
  const plain = new Map(Object.entries(weights).map(([name, w]) => [name.toLowerCase().replace(/^viseme_/, ""), w]));
  const has = (...names) => names.some((name) => plain.has(name.toLowerCase()));
  const w = (...names) => plain.get(names.find((name) => has(name))?.toLowerCase()) ?? 0;
  const names = Object.keys(VISEME_POSES);
  let visemes = has("aa", "a") && Object.fromEntries(names.map((name) => [name, w(name, VOWELS[name] ?? name)]));
  let pose = has("lip_to_teeth") ? Object.fromEntries(POSE.map((name) => [name, w(name)])) : has("jawOpen") && arkitPose(w);
  if (!pose && !visemes) return null;
  pose ||= blendedPose(visemes);
  visemes ||= nearestVisemes(pose);
  const own = names.reduce((sum, name) => sum + (OWN_SHARES[name] ?? 0) * visemes[name], 0);
  const opening = pose.jaw * (1 - pose.closure);
  return {
    ...visemes, ...pose, opening, jawbone: pose.jaw * (1 - own), parting: opening * own, one: 1,
    isAlive: has("headYaw", "headPitch"),
    blink: w("blink", "eyeBlinkLeft"),
    brows: w("brows") + w("browOuterUpLeft") / 0.8,
    laugh: w("laugh") + w("eyeSquintLeft") / 0.7, shout: w("shout"),
    gaze_yaw: w("gazeYaw") + w("lookLeft", "eyeLookOutLeft") - w("lookRight", "eyeLookInLeft"),
    gaze_pitch: w("gazePitch") + w("lookUp", "eyeLookUpLeft") - w("lookDown", "eyeLookDownLeft"),
    head_yaw: w("headYaw"), head_pitch: w("headPitch"), head_roll: w("headRoll"),
  };
}

// configs/rigs/arkit.yaml, backwards.
function arkitPose(w) {
  const closure = Math.min(w("mouthPressLeft") / 0.44, 1), jawbone = w("jawOpen") / 0.65;
  const bite = Math.min(Math.max(w("mouthRollLower") - w("mouthRollUpper"), 0) / 0.69, 1);
  const parting = Math.max(w("mouthLowerDownLeft") - 0.1 * jawbone * (1 - closure), 0) / PARTING;
  return {
    jaw: Math.min(jawbone + parting, 1), closure, lip_to_teeth: bite, spread: w("mouthStretchLeft") / 0.4,
    rounding: Math.min((w("mouthPucker") + 0.6 * w("mouthFunnel")) / 0.9, 1), tongue: w("tongueOut") / 0.6,
  };
}

function blendedPose(visemes) {
  const mean = (n) => Object.entries(visemes).reduce((sum, [name, w]) => sum + w * VISEME_POSES[name][n], 0);
  const pose = Object.fromEntries(POSE.map((name, n) => [name, Math.min(mean(n), 1)]));
  return { ...pose, closure: Math.min(visemes.PP / 0.89, 1), lip_to_teeth: Math.min(visemes.FF / 0.89, 1) };
}

function nearestVisemes(pose) {
  const distances = Object.values(VISEME_POSES).map((own) => POSE.reduce((sum, name, n) => sum + (pose[name] - own[n]) ** 2, 0));
  const shares = distances.map((distance) => Math.exp((Math.min(...distances) - distance) / NEAR));
  const total = shares.reduce((a, b) => a + b);
  return Object.fromEntries(Object.keys(VISEME_POSES).map((name, n) => [name, shares[n] / total]));
}
