"""Encodes an avatar's bones and its expression for the Virtual Motion Capture (VMC) protocol."""

import math
import struct
from collections.abc import Collection
from typing import NamedTuple

from synface.animation.avatars.avatar import Avatar
from synface.animation.avatars.expressions import NEUTRAL, STANDARD, standard_name
from synface.animation.avatars.skeleton import Skeleton
from synface.animation.lips.frames import Frame
from synface.live.pacing import clock
from synface.live.sinks.osc_packets import encode_strings

BLEND_ADDRESS = "/VMC/Ext/Blend/Val"
BLEND_HEADER = encode_strings(BLEND_ADDRESS, ",sf")  # a name and a value follow
BONE_HEADER = encode_strings("/VMC/Ext/Bone/Pos", ",sfffffff")  # a name, position and quaternion
_BLEND_SECONDS = 0.25  # for an expression to come or go, as on the page
_ZERO_SECONDS = 1.0  # for which one that has gone is still sent as 0, in case packets are lost
_VRM_0_NAMES = dict(zip(STANDARD, ("Joy", "Angry", "Sorrow", "Fun", "Surprised"), strict=True))


class _Blend(NamedTuple):
    """The change to `expression` that began at the time `start`, from these `weights`."""

    expression: str
    start: float
    weights: dict[str, float]

    def at(self, now: float) -> dict[str, float]:
        """Return the weight of each expression that is showing, or has just gone."""
        progress = min((now - self.start) / _BLEND_SECONDS, 1.0)
        weights = {}
        if now < self.start + _BLEND_SECONDS + _ZERO_SECONDS:
            weights = {name: (1 - progress) * weight for name, weight in self.weights.items()}
        if self.expression != NEUTRAL:
            weights[self.expression] = weights.get(self.expression, 0.0) + progress
        return weights


class VmcAvatar:
    """What a VMC receiver is told besides the rig's weights. Any thread may change it.

    Args:
        avatar: As for `set_model`.
        expression: The one to start with.

    Attributes:
        bones: The skeleton whose head and eyes a living face turns, if there is one.
    """

    def __init__(self, avatar: Avatar | None = None, expression: str = NEUTRAL) -> None:
        self.bones: Skeleton | None = None
        self._blend = _Blend(expression, -math.inf, {})
        self.set_model(avatar)

    def set_model(self, avatar: Avatar | None) -> None:
        """Say which model the receiver shows.

        A bone's message holds its position as well as its rotation, and some receivers move the
        bone there. So bones are sent only for a VRM, whose own positions are known.
        """
        self.bones = Skeleton(avatar) if avatar and avatar.model.vrm is not None else None

    def set_expression(self, expression: str) -> None:
        """Start to blend into an expression, or into `NEUTRAL`."""
        now = clock()
        self._blend = _Blend(expression, now, self._blend.at(now))

    def expression_messages(self, rig_names: Collection[str], is_last: bool = False) -> list[bytes]:
        """Return the OSC message of each expression that is showing, or has just gone.

        Args:
            rig_names: The controls that go with them. The standard expressions have VRM 1's names
                if these do, and otherwise VRM 0's, which the protocol prefers.
            is_last: Whether the stream is ending, so that all are to be 0.
        """
        messages = []
        for name, weight in self._blend.at(clock()).items():
            standard = standard_name(name)
            if standard in STANDARD:
                name = standard if "aa" in rig_names else _VRM_0_NAMES[standard]
            value = struct.pack(">f", 0.0 if is_last else weight)
            messages.append(BLEND_HEADER + encode_strings(name) + value)
        return messages


def bone_messages(frame: Frame, skeleton: Skeleton | None) -> dict[str, bytes]:
    """Return the OSC message of each bone, by the bone's name in Unity."""
    if skeleton is None:
        return {}
    sign = -1 if skeleton.model.vrm else 1  # Unity mirrors a VRM 1 in x, and a VRM 0 in z
    messages = {}
    for bone, (x, y, z, w) in skeleton.rotations(frame).items():
        right, up, ahead = skeleton.rest[bone]["translation"]
        position = (sign * right, up, -sign * ahead)
        rotation = (-sign * x, -y, sign * z, w)
        name = bone[0].upper() + bone[1:]
        floats = struct.pack(">7f", *position, *rotation)
        messages[name] = BONE_HEADER + encode_strings(name) + floats
    return messages
