// Loads a VRM or a GLB with three.js, and moves its shapes and bones.

import { VRMLoaderPlugin, VRMUtils } from "@pixiv/three-vrm";
import * as THREE from "three";
import { MeshoptDecoder } from "three/addons/libs/meshopt_decoder.module.js";
import { DRACOLoader } from "three/addons/loaders/DRACOLoader.js";
import { GLTFLoader } from "three/addons/loaders/GLTFLoader.js";
import { KTX2Loader } from "three/addons/loaders/KTX2Loader.js";
import { findBones } from "./fit.js";
import { DEGREES, EYE_BONES } from "./names.js";

const FULL_TURN = THREE.MathUtils.degToRad(DEGREES);
const ARMS_OUT = 0.3; // the sine of a hanging arm's angle from the body

export async function loadModel(bytes, renderer) {
  const gltf = await parse(bytes, renderer), { scene, userData: { vrm } } = gltf;
  if (vrm) {
    VRMUtils.rotateVRM0(vrm);
    vrm.humanoid.autoUpdateHumanBones = false; // the bones themselves are turned, as in a GLB
  }
  scene.traverse((part) => (part.frustumCulled = false)); // a skinned mesh's bounds are stale
  scene.updateMatrixWorld(true);
  const bones = bonesOf(gltf), targets = targetsOf(gltf), weights = new Map();
  const expressions = (vrm?.expressionManager?.expressions ?? []).filter(({ binds }) => binds.length)
    .map(({ expressionName }) => expressionName);
  for (const side of ["left", "right"]) lowerArm(bones[`${side}UpperArm`]);
  const [turnHead, ...turnEyes] = [bones.head, bones.leftEye, bones.rightEye].map(turner);
  scene.updateMatrixWorld(true);
  vrm?.springBoneManager?.reset();
  const hasEyes = Boolean(bones.leftEye && bones.rightEye);
  const byExpression = vrm?.lookAt?.applier.constructor.type === "expression";
  const hasLookAt = Boolean(vrm?.lookAt) && (byExpression ? expressions.includes("lookLeft") : hasEyes);

  // A VRM moves its eyes by its own ranges. three-vrm counts a pitch downwards.
  function gaze(yaw, pitch) {
    if (hasLookAt) Object.assign(vrm.lookAt, { yaw: DEGREES * yaw, pitch: -DEGREES * pitch });
    else for (const turn of turnEyes) turn(EYE_BONES * yaw, EYE_BONES * pitch);
  }

  return {
    scene, vrm, head: bones.head,
    shapes: { targets: [...targets.keys()], expressions, hasEyes, hasLookAt },
    // Shapes that `moved` does not name are left as they are.
    show(moved) {
      for (const [name, weight] of Object.entries(moved)) {
        if (expressions.includes(name)) vrm.expressionManager.setValue(name, weight);
        else if (targets.has(name)) weights.set(name, weight);
      }
      if ("headYaw" in moved) turnHead(moved.headYaw, moved.headPitch, moved.headRoll);
      if ("gazeYaw" in moved) gaze(moved.gazeYaw, moved.gazePitch ?? 0);
    },
    update(seconds) {
      vrm?.update(seconds); // which clears the morph targets of all its expressions
      for (const [name, weight] of weights) for (const [mesh, n] of targets.get(name)) mesh.morphTargetInfluences[n] = weight;
    },
    dispose: () => VRMUtils.deepDispose(scene),
  };
}

async function parse(bytes, renderer) {
  if (new TextDecoder().decode(bytes.slice(0, 4)) !== "glTF") throw new Error("it is not a .vrm or a .glb");
  const draco = new DRACOLoader(), ktx2 = new KTX2Loader().detectSupport(renderer);
  const loader = new GLTFLoader().setDRACOLoader(draco).setKTX2Loader(ktx2).setMeshoptDecoder(MeshoptDecoder);
  loader.register((parser) => {
    const outside = [...(parser.json.buffers ?? []), ...(parser.json.images ?? [])].find(({ uri }) => !/^data:/.test(uri ?? "data:"));
    if (outside) throw new Error(`it needs another file, ${outside.uri}; export it with everything embedded`);
    return new VRMLoaderPlugin(parser);
  });
  try {
    return await loader.parseAsync(bytes, "");
  } catch (error) {
    throw /^it /.test(error.message) ? error : new Error(`it is damaged (${error.message ?? error.error})`);
  } finally {
    draco.dispose();
    ktx2.dispose();
  }
}

// Each name's [mesh, index] pairs. The names are those of synface/animation/avatars/model.py.
function targetsOf({ scene, parser }) {
  const targets = new Map();
  scene.traverse((mesh) => {
    const number = parser.associations.get(mesh)?.meshes, source = parser.json.meshes?.[number];
    const names = source?.extras?.targetNames ?? source?.primitives[0].extras?.targetNames ?? [];
    (source && mesh.morphTargetInfluences)?.forEach((_, n) => {
      const name = String(names[n] ?? "") || `${number}#${n}`;
      targets.set(name, [...(targets.get(name) ?? []), [mesh, n]]);
    });
  });
  return targets;
}

function bonesOf({ scene, userData: { vrm } }) {
  const nodes = [];
  scene.traverse((node) => !node.isMesh && nodes[node.isBone ? "unshift" : "push"](node));
  const names = nodes.map((node) => node.userData.name ?? node.name);
  const node = ([bone, name]) => [bone, vrm ? vrm.humanoid.getRawBoneNode(bone) : nodes[names.indexOf(name)]];
  return Object.fromEntries(findBones(names).map(node));
}

// A function that sets a bone to its rest, turned in the axes that the world has now.
function rotator(bone) {
  const above = bone.parent.getWorldQuaternion(new THREE.Quaternion()), rest = bone.quaternion.clone();
  return (turn) => bone.quaternion.copy(above).invert().multiply(turn).multiply(above).multiply(rest);
}

function turner(bone) {
  const rotate = bone && rotator(bone);
  return (yaw, pitch = 0, roll = 0) => {
    const angles = new THREE.Euler(-FULL_TURN * pitch, FULL_TURN * yaw, -FULL_TURN * roll, "YXZ");
    rotate?.(new THREE.Quaternion().setFromEuler(angles));
  };
}

function lowerArm(bone) {
  const place = (node) => node.getWorldPosition(new THREE.Vector3());
  const [along] = (bone?.children ?? []).map((child) => place(child).sub(place(bone))).sort((a, b) => b.length() - a.length());
  if (!along || !(Math.abs(along.normalize().x) > ARMS_OUT)) return;
  const down = new THREE.Vector3(ARMS_OUT * Math.sign(along.x), -1, along.z / 2).normalize();
  rotator(bone)(new THREE.Quaternion().setFromUnitVectors(along, down));
}
