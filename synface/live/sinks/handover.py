"""Handing lips to a program that has a camera of its own."""

import math

from synface.animation.lips import pose
from synface.animation.lips.frames import Frame, mouth_of

_AT_REST = 0.9  # of the `sil` viseme
_HOLD = 0.2  # seconds: the camera's mouth must not flash up between two words
_FADE = 0.3  # seconds: a smile that came back faster would look like a twitch


class SpeechShare:
    """1 from the first frame of speech, which may be a closure, and falling to 0 in silence."""

    def __init__(self) -> None:
        self._spoke = -math.inf

    def note(self, frame: Frame, now: float) -> None:
        if mouth_of(frame)[pose.SIL] < _AT_REST:
            self._spoke = now

    def at(self, now: float) -> float:
        return min(max(1 - (now - self._spoke - _HOLD) / _FADE, 0.0), 1.0)
