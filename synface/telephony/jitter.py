"""Puts one RTP stream's packets in order, and gives each out at a steady delay."""

import heapq
import math

from synface.audio.codecs import Encoding

_LONGEST_SILENCE = 10.0  # seconds that timestamps may run ahead of the clock and still be believed
_OLDEST = 2.0  # seconds by which a packet may be out of order
_RESTART = 3  # stray packets in a row that mean the sender has started again
_CATCH_UP = 0.002  # of a packet's lateness by which the playing point follows a slower sender
_NEW_PATH = 0.25  # seconds of lateness at which it jumps
_SLOP = 0.001


# The seconds missing before a payload, the payload, its encoding, when it was due, and whether it
# is marked as the first after a silence. Plain tuples, since there is one for each packet.
Due = tuple[float, bytes, Encoding, float, bool]
_Waiting = tuple[float, int, float, float, bytes, Encoding, bool]


class JitterBuffer:
    """A packet is due `delay` seconds after the quickest packets would have brought it.

    Its position is in seconds from the first packet.
    """

    def __init__(self, delay: float) -> None:
        self.next_due = math.inf
        self.discarded = 0  # late or duplicate
        self._delay, self._waiting = delay, list[_Waiting]()
        self._transit = math.inf  # arrival - position of the quickest packets
        self._played: float | None = None
        self._strays = self._count = 0
        self._sequence = self._timestamp = self._clock = 0  # of the newest packet, as these are
        self._position, self._seconds, self._arrival = -math.inf, 0.0, 0.0

    def put(
        self,
        sequence: int,
        timestamp: int,
        payload: bytes,
        encoding: Encoding,
        seconds: float,
        now: float,
        is_marked: bool = False,
    ) -> None:
        position = self._place(sequence, timestamp, encoding.clock, now) if self._count else 0.0
        if position is None:
            self.discarded += 1
            return
        if position > self._position:
            is_fresh = is_marked and position > self._position + self._seconds + _SLOP
            self._sequence, self._timestamp, self._clock = sequence, timestamp, encoding.clock
            self._position, self._seconds, self._arrival = position, seconds, now
            late = now - position - self._transit
            jump = late < 0 or ((is_fresh or late > _NEW_PATH) and not self._waiting)
            self._transit = now - position if jump else self._transit + _CATCH_UP * late
        self._count += 1
        entry = position, self._count, seconds, now, payload, encoding, is_marked
        heapq.heappush(self._waiting, entry)
        self.next_due = self._waiting[0][0] + self._transit + self._delay

    def due(self, now: float) -> list[Due]:
        waiting, found = self._waiting, []
        while (when := self.next_due) <= now:
            position, _, seconds, arrival, payload, encoding, is_marked = heapq.heappop(waiting)
            self.next_due = waiting[0][0] + self._transit + self._delay if waiting else math.inf
            played = position if self._played is None else self._played
            if position + seconds / 2 < played:
                self.discarded += 1
                continue
            gap = position - played if position > played + _SLOP else 0.0
            self._played = played + gap + seconds
            found.append((gap, payload, encoding, when if when > arrival else arrival, is_marked))
        return found

    def _place(self, sequence: int, timestamp: int, clock: int, now: float) -> float | None:
        """Where a packet belongs in the call, or None if it has no place."""
        steps = (sequence - self._sequence + 2**15) % 2**16 - 2**15
        ahead = ((timestamp - self._timestamp + 2**31) % 2**32 - 2**31) / clock
        waited = now - self._arrival
        believable = 0 < ahead < waited + _LONGEST_SILENCE or (steps <= 0 and -_OLDEST < ahead <= 0)
        if believable and clock == self._clock:
            self._strays = 0
            return self._position + ahead
        if steps <= 0:
            self._strays += 1
            if self._strays < _RESTART:
                return None
        # The timestamps have jumped, so only the clock and the count can tell how long it has been.
        self._strays = 0
        counted = self._seconds * (steps if 0 < steps < 10 else 1)
        return self._position + (waited if waited > counted + _NEW_PATH else counted)
