"""Puts one RTP stream's packets in order, and releases each at a steady delay."""

import heapq

from synface.audio.codecs import Encoding
from synface.live.pacing import NEVER

_MAX_SILENCE_SECONDS = 10.0  # by which a timestamp may run ahead of the clock and be believed
_MAX_REORDER_SECONDS = 2.0  # by which a packet may be out of order
_STRAYS_FOR_RESTART = 3  # so many misplaced packets in a row mean that the sender has restarted
_MAX_LOST_PACKETS = 10  # a jump in sequence of this many is not taken as loss, if time jumps too
_DRIFT_RATE = 0.002  # the share of a packet's lateness by which playback follows a slow sender
_ROUTE_CHANGE_SECONDS = 0.25  # a packet later than this moves playback at once
_TOLERANCE_SECONDS = 0.001

# These are plain tuples for speed, since there is one for each packet.
# The seconds missing before a payload, the payload, its encoding, its due time, and its marker bit.
DuePacket = tuple[float, bytes, Encoding, float, bool]
# Position, order of arrival, seconds, time of arrival, payload, encoding, and marker bit.
_WaitingPacket = tuple[float, int, float, float, bytes, Encoding, bool]


class JitterBuffer:
    """Delays packets just enough to undo the network's jitter and reordering.

    A packet's position is the time of its audio, in seconds from the first packet. It is due at
    its position, plus the transit time of the quickest packets, plus `delay`.

    Args:
        delay: The seconds by which a packet may be slower than the quickest, and still be in time.

    Attributes:
        next_due: When the next packet is due, on the clock; `NEVER` if none waits.
        discarded: How many packets were late, duplicates or strays. The owner may reset it.
    """

    def __init__(self, delay: float) -> None:
        self.next_due = NEVER
        self.discarded = 0
        self._delay = delay
        self._waiting: list[_WaitingPacket] = []  # a heap
        self._transit = 0.0  # arrival minus position, of the quickest packets
        self._played_until: float | None = None  # a position
        self._accepted = 0
        self._strays = 0  # in a row
        # Of the newest packet, which is the one with the highest position.
        self._newest_sequence = 0
        self._newest_timestamp = 0
        self._newest_clock_rate = 0
        self._newest_position = 0.0
        self._newest_seconds = 0.0
        self._newest_arrival = 0.0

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
        """Add a packet.

        Args:
            sequence: Its 16-bit sequence number.
            timestamp: Its 32-bit timestamp, in ticks of `encoding.clock`.
            payload: Its audio.
            encoding: What the payload holds.
            seconds: The length of that audio.
            now: When it arrived, on the clock.
            is_marked: Its marker bit, which a sender sets on the first packet after a silence.
        """
        is_first = self._accepted == 0
        position = 0.0 if is_first else self._locate(sequence, timestamp, encoding.clock, now)
        if position is None:
            self.discarded += 1
            return
        if is_first or position > self._newest_position:
            expected = self._newest_position + self._newest_seconds
            follows_silence = is_marked and position > expected + _TOLERANCE_SECONDS
            lateness = now - position - self._transit
            may_jump = (follows_silence or lateness > _ROUTE_CHANGE_SECONDS) and not self._waiting
            if is_first or lateness < 0 or may_jump:
                self._transit = now - position
            else:
                self._transit += _DRIFT_RATE * lateness
            self._newest_sequence = sequence
            self._newest_timestamp = timestamp
            self._newest_clock_rate = encoding.clock
            self._newest_position = position
            self._newest_seconds = seconds
            self._newest_arrival = now
        self._accepted += 1
        packet = (position, self._accepted, seconds, now, payload, encoding, is_marked)
        heapq.heappush(self._waiting, packet)
        self.next_due = self._waiting[0][0] + self._transit + self._delay

    def take_due(self, now: float) -> list[DuePacket]:
        """Remove and return the packets that are due, in order, without late ones or duplicates."""
        waiting = self._waiting
        packets = []
        while self.next_due <= now:
            due = self.next_due
            position, _, seconds, arrival, payload, encoding, is_marked = heapq.heappop(waiting)
            self.next_due = waiting[0][0] + self._transit + self._delay if waiting else NEVER
            played_until = position if self._played_until is None else self._played_until
            if position + seconds / 2 < played_until:
                self.discarded += 1
                continue
            gap = position - played_until if position > played_until + _TOLERANCE_SECONDS else 0.0
            self._played_until = played_until + gap + seconds
            if arrival > due:
                due = arrival
            packets.append((gap, payload, encoding, due, is_marked))
        return packets

    def _locate(self, sequence: int, timestamp: int, clock_rate: int, now: float) -> float | None:
        """Return a packet's position, or None if it is a stray."""
        # Signed differences from the newest packet, since both counters wrap around.
        packets_ahead = (sequence - self._newest_sequence + 2**15) % 2**16 - 2**15
        ticks_ahead = (timestamp - self._newest_timestamp + 2**31) % 2**32 - 2**31
        seconds_ahead = ticks_ahead / clock_rate
        elapsed = now - self._newest_arrival
        is_later = 0 < seconds_ahead < elapsed + _MAX_SILENCE_SECONDS
        is_reordered = packets_ahead <= 0 and -_MAX_REORDER_SECONDS < seconds_ahead <= 0
        if (is_later or is_reordered) and clock_rate == self._newest_clock_rate:
            self._strays = 0
            return self._newest_position + seconds_ahead
        if packets_ahead <= 0:
            self._strays += 1
            if self._strays < _STRAYS_FOR_RESTART:
                return None
        # The timestamps have jumped, so only the clock and the sequence can say how far it is.
        self._strays = 0
        packets = packets_ahead if 0 < packets_ahead < _MAX_LOST_PACKETS else 1
        by_sequence = self._newest_seconds * packets
        is_after_pause = elapsed > by_sequence + _ROUTE_CHANGE_SECONDS
        return self._newest_position + (elapsed if is_after_pause else by_sequence)
