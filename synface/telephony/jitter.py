"""Puts one RTP stream's packets in order, and gives each out at a steady delay."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from synface.audio.codecs import Encoding

_LONGEST_SILENCE = 10.0  # seconds that timestamps may run ahead of the clock and still be believed
_OLDEST = 2.0  # seconds by which a packet may be out of order
_RESTART = 3  # stray packets in a row that mean the sender has started again
_CATCH_UP = 0.002  # of a packet's lateness by which the playing point follows a slower sender
_NEW_PATH = 0.25  # seconds of lateness at which it jumps
_SLOP = 0.001


class Audio(NamedTuple):
    position: float  # seconds from the first packet
    sequence: int
    arrival: float
    payload: bytes
    encoding: Encoding
    is_marked: bool  # as the first after a silence


class Due(NamedTuple):
    gap: float  # seconds missing before this audio
    audio: Audio
    when: float


class _Newest(NamedTuple):
    sequence: int
    timestamp: int
    position: float
    seconds: float
    arrival: float
    clock: int


class JitterBuffer:
    """A packet is due `delay` seconds after the quickest packets would have brought it."""

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._waiting: list[tuple[float, int, Audio]] = []
        self._newest: _Newest | None = None
        self._transit = math.inf  # arrival - position of the quickest packets
        self._played: float | None = None
        self._strays = self._count = 0
        self.discarded = 0  # late or duplicate

    @property
    def next_due(self) -> float:
        return self._waiting[0][0] + self._transit + self._delay if self._waiting else math.inf

    def put(
        self,
        sequence: int,
        timestamp: int,
        payload: bytes,
        encoding: Encoding,
        now: float,
        is_marked: bool = False,
    ) -> None:
        position = self._place(sequence, timestamp, encoding.clock, now)
        if position is None:
            self.discarded += 1
            return
        if self._newest is None or position > self._newest.position:
            seconds, before = encoding.seconds(payload), self._newest
            is_fresh = (
                is_marked
                and before is not None
                and position > before.position + before.seconds + _SLOP
            )
            self._newest = _Newest(sequence, timestamp, position, seconds, now, encoding.clock)
            late = now - position - self._transit
            jump = late < 0 or ((is_fresh or late > _NEW_PATH) and not self._waiting)
            self._transit = now - position if jump else self._transit + _CATCH_UP * late
        self._count += 1
        audio = Audio(position, sequence, now, payload, encoding, is_marked)
        heapq.heappush(self._waiting, (position, self._count, audio))

    def due(self, now: float) -> Iterator[Due]:
        while self._waiting and (when := self.next_due) <= now:
            audio = heapq.heappop(self._waiting)[2]
            seconds = audio.encoding.seconds(audio.payload)
            played = audio.position if self._played is None else self._played
            if audio.position + seconds / 2 < played:
                self.discarded += 1
                continue
            gap = audio.position - played if audio.position > played + _SLOP else 0.0
            self._played = played + gap + seconds
            yield Due(gap, audio, max(when, audio.arrival))

    def _place(self, sequence: int, timestamp: int, clock: int, now: float) -> float | None:
        """Where a packet belongs in the call, or None if it has no place."""
        newest = self._newest
        if newest is None:
            return 0.0
        steps = (sequence - newest.sequence + 2**15) % 2**16 - 2**15
        ahead = ((timestamp - newest.timestamp + 2**31) % 2**32 - 2**31) / clock
        waited = now - newest.arrival
        believable = 0 < ahead < waited + _LONGEST_SILENCE or (steps <= 0 and -_OLDEST < ahead <= 0)
        if believable and clock == newest.clock:
            self._strays = 0
            return newest.position + ahead
        if steps <= 0:
            self._strays += 1
            if self._strays < _RESTART:
                return None
        # The timestamps have jumped, so only the clock and the count can tell how long it has been.
        self._strays = 0
        counted = newest.seconds * (steps if 0 < steps < 10 else 1)
        return newest.position + (waited if waited > counted + _NEW_PATH else counted)
