"""Writes a VRM Animation (.vrma): expressions, gaze and head motion that play on any VRM avatar.

The file is a glTF with no mesh. It has a humanoid skeleton, a node whose rotation is the gaze, and
a node for each expression, whose translation along x is that expression's weight.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import synface
from synface.animation.avatars.glb import Glb, Json
from synface.animation.avatars.model import VRM_1_NAMES
from synface.animation.face.rotations import Quaternion, from_degrees, gaze_degrees, head_rotation
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import HEAD
from synface.export.gltf import AnimatedGlb
from synface.export.keyframes import AnimationChannel, FrameBlock

_EXTENSION = "VRMC_vrm_animation"
_PRESETS = {*VRM_1_NAMES.values(), "angry", "surprised", "blink", "neutral"}
# These controls get no expression, because the gaze is the rotation of the node `lookAt`.
_GAZE_CONTROLS = {"lookUp", "lookDown", "lookLeft", "lookRight", "gazeYaw", "gazePitch"}
_X_AXIS = [1, 0, 0]


class _Bone(NamedTuple):
    parent: str | None
    offset: tuple[float, float, float]  # from the parent, in metres


# The bones that the format requires, in a T-pose. The right limbs mirror the left ones.
_TRUNK = {
    "hips": _Bone(None, (0, 0.9, 0)),
    "spine": _Bone("hips", (0, 0.1, 0)),
    "head": _Bone("spine", (0, 0.45, 0)),
}
_LEFT_LIMBS = {
    "UpperLeg": _Bone("hips", (0.08, -0.05, 0)),
    "LowerLeg": _Bone("UpperLeg", (0, -0.4, 0)),
    "Foot": _Bone("LowerLeg", (0, -0.4, 0)),
    "UpperArm": _Bone("spine", (0.17, 0.33, 0)),
    "LowerArm": _Bone("UpperArm", (0.25, 0, 0)),
    "Hand": _Bone("LowerArm", (0.24, 0, 0)),
}


def write_vrma(
    name: str, controls: list[str], blocks: Iterable[FrameBlock], is_alive: bool, path: Path
) -> None:
    """Write one recording's animation.

    Args:
        name: The animation's name.
        controls: The names of the frames' weights. Each becomes an expression, except those that
            turn the head or the eyes.
        blocks: The frames.
        is_alive: Whether to animate the gaze and the head too.
        path: The file to write.
    """
    nodes, bone_nodes = _make_skeleton()
    extension: Json = {
        "specVersion": "1.0",
        "humanoid": {"humanBones": {bone: {"node": node} for bone, node in bone_nodes.items()}},
        "expressions": {},
    }
    roots = [bone_nodes["hips"]]

    def add_root_node(label: str) -> int:
        index = len(nodes)
        nodes.append({"name": label})
        roots.append(index)
        return index

    rotation_channels: dict[AnimationChannel, Callable[[Frame], Quaternion]] = {}
    if is_alive:
        # UniVRM removes the expressions' nodes, so this one must come before them.
        gaze_node = add_root_node("lookAt")
        extension["lookAt"] = {"node": gaze_node}
        rotation_channels[AnimationChannel(gaze_node, "rotation")] = _gaze_rotation
        rotation_channels[AnimationChannel(bone_nodes["head"], "rotation")] = head_rotation

    expression_channels: dict[int, AnimationChannel] = {}  # by the control's column
    for column, control in enumerate(controls):
        if expression := _expression_for(control):
            group, label = expression
            node = add_root_node(label)
            extension["expressions"].setdefault(group, {})[label] = {"node": node}
            expression_channels[column] = AnimationChannel(node, "translation")

    for block in blocks:
        for column, channel in expression_channels.items():
            channel.add(block, np.outer(block.weights[:, column].clip(0, 1), _X_AXIS))
        for channel, rotation_of in rotation_channels.items():
            channel.add(block, np.array([rotation_of(frame) for frame in block.frames]))

    document = {
        "asset": {"version": "2.0", "generator": f"synface {synface.__version__}"},
        "scene": 0,
        "scenes": [{"nodes": roots}],
        "nodes": nodes,
        "extensionsUsed": [_EXTENSION],
        "extensions": {_EXTENSION: extension},
    }
    glb = AnimatedGlb(Glb(document))
    glb.add_animation(name, [*expression_channels.values(), *rotation_channels])
    glb.write(path)


def _expression_for(control: str) -> tuple[str, str] | None:
    """Return a control's group ("preset" or "custom") and name, or None if it is a rotation."""
    preset = VRM_1_NAMES.get(control.lower(), control.lower())
    if control in HEAD or control in _GAZE_CONTROLS or preset in _GAZE_CONTROLS:
        return None
    return ("preset", preset) if preset in _PRESETS else ("custom", control)


def _gaze_rotation(frame: Frame) -> Quaternion:
    return from_degrees(*gaze_degrees(frame))


def _make_skeleton() -> tuple[list[Json], dict[str, int]]:
    """Return the bones' glTF nodes, and each bone's index among them."""
    bones = dict(_TRUNK)
    for side, sign in (("left", 1), ("right", -1)):
        for limb, bone in _LEFT_LIMBS.items():
            parent = side + bone.parent if bone.parent in _LEFT_LIMBS else bone.parent
            x, y, z = bone.offset
            bones[side + limb] = _Bone(parent, (sign * x, y, z))
    indices = {name: index for index, name in enumerate(bones)}
    nodes: list[Json] = [{"name": name, "translation": bone.offset} for name, bone in bones.items()]
    for name, bone in bones.items():
        if bone.parent:
            nodes[indices[bone.parent]].setdefault("children", []).append(indices[name])
    return nodes, indices
