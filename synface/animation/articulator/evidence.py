"""Extracts the network's acoustic features from the recogniser's output.

That output varies little with the voice. The paper uses cepstra, but cepstral codebooks from one
speaker's recordings would mean nothing for another speaker.
"""

from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles, Ints
from synface.animation.articulator.codebook import quantise
from synface.recognition.decided import OUTLOOK, DecidedFrames
from synface.recognition.hmm import sum_by_phone

_AHEAD = OUTLOOK.index(4)  # lips lead the sound by about 40 ms
_SILENT_DB = -100.0
_RANGE_DB = 40.0  # below the recent peak; anything quieter counts as this
_PEAK_FALL_DB_PER_FRAME = 0.03
# The two loudness features are divided by these, so that they weigh about the same in a codebook.
_LEVEL_UNIT_DB = 10.0
_RISE_UNIT_DB = 6.0


class FeatureStreams(NamedTuple):
    """The two streams of features, with a row for each frame or, as codebooks, for each code.

    Attributes:
        phones: The square roots of the phone posteriors 40 ms ahead, shaped (rows, phones).
        loudness: The level relative to the recent peak, and its rise over 20 ms, shaped (rows, 2).
    """

    phones: Doubles
    loudness: Doubles

    def codes(self, codebooks: "FeatureStreams") -> Ints:
        """Quantise each stream with its codebook, and return the codes as (frames, streams)."""
        return np.stack(list(map(quantise, self, codebooks)), axis=1)


class EvidenceExtractor:
    """Computes the features of one audio stream. It remembers the recent levels between calls."""

    def __init__(self) -> None:
        self._peak_db = _SILENT_DB
        self._last_db = _SILENT_DB
        self._before_last_db = _SILENT_DB

    def extract(self, frames: DecidedFrames) -> FeatureStreams:
        """Return the features of the stream's next decided frames."""
        loudness = np.empty((frames.count, 2))
        for frame, level in enumerate(frames.levels[: frames.count].tolist()):
            self._peak_db = max(level, self._peak_db - _PEAK_FALL_DB_PER_FRAME)
            loudness[frame, 0] = max(level - self._peak_db, -_RANGE_DB) / _LEVEL_UNIT_DB
            loudness[frame, 1] = (level - self._before_last_db) / _RISE_UNIT_DB
            self._before_last_db = self._last_db
            self._last_db = level
        posteriors_ahead = frames.outlook[: frames.count, _AHEAD].astype(float)
        return FeatureStreams(np.sqrt(sum_by_phone(posteriors_ahead)), loudness)
