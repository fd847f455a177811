"""A model's bones at rest, and how to turn one."""

import numpy as np

from synface.animation.avatars.glb import Json, parents
from synface.animation.avatars.mouth import Avatar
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


def split_matrix(node: Json) -> dict[str, list[float]]:
    """Its translation, rotation and scale. Only those can be animated."""
    if "matrix" not in node:
        usual = {"translation": [0, 0, 0], "rotation": [0, 0, 0, 1], "scale": [1, 1, 1]}
        return {key: node.get(key, value) for key, value in usual.items()}
    columns = np.reshape(node["matrix"], (4, 4))
    scale = np.linalg.norm(columns[:3, :3], axis=1) * [np.sign(np.linalg.det(columns)) or 1, 1, 1]
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = columns[:3, :3] / np.where(scale, scale, 1)[:, None]
    # Each row is the quaternion times one of its own parts; the largest is the most exact.
    rows = np.array([
        [1 + xx - yy - zz, xy + yx, xz + zx, yz - zy],
        [xy + yx, 1 - xx + yy - zz, yz + zy, zx - xz],
        [xz + zx, yz + zy, 1 - xx - yy + zz, xy - yx],
        [yz - zy, zx - xz, xy - yx, 1 + xx + yy + zz],
    ])  # fmt: skip
    best = rows[rows.diagonal().argmax()]
    parts = columns[3, :3], best / np.linalg.norm(best), scale
    return dict(zip(("translation", "rotation", "scale"), (p.tolist() for p in parts), strict=True))


class Skeleton:
    """The bones of an avatar that a living face turns."""

    def __init__(self, avatar: Avatar) -> None:
        self.model = model = avatar.model
        wanted = ("head", "leftEye", "rightEye") if avatar.turns_eyes else ("head",)
        self.nodes = {bone: model.bones[bone] for bone in wanted if bone in model.bones}
        document = model.glb.json
        self.rest = {bone: split_matrix(document["nodes"][n]) for bone, n in self.nodes.items()}
        above = parents(document)
        self._parent_rotations = {
            bone: _world_rotation(document, above.get(node)) for bone, node in self.nodes.items()
        }
        self._own_rotations = {
            bone: _world_rotation(document, node) for bone, node in self.nodes.items()
        }

    def rotations(self, frame: Frame) -> dict[str, Quaternion]:
        """Return each bone's rotation from its parent, with its rest rotation included."""
        rotations = {}
        for bone in self.nodes:
            if bone == "head":
                x, y, z, w = head_rotation(frame)
            else:
                x, y, z, w = from_degrees(
                    *self.model.look_at.eye_degrees(bone, *gaze_degrees(frame))
                )
            turn = (-x, y, -z, w) if self.model.vrm == 0 else (x, y, z, w)  # VRM 0 faces along -z
            in_world = multiply(turn, self._own_rotations[bone])
            rotations[bone] = multiply(inverse(self._parent_rotations[bone]), in_world)
        return rotations


def _world_rotation(document: Json, node: int | None) -> Quaternion:
    above = parents(document)
    total = IDENTITY
    while node is not None:
        x, y, z, w = split_matrix(document["nodes"][node])["rotation"]
        total = multiply((x, y, z, w), total)
        node = above.get(node)
    return total
