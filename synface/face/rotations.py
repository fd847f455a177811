"""The head's and the eyes' turns, for a skeleton."""

import math

from synface.lips import pose
from synface.lips.frames import Frame, face_of

Quaternion = tuple[float, float, float, float]  # x, y, z, w
EYE_BONES = 0.7  # of the gaze: stylised eyes are wide and flat, and would roll out of sight


def head_rotation(frame: Frame) -> Quaternion:
    """In glTF's axes: y is up, and the face looks along z."""
    face = face_of(frame)
    return _rotation(face[pose.HEAD_YAW], face[pose.HEAD_PITCH], face[pose.HEAD_ROLL])


def eye_rotation(frame: Frame, share: float = EYE_BONES) -> Quaternion:
    """Within the head."""
    face = face_of(frame)
    return _rotation(share * face[pose.GAZE_YAW], share * face[pose.GAZE_PITCH], 0.0)


def _rotation(yaw: float, pitch: float, roll: float) -> Quaternion:
    halves = [math.radians(pose.DEGREES * turn) / 2 for turn in (-pitch, yaw, -roll)]
    (sx, sy, sz), (cx, cy, cz) = map(math.sin, halves), map(math.cos, halves)
    return (
        sx * cy * cz + cx * sy * sz, cx * sy * cz - sx * cy * sz,
        cx * cy * sz - sx * sy * cz, cx * cy * cz + sx * sy * sz,
    )  # fmt: skip
