"""What the motion model hears: the recogniser's output, which varies little with the voice.

Cepstral codebooks from one speaker's recordings would mean nothing for another speaker.
"""

from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles, Ints
from synface.animation.articulator.codebook import quantise
from synface.recognition.decided import OUTLOOK, DecidedFrames
from synface.recognition.hmm import sum_by_phone

_AHEAD = OUTLOOK.index(4)  # lips lead the sound by about 40 ms
_SILENT_DB, _RANGE_DB = -100.0, 40.0
_PEAK_FALL_DB = 0.03  # a frame
_LEVEL_UNIT_DB, _RISE_UNIT_DB = 10.0, 6.0  # so that both weigh about the same in a codebook


class Streams(NamedTuple):
    """The acoustic streams: a row for each frame or, as codebooks, for each code."""

    phones: Doubles  # (rows, phones): roots of the posteriors of the coming sound
    loudness: Doubles  # (rows, 2): the level below the recent peak, and its rise over 20 ms

    def codes(self, codebooks: "Streams") -> Ints:
        return np.stack(list(map(quantise, self, codebooks)), axis=1)


class StreamDescriber:
    """Describes one stream's decided frames, in order."""

    def __init__(self) -> None:
        self._peak = self._last = self._before_last = _SILENT_DB

    def describe(self, frames: DecidedFrames) -> Streams:
        loudness = np.empty((frames.count, 2))
        for frame, level in enumerate(frames.levels[: frames.count].tolist()):
            self._peak = max(level, self._peak - _PEAK_FALL_DB)
            loudness[frame, 0] = max(level - self._peak, -_RANGE_DB) / _LEVEL_UNIT_DB
            loudness[frame, 1] = (level - self._before_last) / _RISE_UNIT_DB
            self._before_last, self._last = self._last, level
        ahead = frames.outlook[: frames.count, _AHEAD].astype(float)
        return Streams(np.sqrt(sum_by_phone(ahead)), loudness)
