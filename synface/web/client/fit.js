// Finds out how to move a 3D model from the names of its shapes and bones, where no Python sees the model.
//
// It mirrors synface/animation/avatars/, and uses the same tables, which names.js holds.
// A model's "shapes" are its morph targets and its VRM expressions. A "rig" maps the name of each shape to
// the terms that are summed for its weight, such as `{ rounding: 0.9, "rounding*opening": -0.7 }`.

import { BONES, PARTS } from "./names.js";

const MAX_NAME_LENGTH = 200;
const MIN_SUFFIX_LENGTH = 7; // a name of this many letters is recognised after any prefix
const BLENDER_COPY_NUMBER = /\.\d{3}$/;
const SIDE_LETTER = /[._ -]([lr])$/;
const NAMESPACE_PREFIX = /.*(?:[.:|]|__)|^mixamorig/g;
const GAZE_RIG = { gazeYaw: { gaze_yaw: 1 }, gazePitch: { gaze_pitch: 1 } }; // turns the eyes, with no shapes

/**
 * Find the bones that synface turns, among the names of a model's nodes.
 *
 * @returns {Array<[string, string | undefined]>} Each of VRM's names for those bones, with the model's.
 */
export function findBones(names) {
  const match = createMatcher(names);
  return Object.entries(BONES).map(([bone, keys]) => {
    const found = match(keys.map((key) => [key]));
    return [bone, found?.[0]];
  });
}

/**
 * Find the rigs for a model, given the `shapes` of `loadModel`.
 *
 * @returns `mouth`, a rig that is undefined if no mouth was found, and `alive`, a rig for the blinks, the
 *   gaze and the brows.
 */
export function findRig({ targets, expressions, hasEyes, hasLookAt }) {
  const matchExpressions = createMatcher(expressions);
  const matchTargets = createMatcher(targets);
  const findShapes = (choices) => matchExpressions(choices) ?? matchTargets(choices) ?? [];

  // A part of the face can be built in several ways. Take the first whose needed controls the model has.
  function findPart(kinds) {
    const kind = kinds.find(({ needs, keys }) => needs.every((control) => findShapes(keys[control]).length));
    if (!kind) return undefined;
    const rig = new Map();
    for (const [control, choices] of Object.entries(kind.keys)) {
      for (const shape of findShapes(choices)) rig.set(shape, kind.weights[control]);
    }
    return Object.fromEntries(rig);
  }

  function findGaze() {
    if (hasLookAt) return GAZE_RIG;
    return findPart(PARTS.gaze) ?? (hasEyes ? GAZE_RIG : {});
  }

  return {
    mouth: findPart(PARTS.mouth),
    alive: { ...findPart(PARTS.blinks), ...findGaze(), ...findPart(PARTS.brows) },
  };
}

/** Return the weight of each of a rig's shapes, from 0 to 1, and the gaze, from -1 to 1. */
export function applyRig(rig, channels) {
  const weights = Object.entries(rig).map(([name, terms]) => {
    const min = name in GAZE_RIG ? -1 : 0;
    return [name, Math.min(Math.max(sumTerms(terms, channels), min), 1)];
  });
  return Object.fromEntries(weights);
}

function sumTerms(terms, channels) {
  let sum = 0;
  for (const [term, gain] of Object.entries(terms)) {
    let product = 1;
    for (const factor of term.split("*")) product *= channels[factor.trim()] ?? 0;
    sum += gain * product;
  }
  return sum;
}

// Return a function that searches `names`. It takes lists of keys, the best list first, and returns the
// names that match the first list that any do, or undefined.
function createMatcher(names) {
  const entries = names.map((name) => ({ name, keys: keysOf(name) }));
  return (choices) => {
    for (const wanted of choices) {
      const matches = entries.filter(({ keys }) => keys.some((key) => wanted.includes(key)));
      if (matches.length) return matches.map(({ name }) => name);
    }
    return undefined;
  };
}

// Return the normalised forms under which a name is matched, as synface/animation/avatars/names.py does:
// without its namespace, whole, and without any number of its first words.
function keysOf(name) {
  const normalised = name
    .slice(-MAX_NAME_LENGTH)
    .normalize("NFKC")
    .toLowerCase()
    .trim()
    .replace(BLENDER_COPY_NUMBER, "")
    .replace(SIDE_LETTER, (_, side) => (side === "l" ? " left" : " right"));
  const withoutNamespace = wordsOf(normalised.replace(NAMESPACE_PREFIX, "")).join("");
  const words = wordsOf(normalised);
  const suffixes = words.map((_, start) => words.slice(start).join(""));
  const distinctive = suffixes.filter((suffix, start) => start === 0 || suffix.length >= MIN_SUFFIX_LENGTH);
  return [withoutNamespace, ...distinctive];
}

function wordsOf(text) {
  return text.match(/[\p{L}\p{N}]+/gu) ?? [];
}
