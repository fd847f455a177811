// Recovers synface's channels from the weights of a bundled rig, so that any face can follow any such rig.
//
// The channels are the inputs of every rig, described in docs/rigs.md: the pose of the mouth (jaw, closure
// and so on), the 15 visemes, a few that are derived from those, and the rest of a living face.
// The gains that are undone here are those of configs/rigs/ and configs/face.yaml.

import { OWN_SHARES, PARTS, POSE, VISEME_POSES } from "./names.js";

const VISEMES = Object.keys(VISEME_POSES);
const VOWEL_ALIASES = { aa: "a", E: "ee", ih: "i", oh: "o", ou: "u" }; // as the VRM rigs name them
const ARKIT_PARTING_GAIN = PARTS.mouth.find(({ id }) => id === "arkit").weights.mouthLowerDownLeft.parting;
const FULL_CONTACT_WEIGHT = 0.89; // of PP or FF, from which the lips touch in any viseme rig
// The only controls in an agent's idle frames, which leave out the mouth's zeros.
const IDLE = /^(head|gaze|look|blink|eye|brow|cheek|laugh|shout|(viseme_)?sil$)/i;
const SOFTMAX_TEMPERATURE = 0.03; // a squared distance between poses, over which visemes blend

/**
 * Return the channels behind a bundled rig's weights, as nearly as those reveal them.
 *
 * @returns Each channel's value by name, and `isAlive`, which says whether the weights move the head too.
 *   Null if the weights are not those of a known rig.
 */
export function channelsOf(weights) {
  const { has, weightOf } = createLookup(weights);
  let visemes = null;
  if (has("aa", "a")) visemes = objectFrom(VISEMES, (name) => weightOf(name, VOWEL_ALIASES[name] ?? name));
  let pose = null;
  if (has("lip_to_teeth")) pose = objectFrom(POSE, (name) => weightOf(name));
  else if (has("jawOpen")) pose = poseFromArkit(weightOf);
  const isIdleFace = has("headYaw", "headPitch") && Object.keys(weights).every((name) => IDLE.test(name));
  if (isIdleFace) pose ??= objectFrom(POSE, () => 0);
  if (!pose && !visemes) return null;
  pose ??= poseFromVisemes(visemes);
  visemes ??= visemesFromPose(pose);
  return {
    ...visemes,
    ...pose,
    ...derivedChannels(pose, visemes),
    isAlive: has("headYaw", "headPitch"),
    ...faceChannels(weightOf),
  };
}

// Return two functions that each take alternative names for a control, and ignore case and "viseme_".
// `has` says whether any is among the weights. `weightOf` gives the first that is, or 0.
function createLookup(weights) {
  const byKey = new Map();
  for (const [name, weight] of Object.entries(weights)) {
    byKey.set(name.toLowerCase().replace(/^viseme_/, ""), weight);
  }
  const has = (...names) => names.some((name) => byKey.has(name.toLowerCase()));
  const weightOf = (...names) => {
    const found = names.find((name) => has(name));
    return byKey.get(found?.toLowerCase()) ?? 0;
  };
  return { has, weightOf };
}

// The pose's `jaw` is the gap between the lips. In some sounds, a share of it comes from the lips alone.
function derivedChannels(pose, visemes) {
  const lipsShare = sum(VISEMES.map((name) => (OWN_SHARES[name] ?? 0) * visemes[name]));
  const opening = pose.jaw * (1 - pose.closure);
  return { opening, jawbone: pose.jaw * (1 - lipsShare), parting: opening * lipsShare, one: 1 };
}

// Each rig has only one of the forms that are added up here, and the others are 0.
function faceChannels(weightOf) {
  const left = weightOf("lookLeft", "eyeLookOutLeft");
  const right = weightOf("lookRight", "eyeLookInLeft");
  const up = weightOf("lookUp", "eyeLookUpLeft");
  const down = weightOf("lookDown", "eyeLookDownLeft");
  return {
    blink: weightOf("blink", "eyeBlinkLeft"),
    brows: weightOf("brows") + weightOf("browOuterUpLeft") / 0.8,
    laugh: weightOf("laugh") + weightOf("eyeSquintLeft") / 0.7,
    shout: weightOf("shout"),
    gaze_yaw: weightOf("gazeYaw") + left - right,
    gaze_pitch: weightOf("gazePitch") + up - down,
    head_yaw: weightOf("headYaw"),
    head_pitch: weightOf("headPitch"),
    head_roll: weightOf("headRoll"),
  };
}

// Invert configs/rigs/arkit.yaml. A contact's gain is taken a little low, so that it still reaches 1.
function poseFromArkit(weightOf) {
  const closure = Math.min(weightOf("mouthPressLeft") / 0.44, 1);
  const jawbone = weightOf("jawOpen") / 0.65;
  const lowerLipRoll = Math.max(weightOf("mouthRollLower") - weightOf("mouthRollUpper"), 0);
  const lowerLipDrop = Math.max(weightOf("mouthLowerDownLeft") - 0.1 * jawbone * (1 - closure), 0);
  const parting = lowerLipDrop / ARKIT_PARTING_GAIN;
  return {
    jaw: Math.min(jawbone + parting, 1),
    closure,
    lip_to_teeth: Math.min(lowerLipRoll / 0.69, 1),
    spread: weightOf("mouthStretchLeft") / 0.4,
    rounding: Math.min((weightOf("mouthPucker") + 0.6 * weightOf("mouthFunnel")) / 0.9, 1),
    tongue: weightOf("tongueOut") / 0.6,
  };
}

// Blend the visemes' own poses by their weights.
function poseFromVisemes(visemes) {
  const pose = objectFrom(POSE, (_, channel) => {
    const blended = sum(VISEMES.map((name) => visemes[name] * VISEME_POSES[name][channel]));
    return Math.min(blended, 1);
  });
  pose.closure = Math.min(visemes.PP / FULL_CONTACT_WEIGHT, 1);
  pose.lip_to_teeth = Math.min(visemes.FF / FULL_CONTACT_WEIGHT, 1);
  return pose;
}

// Weight the visemes by a softmax of how near their own poses are to this one.
function visemesFromPose(pose) {
  const squaredDistance = (other) => sum(POSE.map((name, channel) => (pose[name] - other[channel]) ** 2));
  const distances = VISEMES.map((name) => squaredDistance(VISEME_POSES[name]));
  const nearest = Math.min(...distances);
  const scores = distances.map((distance) => Math.exp((nearest - distance) / SOFTMAX_TEMPERATURE));
  const total = sum(scores);
  return objectFrom(VISEMES, (_, index) => scores[index] / total);
}

function objectFrom(names, valueOf) {
  return Object.fromEntries(names.map((name, index) => [name, valueOf(name, index)]));
}

function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}
