"""The fifth lip pass gives the mouth mass: it follows its targets through a one-pole filter."""

import math

import numpy as np

from synface._support.jit import leaf
from synface._support.structs import Struct, Vector
from synface.animation.lips import pose
from synface.animation.lips.track import MouthTrack
from synface.timebase import FRAME_MS

# Time constants. A mouth opens fast and closes slower; with one rate for both, it snaps.
_OPEN_MS = 9.0
_CLOSE_MS = 16.0
_MIN_TIME_CONSTANT_MS = 0.1  # stands in for 0, when smoothing is off


class Smoothing(Struct):
    """One stream's state in this pass."""

    channels: Vector[np.float32]  # (pose.COUNT,): the filter's last output
    # The share of the way to its target that a channel goes in one frame.
    opening_rate: float = 1.0
    closing_rate: float = 1.0


def set_smoothing(smoothing: Smoothing, amount: float) -> None:
    """Set the rates so that a move takes `amount` times its default time."""
    smoothing.opening_rate = _rate(_OPEN_MS * amount)
    smoothing.closing_rate = _rate(_CLOSE_MS * amount)


def _rate(time_constant_ms: float) -> float:
    return 1 - math.exp(-FRAME_MS / max(time_constant_ms, _MIN_TIME_CONSTANT_MS))


@leaf
def smooth(smoothing: Smoothing, count: int, track: MouthTrack) -> None:
    """Filter the first `count` rows of the track's `channels` in place."""
    current = smoothing.channels
    for t in range(count):
        for c in range(pose.COUNT):
            target = track.channels[t, c]
            # A contact is fast both ways, because lips pop apart.
            is_fast = target > current[c] or c == pose.CLOSURE or c == pose.LIP_TO_TEETH
            rate = smoothing.opening_rate if is_fast else smoothing.closing_rate
            if c >= pose.SIL:  # one rate for all visemes keeps their sum at 1
                rate = (smoothing.opening_rate + smoothing.closing_rate) / 2
            current[c] += rate * (target - current[c])
            track.channels[t, c] = current[c]
