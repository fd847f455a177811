"""Conceals packet loss by repeating the last pitch period.

Silence in the gap would be recognised as the closure of a p, t or k.
"""

from collections import deque

import numpy as np

from synface._support.arrays import Floats

_HISTORY_SECONDS = 0.04
MAX_BLOCKS = 16  # enough to hold the history in the shortest packets, of 2.5 ms
_TEMPLATE_SECONDS = 0.02  # the end of the history, which is matched against its earlier part
_MIN_PERIOD_SECONDS = 0.0025
_MAX_PERIOD_SECONDS = 0.015
# The repeated sound fades out between these two times into a gap.
_FADE_START_SECONDS = 0.02
_FADE_END_SECONDS = 0.08


class Concealer:
    """Keeps the recent audio of one mono stream at `rate` Hz, and continues it through a gap."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._history_samples = round(_HISTORY_SECONDS * rate)
        self._recent: deque[Floats] = deque(maxlen=MAX_BLOCKS)
        self._gap_samples = 0  # filled since the last real sample

    def remember(self, samples: Floats) -> None:
        """Add real samples to the history. The blocks are not joined until a gap needs them."""
        self._gap_samples = 0
        if len(samples) >= self._history_samples:
            self._recent = deque([samples[-self._history_samples :].copy()], MAX_BLOCKS)
        elif len(samples):
            self._recent.append(samples)

    def fill(self, count: int) -> Floats:
        """Return the next `count` samples of the present gap."""
        silence = np.zeros(self._history_samples, np.float32)
        history = np.concatenate([silence, *self._recent])[-self._history_samples :]
        period = self._pitch_period(history)
        positions = np.arange(self._gap_samples, self._gap_samples + count)
        self._gap_samples += count
        seconds_left = _FADE_END_SECONDS - positions / self._rate
        gain = np.clip(seconds_left / (_FADE_END_SECONDS - _FADE_START_SECONDS), 0, 1)
        return (history[-period:][positions % period] * gain).astype(np.float32)

    def _pitch_period(self, history: Floats) -> int:
        """Return the lag, in samples, at which the end of the history best matches itself."""
        template = round(_TEMPLATE_SECONDS * self._rate)
        min_lag = round(_MIN_PERIOD_SECONDS * self._rate)
        max_lag = round(_MAX_PERIOD_SECONDS * self._rate)
        correlation = np.correlate(history[-template - max_lag : -min_lag], history[-template:])
        return max_lag - int(correlation.argmax())
