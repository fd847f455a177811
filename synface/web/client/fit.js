// Finds out how to move a 3D model from its shapes and bones, where no Python sees the model.
//
// It mirrors synface/animation/avatars/, and uses the same tables, which names.js holds.
// A model's "shapes" are its morph targets and its VRM expressions. A "rig" maps the name of each shape to
// the terms that are summed for its weight, such as `{ rounding: 0.9, "rounding*opening": -0.7 }`.

import { BONES, JAW, MIN_EXCLUSIVE_WEIGHT, MIN_OPENING_SHARE, PARTS, SINGLE_SHAPE_TERMS } from "./names.js";

const MAX_NAME_LENGTH = 200;
const MIN_SUFFIX_LENGTH = 7; // a name of this many letters is recognised after any prefix
const BLENDER_COPY_NUMBER = /\.\d{3}$/;
const SIDE_LETTER = /[._ -]([lr])$/;
const NAMESPACE_PREFIX = /.*(?:[.:|]|__)|^mixamorig/g;
const GAZE_RIG = { gazeYaw: { gaze_yaw: 1 }, gazePitch: { gaze_pitch: 1 } }; // turns the eyes, with no shapes
const RANKS = { opens: 0, needsJaw: 1, jawAlone: 2, hardlyOpens: 3 }; // as `Rank` in mouth.py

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
 * Find the rigs for a model.
 *
 * @param {object} shapes The `shapes` of `loadModel`.
 * @param {string | null} [mouthShapes] The id of the set to take for the mouth, or the name of one shape.
 *   By default, it is the set that opens the mouth best.
 * @returns `mouth`, a rig that is undefined if there is no such mouth; `exclusive`, those of its shapes that
 *   can only be on or off; and `alive`, a rig for the blinks, the gaze and the brows.
 */
export function findRig(shapes, mouthShapes = null) {
  const matchExpressions = createMatcher(shapes.expressions);
  const matchTargets = createMatcher(shapes.targets);
  const findShapes = (choices) => matchExpressions(choices) ?? matchTargets(choices) ?? [];
  const findPart = (conventions) => findMatches(conventions, findShapes).map(rigOf)[0];

  function findGaze() {
    if (shapes.hasLookAt) return GAZE_RIG;
    return findPart(PARTS.gaze) ?? (shapes.hasEyes ? GAZE_RIG : {});
  }

  const sets = rankMouthSets(findMatches(PARTS.mouth, findShapes), shapes);
  let mouth = sets.find(({ id }) => mouthShapes === null || id === mouthShapes)?.rig;
  if (!mouth && shapes.reaches.has(mouthShapes)) mouth = { [mouthShapes]: SINGLE_SHAPE_TERMS };
  return {
    mouth,
    exclusive: Object.keys(mouth ?? {}).filter((name) => shapes.binary.includes(name)),
    alive: { ...findPart(PARTS.blinks), ...findGaze(), ...findPart(PARTS.brows) },
  };
}

/**
 * Return the weight of each of a rig's shapes, from 0 to 1, and the gaze, from -1 to 1.
 *
 * Of the shapes in `exclusive`, the strongest gets 1 unless it is faint, and the others get 0.
 */
export function applyRig(rig, channels, exclusive = []) {
  const entries = Object.entries(rig).map(([name, terms]) => {
    const min = name in GAZE_RIG ? -1 : 0;
    return [name, Math.min(Math.max(sumTerms(terms, channels), min), 1)];
  });
  const weights = Object.fromEntries(entries);
  const greatest = Math.max(...exclusive.map((name) => weights[name]));
  const strongest = exclusive.find((name) => weights[name] === greatest && greatest > MIN_EXCLUSIVE_WEIGHT);
  for (const name of exclusive) weights[name] = Number(name === strongest);
  return weights;
}

// Return each naming convention that fits, with a Map `found` of the model's shapes for each control.
function findMatches(conventions, findShapes) {
  const matches = conventions.map((convention) => {
    const entries = Object.entries(convention.keys).map(([control, keys]) => [control, findShapes(keys)]);
    return { ...convention, found: new Map(entries.filter(([, names]) => names.length)) };
  });
  return matches.filter(({ needs, found }) => needs.every((group) => group.some((name) => found.has(name))));
}

// Give each matched shape the terms of its control, and of any missing one that it stands in for.
function rigOf({ weights, standIns, found }) {
  const termsOf = new Map([...found.keys()].map((control) => [control, { ...weights[control] }]));
  for (const [missing, gains] of Object.entries(standIns)) {
    const control = Object.keys(gains).find((name) => found.has(name));
    if (!control || found.has(missing)) continue;
    const terms = termsOf.get(control);
    for (const [term, gain] of Object.entries(weights[missing])) {
      terms[term] = (terms[term] ?? 0) + gains[control] * gain;
    }
  }
  const entries = [...found].flatMap(([control, names]) => names.map((name) => [name, termsOf.get(control)]));
  return Object.fromEntries(entries);
}

// Return the `id` and `rig` of each way to move the mouth, the one that opens it best first.
function rankMouthSets(allMatches, { reaches, hasJaw }) {
  const namesOf = ({ found }) => [...found.values()].flat();
  const lipsOnly = new Set(allMatches.filter(({ isLipsOnly }) => isLipsOnly).flatMap(namesOf));
  const addsShapes = (match) => match.isLipsOnly || namesOf(match).some((name) => !lipsOnly.has(name));
  const matches = allMatches.filter(addsShapes);
  const names = matches.flatMap(namesOf);
  const furthest = Math.max(0, ...names.map((name) => reaches.get(name) ?? 0));
  const isOpener = (name) => (reaches.get(name) ?? Infinity) > MIN_OPENING_SHARE * furthest;
  const jawRig = { [JAW.control]: JAW.terms };

  function makeSet(match) {
    const { id, opens, found, isLipsOnly } = match;
    const rig = rigOf(match);
    if (opens.some((control) => found.get(control)?.some(isOpener))) return { id, rig, rank: RANKS.opens };
    if (!hasJaw) return { id, rig, rank: RANKS.hardlyOpens };
    return { id, rig: { ...rig, ...jawRig }, rank: isLipsOnly ? RANKS.opens : RANKS.needsJaw };
  }

  const sets = matches.filter((match) => match === matches.find(({ id }) => id === match.id)).map(makeSet);
  if (hasJaw) sets.push({ id: "jaw", rig: jawRig, rank: RANKS.jawAlone });
  return sets.sort((a, b) => a.rank - b.rank);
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
