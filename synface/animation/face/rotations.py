"""Expresses the rotations of the head and the eyes as quaternions.

The axes are glTF's: y is up, and the face looks towards +z.
"""

import math

from synface.animation.lips import pose
from synface.animation.lips.frames import Frame, face_of

Quaternion = tuple[float, float, float, float]  # x, y, z, w
IDENTITY = (0.0, 0.0, 0.0, 1.0)


def head_rotation(frame: Frame) -> Quaternion:
    """Return the head's rotation from straight ahead."""
    face = face_of(frame)
    channels = (pose.HEAD_YAW, pose.HEAD_PITCH, pose.HEAD_ROLL)
    return from_degrees(*(pose.DEGREES * face[channel] for channel in channels))


def gaze_degrees(frame: Frame) -> tuple[float, float]:
    """Return the gaze's yaw (to the avatar's left) and pitch (up), relative to the head."""
    face = face_of(frame)
    return pose.DEGREES * face[pose.GAZE_YAW], pose.DEGREES * face[pose.GAZE_PITCH]


def from_degrees(yaw: float, pitch: float, roll: float = 0.0) -> Quaternion:
    """Return a rotation to the avatar's left, then up, then towards its left shoulder."""
    half_angles = [math.radians(angle) / 2 for angle in (-pitch, yaw, -roll)]
    sx, sy, sz = map(math.sin, half_angles)
    cx, cy, cz = map(math.cos, half_angles)
    x = sx * cy * cz + cx * sy * sz
    y = cx * sy * cz - sx * cy * sz
    z = cx * cy * sz - sx * sy * cz
    w = cx * cy * cz + sx * sy * sz
    return x, y, z, w


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """Return the rotation `b` followed by `a`, with unit length."""
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    x = aw * bx + ax * bw + ay * bz - az * by
    y = aw * by - ax * bz + ay * bw + az * bx
    z = aw * bz + ax * by - ay * bx + az * bw
    w = aw * bw - ax * bx - ay * by - az * bz
    length = math.hypot(x, y, z, w) or 1.0
    return x / length, y / length, z / length, w / length


def inverse(rotation: Quaternion) -> Quaternion:
    """Return the rotation that undoes this one."""
    x, y, z, w = rotation
    return -x, -y, -z, w
