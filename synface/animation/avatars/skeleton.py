"""Turns a frame's head, gaze and jaw into rotations of a model's own bones."""

import numpy as np

from synface._support.arrays import Doubles
from synface.animation.avatars.avatar import Avatar
from synface.animation.avatars.glb import Json, node_parents
from synface.animation.avatars.mouth import JAW_CONTROL, JAW_DEGREES
from synface.animation.face.rotations import (
    IDENTITY,
    Quaternion,
    from_degrees,
    gaze_degrees,
    head_rotation,
    inverse,
    multiply,
)
from synface.animation.lips.frames import Frame


class Skeleton:
    """The bones of an avatar that synface turns, as far as it has them.

    Args:
        avatar: The model and its rig.
        is_alive: Whether to take the head, and the eyes if the gaze turns them.
        has_jaw: Whether to take the jaw, if the rig turns it. Frames must then be of that rig.

    Attributes:
        model: The avatar's model.
        nodes: The index of each bone's node, by the bone's VRM name.
        rest: Each bone's `translation`, `rotation` and `scale` at rest, relative to its parent.
    """

    def __init__(self, avatar: Avatar, is_alive: bool = True, has_jaw: bool = False) -> None:
        model = avatar.model
        document = model.glb.json
        wanted = []
        if is_alive:
            wanted += ["head", "leftEye", "rightEye"] if avatar.turns_eyes else ["head"]
        if has_jaw and JAW_CONTROL in avatar.rig.weights:
            wanted.append("jaw")
        self.model = model
        self.nodes = {bone: model.bones[bone] for bone in wanted if bone in model.bones}
        self.rest: dict[str, dict[str, list[float]]] = {}
        # The rotations at rest, in the world's axes, of each bone's parent and of the bone itself.
        self._parent_rotations: dict[str, Quaternion] = {}
        self._own_rotations: dict[str, Quaternion] = {}
        parents = node_parents(document)
        for bone, node in self.nodes.items():
            self.rest[bone] = _local_transform(document["nodes"][node])
            self._parent_rotations[bone] = _world_rotation(document, parents, parents.get(node))
            self._own_rotations[bone] = _world_rotation(document, parents, node)

    def rotations(self, frame: Frame) -> dict[str, Quaternion]:
        """Return each bone's rotation from its parent, with its rest rotation included."""
        rotations = {}
        for bone in self.nodes:
            if bone == "head":
                x, y, z, w = head_rotation(frame)
            elif bone == "jaw":
                x, y, z, w = from_degrees(0, -JAW_DEGREES * frame.weights[JAW_CONTROL])
            else:
                yaw, pitch = self.model.look_at.eye_degrees(bone, *gaze_degrees(frame))
                x, y, z, w = from_degrees(yaw, pitch)
            turn = (-x, y, -z, w) if self.model.vrm == 0 else (x, y, z, w)  # VRM 0 faces along -z
            in_world = multiply(turn, self._own_rotations[bone])
            rotations[bone] = multiply(inverse(self._parent_rotations[bone]), in_world)
        return rotations


def _world_rotation(document: Json, parents: dict[int, int], node: int | None) -> Quaternion:
    """Return a node's rotation at rest combined with its ancestors'. None is the world itself."""
    total = IDENTITY
    while node is not None:
        x, y, z, w = _local_transform(document["nodes"][node])["rotation"]
        total = multiply((x, y, z, w), total)
        node = parents.get(node)
    return total


def _local_transform(node: Json) -> dict[str, list[float]]:
    """Return a node's `translation`, `rotation` and `scale`.

    A node may have a `matrix` instead. That is decomposed, since glTF cannot animate one.
    """
    if "matrix" not in node:
        defaults = {"translation": [0, 0, 0], "rotation": [0, 0, 0, 1], "scale": [1, 1, 1]}
        return {key: node.get(key, default) for key, default in defaults.items()}
    columns = np.reshape(node["matrix"], (4, 4))  # glTF stores a matrix column by column
    axes = columns[:3, :3]
    handedness = np.sign(np.linalg.det(columns)) or 1  # a mirror becomes a negative scale in x
    scale = np.linalg.norm(axes, axis=1) * [handedness, 1, 1]
    unit_axes = axes / np.where(scale, scale, 1)[:, None]
    return {
        "translation": columns[3, :3].tolist(),
        "rotation": _quaternion_of(unit_axes).tolist(),
        "scale": scale.tolist(),
    }


def _quaternion_of(axes: Doubles) -> Doubles:
    """Return the unit quaternion (x, y, z, w) that turns the x, y and z axes into these rows."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = axes
    # Each row is the quaternion times one of its own components; the largest is the most exact.
    candidates = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, yz - zy],
            [xy + yx, 1 - xx + yy - zz, yz + zy, zx - xz],
            [xz + zx, yz + zy, 1 - xx - yy + zz, xy - yx],
            [yz - zy, zx - xz, xy - yx, 1 + xx + yy + zz],
        ]
    )
    best = candidates[candidates.diagonal().argmax()]
    return best / np.linalg.norm(best)
