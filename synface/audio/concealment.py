"""Fills a gap by repeating the last pitch period. Silence there would look like a p, t or k."""

import numpy as np

from synface._support.arrays import Floats

_MEMORY, _MATCHED = 0.04, 0.02  # seconds kept, and compared
_PERIODS = (0.0025, 0.015)
_FULL, _GONE = 0.02, 0.08  # the sound fades between these times into a gap


class Concealer:
    def __init__(self, rate: int) -> None:
        self._rate, self._size = rate, round(_MEMORY * rate)
        self._recent: list[Floats] = [np.zeros(self._size, np.float32)]
        self._length = self._size  # of those blocks together
        self._filled = 0  # samples made up since the last real one

    def remember(self, samples: Floats) -> None:
        """Keep the blocks as they are, since most are never needed."""
        if len(samples):
            self._recent.append(
                samples if len(samples) <= self._size else samples[-self._size :].copy()
            )
            self._length, self._filled = self._length + len(self._recent[-1]), 0
            while self._length - len(self._recent[0]) >= self._size:
                self._length -= len(self._recent.pop(0))

    def fill(self, count: int) -> Floats:
        past, rate = np.concatenate(self._recent)[-self._size :], self._rate
        matched, shortest, longest = (round(s * rate) for s in (_MATCHED, *_PERIODS))
        period = longest - int(
            np.correlate(past[-matched - longest : -shortest], past[-matched:]).argmax()
        )
        places = np.arange(self._filled, self._filled + count)
        self._filled += count
        fade = np.clip((_GONE - places / rate) / (_GONE - _FULL), 0, 1)
        return (past[-period:][places % period] * fade).astype(np.float32)
