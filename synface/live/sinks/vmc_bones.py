"""Encodes the head and the eyes for the Virtual Motion Capture (VMC) protocol, as Unity bones.

A bone's message holds its position as well as its rotation, and some receivers move the bone
there. So bones are sent only for a VRM whose own positions are known.
"""

import struct

from pythonosc.parsing import osc_types

from synface.animation.avatars.skeleton import Skeleton
from synface.animation.lips.frames import Frame

# The address and type tags of a bone's message. Its name, position and quaternion follow.
BONE_HEADER = osc_types.write_string("/VMC/Ext/Bone/Pos") + osc_types.write_string(",sfffffff")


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
        messages[name] = BONE_HEADER + osc_types.write_string(name) + floats
    return messages
