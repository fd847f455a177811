"""When frames are shown, and which may be left out when there is no time for all."""

import math
import time
from collections import deque

from synface.animation.lips.frames import Frame, Update, contact_of
from synface.recognition.engine import Event

clock = time.perf_counter
_RISE = 0.1  # seconds a second at which the delay may grow, so that one stall leaves no lasting lag
_REVIEW = 0.5  # seconds after which a wait that no frame needed is given back
_LARGE_SLACK = 0.03  # all at once above this, and otherwise too slowly to be seen
_LONGEST_WAIT = 0.3
_STALE = 0.1  # a frame this overdue is skipped if another is due too
_START, _LATE = 0.15, 0.05  # seconds that a recording starts after, and that it may fall behind
_CONTACT_LASTS = 0.2  # seconds, after which showing it would be worse than not


class Pacer:
    """Frames come in bursts, a block of audio at a time. Each is due at its time + `offset`.

    That follows the latest arrivals, and events are due at once. If it `is_pinned`, as for a
    recording that is recognised ahead, it stays, and events wait for their time too.
    """

    def __init__(self) -> None:
        self.offset = self.next_due = math.inf
        self.is_pinned = False
        self.cushion = 0.0  # seconds for which all waits longer
        self.newest = 0.0  # the time of the last frame that came
        self._last_added = self._reviewed = -math.inf
        self._slack = math.inf
        self._frames: deque[Frame] = deque()
        self._events: deque[tuple[float, Event]] = deque()

    def add(self, update: Update, now: float) -> None:
        if frames := update.frames:
            self._frames += frames
            first, self.newest = frames[0].time, frames[-1].time
            if not self.is_pinned:
                self._follow(first, now + self.cushion)
            elif self.offset == math.inf:
                self.offset = now - first + _START
            elif now > first + self.offset + _LATE:  # a pipe has kept us waiting
                self.offset = now - first + _LATE
        for event in update.events:
            self._events.append((now + self.cushion, event))
        self.next_due = -math.inf

    def due(self, now: float) -> tuple[list[Event], list[Frame]]:
        events, frames, waiting, offset = [], [], self._frames, self.offset
        self.next_due = math.inf
        while self._events:
            due, event = self._events[0]
            if (due := event.time + offset if self.is_pinned else due) > now:
                self.next_due = due
                break
            events.append(self._events.popleft()[1])
        while waiting and (due := waiting[0].time + offset) <= now:
            frame = waiting.popleft()
            is_stale = now - due > _STALE and waiting and waiting[0].time + offset <= now
            if not is_stale or contact_of(frame):
                frames.append(frame)
        if waiting and due < self.next_due:
            self.next_due = due
        return events, frames

    def clear(self) -> list[Event]:
        """Drop all that waits, and return the events whose sound has been heard already."""
        events = [] if self.is_pinned else [event for _, event in self._events]
        self._frames.clear()
        self._events.clear()
        self.next_due = math.inf
        return events

    def _follow(self, first: float, arrival: float) -> None:
        offset, longest = self.offset, arrival - self.newest + _LONGEST_WAIT
        if offset == math.inf or offset < longest - 2 * _LONGEST_WAIT:  # a start, or a new clock
            offset = arrival - first
        if (late := arrival - first - offset) > 0:
            offset += min(late, _RISE * (arrival - self._last_added), _RISE * 0.1)
            self._slack = 0.0
        elif -late < self._slack:
            self._slack = -late
        self.offset, self._last_added = offset if offset < longest else longest, arrival
        if arrival > self._reviewed + _REVIEW:
            slack, self._reviewed, self._slack = self._slack, arrival, math.inf
            self.offset -= slack if slack > _LARGE_SLACK else min(slack / 2, 0.002)


class LatestFrame:
    """For a receiver that takes fewer frames than there are. No p, b, m, f or v passes unseen."""

    def __init__(self, rest: Frame) -> None:
        self._newest = rest
        self._unseen: dict[int, Frame] = {}  # the last of each kind of contact

    def put(self, frame: Frame) -> None:
        self._newest = frame
        self._unseen = {
            kind: old
            for kind, old in self._unseen.items()
            if 0 <= frame.time - old.time < _CONTACT_LASTS
        }
        if kind := contact_of(frame):
            self._unseen[kind] = frame

    def take(self) -> Frame:
        return self._unseen.pop(next(iter(self._unseen))) if self._unseen else self._newest
