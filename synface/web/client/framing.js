// Works out where a 3D model's head is and how large, so that the camera can frame its head and shoulders.

import * as THREE from "three";

const MAX_VERTICES = 20_000; // that are sampled from each mesh
const MIN_FACE_MOVEMENT = 0.2; // as a share of the furthest that a mesh's morph targets move any vertex

/**
 * Measure a model from `loadModel`, in its own units. Throws if it has no visible geometry.
 *
 * @returns `headSize`, from the chin to the top, and the `height` and `centre` of the picture to take.
 */
export function measureFraming({ scene, head }) {
  const { whole, moving } = measureBounds(scene, !head);
  if (whole.isEmpty()) throw new Error("it has nothing to show");
  const centre = new THREE.Vector3();
  let chin;
  if (head) {
    head.getWorldPosition(centre);
    chin = centre.y - 0.2 * (whole.max.y - centre.y); // the head bone is a little above the chin
  } else {
    const face = moving.isEmpty() ? whole : moving;
    face.getCenter(centre);
    chin = face.min.y;
  }
  const minHeadSize = 0.04 * whole.max.distanceTo(whole.min);
  const headSize = Math.max(whole.max.y - chin, minHeadSize);
  const top = chin + 1.12 * headSize;
  const bottom = Math.max(chin - 0.6 * headSize, whole.min.y);
  if (!head) centre.z -= 0.3 * headSize; // the middle of the head is behind the face
  centre.y = (top + bottom) / 2;
  return { headSize, height: top - bottom, centre };
}

// Return the box around the `whole` model and, if asked, that around the vertices that are `moving` most
// under its morph targets. With no head bone, those are the best guess at the face.
function measureBounds(scene, findsMoving) {
  const whole = new THREE.Box3();
  const moving = new THREE.Box3();
  const point = new THREE.Vector3();
  scene.traverseVisible((node) => {
    const vertices = sampleVertices(node.geometry?.attributes.position?.count ?? 0);
    const morphs = node.geometry?.morphAttributes.position ?? [];
    const furthestMove = (vertex) => {
      return Math.max(0, ...morphs.map((morph) => point.fromBufferAttribute(morph, vertex).length()));
    };
    const moves = findsMoving ? vertices.map(furthestMove) : [];
    const minMove = MIN_FACE_MOVEMENT * Math.max(0, ...moves);
    vertices.forEach((vertex, index) => {
      if (node.isMesh) node.getVertexPosition(vertex, point);
      else point.set(0, 0, 0);
      node.localToWorld(point);
      whole.expandByPoint(point);
      if (findsMoving && moves[index] > minMove) moving.expandByPoint(point);
    });
  });
  return { whole, moving };
}

// Return the numbers of up to MAX_VERTICES evenly spaced vertices, out of `count`.
function sampleVertices(count) {
  const stride = Math.max(count / MAX_VERTICES, 1);
  return Array.from({ length: Math.min(count, MAX_VERTICES) }, (_, index) => Math.floor(index * stride));
}
