"""The fifth pass: the mouth has mass, and follows its targets a little late."""

import math

import numpy as np

from synface._support.jit import leaf
from synface._support.structs import Struct, Vector
from synface.animation.lips import pose
from synface.animation.lips.track import MouthTrack
from synface.timebase import FRAME_MS

_OPEN_MS, _CLOSE_MS = 9.0, 16.0  # A mouth opens fast and closes slower; at one rate it snaps.


class Smoothing(Struct):
    channels: Vector[np.float32]  # (pose.COUNT,)
    opening: float = 1.0  # the share of the way to the target in one frame
    closing: float = 1.0


def set_pace(smoothing: Smoothing, amount: float) -> None:
    """`amount` scales the time that a move takes."""
    smoothing.opening, smoothing.closing = (
        1 - math.exp(-FRAME_MS / max(ms * amount, 0.1)) for ms in (_OPEN_MS, _CLOSE_MS)
    )


@leaf
def smooth(smoothing: Smoothing, count: int, track: MouthTrack) -> None:
    now = smoothing.channels
    for t in range(count):
        for c in range(pose.COUNT):
            target = track.channels[t, c]
            is_fast = target > now[c] or c == pose.CLOSURE or c == pose.LIP_TO_TEETH  # lips pop
            rate = smoothing.opening if is_fast else smoothing.closing
            if c >= pose.SIL:  # one rate for all visemes keeps their sum at 1
                rate = (smoothing.opening + smoothing.closing) / 2
            now[c] += rate * (target - now[c])
            track.channels[t, c] = now[c]
