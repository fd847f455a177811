// Sets a loaded model's shapes, which are its morph targets and its VRM expressions, by name.
//
// A shape's weight is the sum of what the rig gives it and its share of the expression that is showing.

import { MIN_VISIBLE_SHARE } from "./names.js";

const BLEND_SECONDS = 0.25; // for an expression to come or go

/**
 * Take control of the shapes of a glTF that three.js has loaded.
 *
 * @returns An object with these members:
 * - `inventory` has the names of the morph `targets`, of the `expressions`, and of those that are `binary`.
 *   Its Map `reaches` says how far each moves a vertex, as `Shape.reach` does in Python.
 * - `set(weights)` sets the rig's weights. Shapes that were never named are left alone.
 * - `express(mixture, parts)` blends into an expression, given as the weight of each shape. `parts` lists
 *   the rig's shapes for the `mouth` and the `blinks`, which a VRM's expression may override.
 * - `update(seconds)` applies all that, and advances a VRM's hair and clothes.
 */
export function createShapes(gltf) {
  const { vrm } = gltf.userData;
  const manager = vrm?.expressionManager;
  const targets = morphTargetsOf(gltf);
  const working = (manager?.expressions ?? []).filter(({ binds }) => binds.length);
  const expressions = new Map(working.map((expression) => [expression.expressionName, expression]));
  const rigWeights = new Map();
  const blends = new Map(); // for each shape of an expression: its `weight` now, `goal` and `speed`
  let rigParts = { mouth: [], blinks: [] };

  function set(weights) {
    for (const [name, weight] of Object.entries(weights)) {
      if (expressions.has(name) || targets.has(name)) rigWeights.set(name, weight);
    }
  }

  function express(mixture, parts) {
    rigParts = parts;
    for (const name of new Set([...blends.keys(), ...Object.keys(mixture)])) {
      const weight = blends.get(name)?.weight ?? 0;
      const goal = mixture[name] ?? 0;
      blends.set(name, { weight, goal, speed: Math.abs(goal - weight) / BLEND_SECONDS });
    }
  }

  function advanceBlends(seconds) {
    for (const blend of blends.values()) {
      const step = blend.speed * seconds;
      blend.weight += Math.min(Math.max(blend.goal - blend.weight, -step), step);
    }
  }

  // three-vrm applies the overrides to its own presets, so only the rig's other shapes are scaled here.
  function overrideFactor(name) {
    if (!manager) return 1;
    const isPreset = [...manager.mouthExpressionNames, ...manager.blinkExpressionNames].includes(name);
    if (isPreset && expressions.has(name)) return 1;
    let factor = 1;
    for (const expression of expressions.values()) {
      if (rigParts.mouth.includes(name)) factor -= expression.overrideMouthAmount;
      if (rigParts.blinks.includes(name)) factor -= expression.overrideBlinkAmount;
    }
    return Math.max(factor, 0);
  }

  function weightOf(name, restWeight = 0) {
    const fromRig = rigWeights.has(name) ? rigWeights.get(name) * overrideFactor(name) : restWeight;
    return Math.min(fromRig + (blends.get(name)?.weight ?? 0), 1);
  }

  function update(seconds) {
    advanceBlends(seconds);
    const names = [...new Set([...blends.keys(), ...rigWeights.keys()])];
    const targetNames = names.filter((name) => !expressions.has(name));
    for (const name of names) {
      if (expressions.has(name)) manager.setValue(name, weightOf(name));
    }
    // A VRM's expressions may move the same morph targets, and what they set is added to.
    for (const name of targetNames) {
      for (const { mesh, index } of targets.get(name)) mesh.morphTargetInfluences[index] = 0;
    }
    vrm?.update(seconds);
    for (const name of targetNames) {
      for (const { mesh, index, restWeight } of targets.get(name)) {
        mesh.morphTargetInfluences[index] += weightOf(name, restWeight);
      }
    }
  }

  const inventory = {
    targets: [...targets.keys()],
    expressions: [...expressions.keys()],
    binary: working.filter(({ isBinary }) => isBinary).map(({ expressionName }) => expressionName),
    reaches: measureReaches(targets, expressions),
  };
  return { inventory, set, express, update };
}

// Map the name of each morph target to a list of { mesh, index, restWeight }, since several meshes may share
// a name. They are named as in synface/animation/avatars/model.py, where one with no name is MESH#INDEX.
function morphTargetsOf({ scene, parser }) {
  const targets = new Map();
  scene.traverse((mesh) => {
    const meshNumber = parser.associations.get(mesh)?.meshes;
    const definition = parser.json.meshes?.[meshNumber];
    if (!definition || !mesh.morphTargetInfluences) return;
    const names = targetNamesOf(definition, parser.json.accessors);
    mesh.morphTargetInfluences.forEach((restWeight, index) => {
      const name = String(names[index] ?? "") || `${meshNumber}#${index}`;
      if (!targets.has(name)) targets.set(name, []);
      targets.get(name).push({ mesh, index, restWeight });
    });
  });
  return targets;
}

function targetNamesOf({ extras, primitives: [first] }, accessors) {
  const listed = [extras?.targetNames, first.extras?.targetNames].find((names) => names?.length);
  return listed ?? (first.targets ?? []).map(({ POSITION }) => accessors[POSITION]?.name);
}

// Return a Map of how far each shape moves the vertex that it moves most, or null if it changes no geometry.
function measureReaches(targets, expressions) {
  const reaches = new Map();
  for (const [name, places] of targets) {
    reaches.set(name, Math.max(...places.map(({ mesh, index }) => reachOf(mesh, index))));
  }
  for (const [name, { binds }] of expressions) {
    const moves = binds.flatMap(({ primitives, index, weight }) => {
      return (primitives ?? []).map((mesh) => Math.abs(weight) * reachOf(mesh, index));
    });
    reaches.set(name, moves.length ? Math.max(...moves) : null);
  }
  return reaches;
}

function reachOf({ geometry }, index) {
  const moves = geometry.morphAttributes.position?.[index];
  if (!moves || moves === geometry.attributes.position) return 0; // the target has no positions
  let reach = 0;
  for (let vertex = 0; vertex < moves.count; vertex += 1) {
    for (const axis of [0, 1, 2]) reach = Math.max(reach, Math.abs(moves.getComponent(vertex, axis)));
  }
  const { min, max } = geometry.boundingBox;
  const longestSide = Math.max(max.x - min.x, max.y - min.y, max.z - min.z);
  return reach > MIN_VISIBLE_SHARE * longestSide ? reach : 0;
}
