// Works out where a 3D model's head is and how large, so that the camera can frame its head and shoulders.

import * as THREE from "three";

const MAX_VERTICES = 20_000; // that are sampled from each mesh
const MIN_FACE_MOVEMENT = 0.2; // as a share of the furthest that a mesh's morph targets move any vertex
const MARGIN = 0.12; // around the head, as a share of its height
const MAX_HEAD_ASPECT = 1.5; // its width over its height, hair and ears included
const MIN_SHOULDER_WIDTH = 1.15; // in widths of the head
const MAX_NECK_LENGTH = 1.2; // in heights of the head; with no shoulders, as much below it is head too
const WIDENING_PASSES = 4;

/**
 * Measure a model from `loadModel`, in its own units. Throws if it has no visible geometry.
 *
 * @returns `headSize`, from the chin to the top; `headWidth`; and the `height` and `centre` of the picture
 *   to take.
 */
export function measureFraming({ scene, head }) {
  const { points, moving } = samplePoints(scene, !head);
  const whole = new THREE.Box3().setFromPoints(points);
  if (whole.isEmpty() || !(whole.max.distanceTo(whole.min) > 0)) throw new Error("it has nothing to show");
  const crown = whole.max.y;
  const centre = new THREE.Vector3();
  let chin;
  if (head) {
    head.getWorldPosition(centre);
    chin = centre.y - 0.2 * (crown - centre.y); // the head bone is a little above the chin
  } else {
    const face = moving.isEmpty() ? whole : moving;
    face.getCenter(centre);
    chin = face.min.y;
  }
  const minHeadSize = 0.04 * whole.max.distanceTo(whole.min);
  chin = Math.min(Math.max(chin, whole.min.y), crown - minHeadSize);

  // A head that seems very wide has no neck, and goes on below its bone.
  let headWidth = 0;
  for (let pass = 0; pass < WIDENING_PASSES; pass += 1) {
    headWidth = widthAbove(points, chin + 0.3 * (crown - chin), centre.x);
    chin = Math.min(chin, Math.max(crown - headWidth / MAX_HEAD_ASPECT, whole.min.y));
  }

  const hasShoulders = widthAbove(points, -Infinity, centre.x) > MIN_SHOULDER_WIDTH * headWidth;
  const hasBody = whole.min.y < chin - (hasShoulders ? MARGIN : MAX_NECK_LENGTH) * (crown - chin);
  if (!hasBody) chin = Math.min(chin, whole.min.y);

  const headSize = crown - chin;
  const top = crown + MARGIN * headSize;
  const bottom = hasBody ? Math.max(chin - 0.6 * headSize, whole.min.y) : chin - MARGIN * headSize;
  if (!head) centre.z -= 0.3 * headSize; // the middle of the head is behind the face
  centre.y = (top + bottom) / 2;
  return { headSize, headWidth, height: top - bottom, centre };
}

// Return the width of a picture that is centred on `centreX`, and holds all the points above `y`.
function widthAbove(points, y, centreX) {
  let reach = 0;
  for (const point of points) {
    if (point.y > y) reach = Math.max(reach, Math.abs(point.x - centreX));
  }
  return 2 * reach;
}

// Return some of the model's `points` and, if asked, the box around those that are `moving` most under its
// morph targets. With no head bone, those are the best guess at the face.
function samplePoints(scene, findsMoving) {
  const points = [];
  const moving = new THREE.Box3();
  const move = new THREE.Vector3();
  scene.traverseVisible((node) => {
    const vertices = sampleVertices(node.geometry?.attributes.position?.count ?? 0);
    const morphs = node.geometry?.morphAttributes.position ?? [];
    const furthestMove = (vertex) => {
      return Math.max(0, ...morphs.map((morph) => move.fromBufferAttribute(morph, vertex).length()));
    };
    const moves = findsMoving ? vertices.map(furthestMove) : [];
    const minMove = MIN_FACE_MOVEMENT * Math.max(0, ...moves);
    vertices.forEach((vertex, index) => {
      const point = new THREE.Vector3();
      if (node.isMesh) node.getVertexPosition(vertex, point);
      points.push(node.localToWorld(point));
      if (findsMoving && moves[index] > minMove) moving.expandByPoint(point);
    });
  });
  return { points, moving };
}

// Return the numbers of up to MAX_VERTICES evenly spaced vertices, out of `count`.
function sampleVertices(count) {
  const stride = Math.max(count / MAX_VERTICES, 1);
  return Array.from({ length: Math.min(count, MAX_VERTICES) }, (_, index) => Math.floor(index * stride));
}
