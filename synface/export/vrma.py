"""A VRM Animation: expressions, gaze and the head, for any VRM."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

import synface
from synface.animation.avatars.glb import Glb, Json
from synface.animation.avatars.model import VRM_1_NAMES
from synface.animation.face.rotations import Quaternion, from_degrees, gaze_degrees, head_rotation
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import HEAD
from synface.export.gltf import Animations
from synface.export.keys import Block, Channel

_PRESETS = {*VRM_1_NAMES.values(), "angry", "surprised", "blink", "neutral"}
_GAZE = ("lookUp", "lookDown", "lookLeft", "lookRight", "gazeYaw", "gazePitch")  # lookAt does that
# The bones that the format requires, in a T-pose: each one's parent, and its place in metres.
_TRUNK = {
    "hips": (None, (0, 0.9, 0)),
    "spine": ("hips", (0, 0.1, 0)),
    "head": ("spine", (0, 0.45, 0)),
}
_LEFT = {
    "UpperLeg": ("hips", (0.08, -0.05, 0)), "LowerLeg": ("UpperLeg", (0, -0.4, 0)),
    "Foot": ("LowerLeg", (0, -0.4, 0)), "UpperArm": ("spine", (0.17, 0.33, 0)),
    "LowerArm": ("UpperArm", (0.25, 0, 0)), "Hand": ("LowerArm", (0.24, 0, 0)),
}  # fmt: skip


def write_vrma(
    name: str, controls: list[str], blocks: Iterable[Block], is_alive: bool, path: Path
) -> None:
    """Write the animation `name`, of frames whose weights are those of `controls`."""
    nodes, bones = _skeleton()
    extension: Json = {
        "specVersion": "1.0",
        "humanoid": {"humanBones": {bone: {"node": node} for bone, node in bones.items()}},
        "expressions": {},
    }
    roots = [0]

    def new_node(label: str) -> int:
        roots.append(len(nodes))
        nodes.append({"name": label})
        return roots[-1]

    turns: dict[Channel, Callable[[Frame], Quaternion]] = {}
    if is_alive:  # UniVRM removes the expressions' nodes, so this one must come before them
        extension["lookAt"] = {"node": new_node("lookAt")}
        turns[Channel(roots[-1], "rotation")] = lambda frame: from_degrees(*gaze_degrees(frame))
        turns[Channel(bones["head"], "rotation")] = head_rotation
    expressions: dict[int, Channel] = {}  # by the control's column
    for column, control in enumerate(controls):
        preset = VRM_1_NAMES.get(control.lower(), control.lower())
        if control not in HEAD and not {control, preset} & {*_GAZE}:
            kind, label = ("preset", preset) if preset in _PRESETS else ("custom", control)
            extension["expressions"].setdefault(kind, {})[label] = {"node": new_node(label)}
            expressions[column] = Channel(roots[-1], "translation")
    for block in blocks:
        for column, channel in expressions.items():
            channel.add(block, np.outer(block.weights[:, column].clip(0, 1), [1, 0, 0]))
        for channel, rotation in turns.items():
            channel.add(block, np.array([rotation(frame) for frame in block.frames]))
    document = {
        "asset": {"version": "2.0", "generator": f"synface {synface.__version__}"},
        "scene": 0, "scenes": [{"nodes": roots}], "nodes": nodes,
        "extensionsUsed": ["VRMC_vrm_animation"], "extensions": {"VRMC_vrm_animation": extension},
    }  # fmt: skip
    animations = Animations(Glb(document))
    animations.add(name, [*expressions.values(), *turns])
    animations.write(path)


def _skeleton() -> tuple[list[Json], dict[str, int]]:
    table = dict[str, tuple[str | None, tuple[float, float, float]]](_TRUNK)
    for side, sign in ("left", 1), ("right", -1):
        for part, (parent, (x, y, z)) in _LEFT.items():
            table[side + part] = (side + parent if parent in _LEFT else parent), (sign * x, y, z)
    numbers = {bone: number for number, bone in enumerate(table)}
    nodes: list[Json] = [{"name": bone, "translation": place} for bone, (_, place) in table.items()]
    for bone, (above, _) in table.items():
        if above:
            nodes[numbers[above]].setdefault("children", []).append(numbers[bone])
    return nodes, numbers
