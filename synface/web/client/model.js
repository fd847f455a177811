// Loads a VRM or a GLB with three.js, and moves its shapes and bones.

import { VRMLoaderPlugin, VRMRequiredHumanBoneName, VRMUtils } from "@pixiv/three-vrm";
import * as THREE from "three";
import { MeshoptDecoder } from "three/addons/libs/meshopt_decoder.module.js";
import { DRACOLoader } from "three/addons/loaders/DRACOLoader.js";
import { GLTFLoader } from "three/addons/loaders/GLTFLoader.js";
import { KTX2Loader } from "three/addons/loaders/KTX2Loader.js";
import { findBones } from "./fit.js";
import { DEGREES, EYE_BONES, JAW } from "./names.js";
import { createShapes } from "./shapes.js";

// Turns of the head and the gaze run from -1 to 1, where 1 is DEGREES. Eye bones turn by the share EYE_BONES.
const RADIANS_PER_UNIT = THREE.MathUtils.degToRad(DEGREES);
const HANGING_ARM_SINE = 0.3; // of a hanging arm's angle from the body

/**
 * @typedef {object} Model
 * @property {THREE.Object3D} scene
 * @property {object} [vrm] What three-vrm made of it, if it is a VRM.
 * @property {THREE.Object3D} [head] Its head bone, if one was found.
 * @property {object} shapes The `inventory` of shapes.js, and whether it `hasJaw` and `hasEyes` that are
 *   bones, and `hasLookAt`, which is a VRM's own way to move the eyes.
 * @property {boolean} hasLostTextures Whether any of its textures could not be decoded.
 * @property {(weights: object) => void} show Sets shapes by name, and takes `headYaw`, `headPitch`,
 *   `headRoll`, `gazeYaw`, `gazePitch` and `jawBone`. Shapes that are not named are left as they are.
 * @property {(mixture: object, parts: object) => void} express Blends into an expression; see shapes.js.
 * @property {(seconds: number) => void} update Applies the weights, and advances a VRM's hair and clothes.
 * @property {() => void} dispose
 */

/**
 * Load a model, and lower its arms if they are held out.
 *
 * @param {ArrayBuffer} bytes A .vrm or a .glb, with everything embedded.
 * @param {THREE.WebGLRenderer} renderer Decides the format into which compressed textures are decoded.
 * @returns {Promise<Model>} Rejects with a message for the user if the file cannot be used.
 */
export async function loadModel(bytes, renderer) {
  const gltf = await parseGlb(bytes, renderer);
  const { scene } = gltf;
  const { vrm } = gltf.userData;
  if (vrm) {
    VRMUtils.rotateVRM0(vrm);
    vrm.humanoid.autoUpdateHumanBones = false; // the bones themselves are turned, as in a GLB
  }
  scene.traverse((node) => {
    node.frustumCulled = false; // a skinned mesh's bounds are stale
  });
  scene.updateMatrixWorld(true);

  const bones = bonesOf(gltf);
  lowerArm(bones.leftUpperArm);
  lowerArm(bones.rightUpperArm);
  const turnHead = createTurner(bones.head);
  const turnJaw = createTurner(bones.jaw);
  const eyeTurners = [createTurner(bones.leftEye), createTurner(bones.rightEye)];
  scene.updateMatrixWorld(true);
  vrm?.springBoneManager?.reset();

  const shapes = createShapes(gltf);
  const hasEyes = Boolean(bones.leftEye && bones.rightEye);
  const hasLookAt = hasWorkingLookAt(vrm, shapes.inventory.expressions, hasEyes);
  const textures = await Promise.all(Object.values(gltf.parser.textureCache));

  function turnEyes(yaw, pitch) {
    if (hasLookAt) {
      // A VRM moves its eyes by its own ranges. three-vrm counts a pitch downwards.
      vrm.lookAt.yaw = DEGREES * yaw;
      vrm.lookAt.pitch = -DEGREES * pitch;
    } else {
      for (const turnEye of eyeTurners) turnEye(EYE_BONES * yaw, EYE_BONES * pitch);
    }
  }

  function show(weights) {
    shapes.set(weights);
    if (JAW.control in weights) turnJaw(0, (-JAW.degrees / DEGREES) * weights[JAW.control]);
    if ("headYaw" in weights) turnHead(weights.headYaw, weights.headPitch, weights.headRoll);
    if ("gazeYaw" in weights) turnEyes(weights.gazeYaw, weights.gazePitch ?? 0);
  }

  return {
    scene,
    vrm,
    head: bones.head,
    shapes: { ...shapes.inventory, hasJaw: Boolean(bones.jaw), hasEyes, hasLookAt },
    hasLostTextures: textures.includes(null),
    show,
    express: shapes.express,
    update: shapes.update,
    dispose: () => VRMUtils.deepDispose(scene),
  };
}

