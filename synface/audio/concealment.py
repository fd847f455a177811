"""Fills a gap by repeating the last pitch period. Silence there would look like a p, t or k."""

from collections import deque

import numpy as np

from synface._support.arrays import Floats

_MEMORY, _MATCHED = 0.04, 0.02  # seconds kept, and compared
_MOST_BLOCKS = 16  # that it takes to hold that, at 2.5 ms each
_PERIODS = (0.0025, 0.015)
_FULL, _GONE = 0.02, 0.08  # the sound fades between these times into a gap


class Concealer:
    def __init__(self, rate: int) -> None:
        self._rate, self._size = rate, round(_MEMORY * rate)
        self._recent: deque[Floats] = deque(maxlen=_MOST_BLOCKS)
        self._filled = 0  # samples made up since the last real one

    def remember(self, samples: Floats) -> None:
        """Keep the blocks as they are, since most are never needed."""
        self._filled = 0
        if len(samples) >= self._size:
            self._recent = deque([samples[-self._size :].copy()], _MOST_BLOCKS)
        elif len(samples):
            self._recent.append(samples)

    def fill(self, count: int) -> Floats:
        silence, rate = np.zeros(self._size, np.float32), self._rate
        past = np.concatenate([silence, *self._recent])[-self._size :]
        matched, shortest, longest = (round(s * rate) for s in (_MATCHED, *_PERIODS))
        period = longest - int(
            np.correlate(past[-matched - longest : -shortest], past[-matched:]).argmax()
        )
        places = np.arange(self._filled, self._filled + count)
        self._filled += count
        fade = np.clip((_GONE - places / rate) / (_GONE - _FULL), 0, 1)
        return (past[-period:][places % period] * fade).astype(np.float32)
