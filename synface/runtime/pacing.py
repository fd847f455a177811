"""Frames arrive in bursts, a block of audio at a time. This spaces them as their times are."""

import math
import time
from collections import deque
from collections.abc import Iterator

from synface.lips.frames import Frame

clock = time.perf_counter
_RISE = 0.1  # seconds a second at which the delay may grow, so that one stall leaves no lasting lag
_REVIEW = 0.5  # seconds after which a wait that no frame needed is given back
_LARGE_SLACK = 0.03  # all at once above this, and otherwise too slowly to be seen
_LONGEST_WAIT = 0.3
_STALE = 0.1  # a frame this overdue is skipped if another is due too


class Pacer:
    """A frame is due at its time + `offset`, which follows the latest arrivals."""

    def __init__(self, cushion: float = 0.0) -> None:
        self.offset = math.nan
        self.pinned = False  # the owner sets `offset`
        self._cushion, self._last_added = cushion, -math.inf
        self._reviewed, self._slack = -math.inf, math.inf
        self._frames: deque[Frame] = deque()

    @property
    def next_due(self) -> float:
        return self._frames[0].time + self.offset if self._frames else math.inf

    def add(self, frames: list[Frame], now: float) -> None:
        self._frames += frames
        if self.pinned or not frames:
            return
        arrival = now + self._cushion
        if not arrival - frames[-1].time - self.offset < _LONGEST_WAIT:  # a start, or a new clock
            self.offset = arrival - frames[0].time
        late = arrival - frames[0].time - self.offset
        self.offset += min(max(late, 0), _RISE * min(now - self._last_added, 0.1))
        self.offset = min(self.offset, arrival - frames[-1].time + _LONGEST_WAIT)
        self._last_added, self._slack = now, min(self._slack, max(-late, 0))
        if now > self._reviewed + _REVIEW:
            self.offset -= (
                self._slack if self._slack > _LARGE_SLACK else min(self._slack / 2, 0.002)
            )
            self._reviewed, self._slack = now, math.inf

    def due(self, now: float) -> Iterator[Frame]:
        while (due := self.next_due) <= now:
            frame = self._frames.popleft()
            if now - due < _STALE or self.next_due > now or frame.pose["closure"] == 1:
                yield frame

    def clear(self) -> None:
        self._frames.clear()