async function parseGlb(bytes, renderer) {
  const magic = new TextDecoder().decode(bytes.slice(0, 4));
  if (magic !== "glTF") throw new Error("it is not a .vrm or a .glb");
  const draco = new DRACOLoader();
  const ktx2 = new KTX2Loader().detectSupport(renderer);
  const loader = new GLTFLoader().setDRACOLoader(draco).setKTX2Loader(ktx2).setMeshoptDecoder(MeshoptDecoder);
  loader.register((parser) => {
    refuseExternalFiles(parser.json);
    addMissingBones(parser.json);
    return new VRMLoaderPlugin(parser);
  });
  try {
    return await loader.parseAsync(bytes, "");
  } catch (error) {
    const isOurMessage = /^it /.test(error.message);
    throw isOurMessage ? error : new Error(`it is damaged (${error.message ?? error.error})`);
  } finally {
    draco.dispose();
    ktx2.dispose();
  }
}

// Throw if a glTF document would make the loader fetch anything.
function refuseExternalFiles({ buffers, images }) {
  const resources = [...(buffers ?? []), ...(images ?? [])];
  const external = resources.find(({ uri }) => !/^data:/.test(uri ?? "data:"));
  if (external) throw new Error(`it needs another file, ${external.uri}; export it with everything embedded`);
}

// three-vrm refuses a VRM that lacks a limb, as a bust may. Give it an empty node for each, off the scene.
function addMissingBones({ extensions, nodes }) {
  const addNode = () => nodes.push({}) - 1;
  const vrm1Bones = extensions?.VRMC_vrm?.humanoid?.humanBones;
  const vrm0Bones = extensions?.VRM?.humanoid?.humanBones;
  for (const bone of Object.values(VRMRequiredHumanBoneName)) {
    if (vrm1Bones) vrm1Bones[bone] ??= { node: addNode() };
    else if (vrm0Bones?.every((entry) => entry.bone !== bone)) vrm0Bones.push({ bone, node: addNode() });
  }
}

// A VRM's look-at works either by expressions or by bones, and the model may lack those.
function hasWorkingLookAt(vrm, expressions, hasEyes) {
  if (!vrm?.lookAt) return false;
  const usesExpressions = vrm.lookAt.applier.constructor.type === "expression";
  return usesExpressions ? expressions.includes("lookLeft") : hasEyes;
}

// Return the nodes that synface turns, under VRM's names for them. A VRM says which they are.
// In a GLB they are found by name, and a true bone is preferred to another node.
function bonesOf({ scene, userData: { vrm } }) {
  const nodes = [];
  scene.traverse((node) => {
    if (node.isMesh) return;
    if (node.isBone) nodes.unshift(node);
    else nodes.push(node);
  });
  const names = nodes.map((node) => node.userData.name ?? node.name);
  const bones = {};
  for (const [bone, name] of findBones(names)) {
    const node = vrm ? vrm.humanoid.getRawBoneNode(bone) : nodes[names.indexOf(name)];
    if (node?.parent) bones[bone] = node;
  }
  return bones;
}

// Return a function that sets a bone to its present rotation plus a quaternion, given in the world's axes.
function createRotator(bone) {
  const parent = bone.parent.getWorldQuaternion(new THREE.Quaternion());
  const rest = bone.quaternion.clone();
  return (turn) => bone.quaternion.copy(parent).invert().multiply(turn).multiply(parent).multiply(rest);
}

// Return a function that turns a bone by a yaw, a pitch and a roll, or does nothing if there is no bone.
function createTurner(bone) {
  if (!bone) return () => {};
  const rotate = createRotator(bone);
  return (yaw, pitch = 0, roll = 0) => {
    const aboutX = -RADIANS_PER_UNIT * pitch;
    const aboutY = RADIANS_PER_UNIT * yaw;
    const aboutZ = -RADIANS_PER_UNIT * roll;
    rotate(new THREE.Quaternion().setFromEuler(new THREE.Euler(aboutX, aboutY, aboutZ, "YXZ")));
  };
}

// Let an upper arm hang, if it is held out as in a T-pose. It points towards its furthest child.
function lowerArm(bone) {
  if (!bone?.children.length) return;
  const positionOf = (node) => node.getWorldPosition(new THREE.Vector3());
  const offsets = bone.children.map((child) => positionOf(child).sub(positionOf(bone)));
  offsets.sort((a, b) => b.length() - a.length());
  const direction = offsets[0].normalize();
  const isHeldOut = Math.abs(direction.x) > HANGING_ARM_SINE;
  if (!isHeldOut) return;
  const hanging = new THREE.Vector3(HANGING_ARM_SINE * Math.sign(direction.x), -1, direction.z / 2);
  const rotate = createRotator(bone);
  rotate(new THREE.Quaternion().setFromUnitVectors(direction, hanging.normalize()));
}
