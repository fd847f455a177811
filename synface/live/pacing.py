"""Decides when each frame is sent, and which frames may be skipped when there is no time for all.

Audio arrives in blocks, so frames are computed in bursts. An avatar needs them evenly spaced.
"""

import math
import time
from collections import deque
from enum import Enum, auto

from synface.animation.lips.frames import Frame, Update, contact_of
from synface.recognition.events import Event

clock = time.perf_counter
# Deadlines on that clock that have always passed, and that never come.
AT_ONCE = -math.inf
NEVER = math.inf

# All of these are in seconds, unless they say otherwise.
_DELAY_GROWTH = 0.1  # seconds a second, so that one stall leaves no lasting lag
_LARGEST_DELAY_STEP = 0.01
_REVIEW_INTERVAL = 0.5  # after which a delay that no frame needed is removed
_LARGE_SLACK = 0.03  # more than this is removed at once
_SLACK_STEP = 0.002  # less is removed in steps too small to see
_LONGEST_WAIT = 0.3  # of any live frame
_STALE_AFTER = 0.1  # a frame this overdue is skipped if the next is due too
_RECORDING_LEAD_IN = 0.15  # before a recording's first frame is sent
_RECORDING_TOLERANCE = 0.05  # by which a recording's frames may be late
_CONTACT_LIFETIME = 0.2  # after which showing a missed closure would be worse than not


class Timing(Enum):
    """When a session's output goes to its sinks."""

    IMMEDIATE = auto()  # as soon as it is computed; the receiver schedules it
    LIVE = auto()  # events at once, and frames evenly, with the least delay that arrivals allow
    RECORDED = auto()  # recognised ahead; events and frames each wait for their own time


class Pacer:
    """Holds frames and events until they are due.

    Attributes:
        timing: How due times are chosen.
        offset: A frame is due at its own time plus this, on the clock. None before the first frame.
        extra_delay: Seconds by which live output waits longer, for a slow loudspeaker.
        newest_time: The time of the last frame that was added.
        next_due: When to call `take_due` next.
    """

    def __init__(self, timing: Timing = Timing.LIVE) -> None:
        self.timing = timing
        self.offset: float | None = None
        self.extra_delay = 0.0
        self.newest_time = 0.0
        self.next_due = NEVER
        self._frames: deque[Frame] = deque()
        self._events: deque[tuple[float, Event]] = deque()  # each with its due time, if live
        self._last_arrival = -math.inf
        self._next_review = AT_ONCE
        self._least_slack = math.inf  # the shortest wait of any frame since the last review

    @property
    def is_empty(self) -> bool:
        """Whether nothing is waiting to become due."""
        return self.next_due == NEVER

    def restart(self, timing: Timing) -> None:
        """Begin a new source, whose first frame sets the offset anew."""
        self.timing = timing
        self.offset = None

    def add(self, update: Update, now: float) -> None:
        """Queue the events and frames of an update that was computed at `now`."""
        arrival = now + self.extra_delay
        if frames := update.frames:
            self._frames += frames
            self.newest_time = frames[-1].time
            if self.timing is Timing.RECORDED:
                self._schedule_recording(frames[0].time, now)
            else:
                self._follow_arrivals(frames[0].time, arrival)
        for event in update.events:
            self._events.append((arrival, event))
        self.next_due = AT_ONCE

    def take_due(self, now: float) -> tuple[list[Event], list[Frame]]:
        """Remove and return what is due. A stale frame is skipped, unless it shows a contact."""
        offset = NEVER if self.offset is None else self.offset
        self.next_due = NEVER
        events = []
        while self._events:
            due, event = self._events[0]
            if self.timing is Timing.RECORDED:
                due = event.time + offset
            if due > now:
                self.next_due = due
                break
            self._events.popleft()
            events.append(event)
        frames = []
        waiting = self._frames
        while waiting:
            due = waiting[0].time + offset
            if due > now:
                self.next_due = min(self.next_due, due)
                break
            frame = waiting.popleft()
            is_stale = now - due > _STALE_AFTER and waiting and waiting[0].time + offset <= now
            if not is_stale or contact_of(frame):
                frames.append(frame)
        return events, frames

    def clear(self) -> list[Event]:
        """Drop everything that waits, and return the events whose sound has already been heard."""
        is_ahead_of_sound = self.timing is Timing.RECORDED
        events = [] if is_ahead_of_sound else [event for _, event in self._events]
        self._frames.clear()
        self._events.clear()
        self.next_due = NEVER
        return events

    def _schedule_recording(self, first_time: float, now: float) -> None:
        if self.offset is None:
            self.offset = now - first_time + _RECORDING_LEAD_IN
        elif now > first_time + self.offset + _RECORDING_TOLERANCE:  # a pipe was slow to deliver
            self.offset = now - first_time + _RECORDING_TOLERANCE

    def _follow_arrivals(self, first_time: float, arrival: float) -> None:
        """Keep the offset just large enough that frames have arrived by their due times."""
        largest = arrival - self.newest_time + _LONGEST_WAIT
        offset = self.offset
        if offset is None or offset < largest - 2 * _LONGEST_WAIT:  # or the audio's time jumped
            offset = arrival - first_time
        lateness = arrival - first_time - offset
        if lateness > 0:
            growth = _DELAY_GROWTH * (arrival - self._last_arrival)
            offset += min(lateness, growth, _LARGEST_DELAY_STEP)
            self._least_slack = 0.0
        elif -lateness < self._least_slack:
            self._least_slack = -lateness
        offset = min(offset, largest)
        if arrival > self._next_review:
            slack = self._least_slack
            offset -= slack if slack > _LARGE_SLACK else min(slack / 2, _SLACK_STEP)
            self._least_slack = math.inf
            self._next_review = arrival + _REVIEW_INTERVAL
        self.offset = offset
        self._last_arrival = arrival


class LatestFrame:
    """Picks frames for a receiver that takes fewer than there are, without losing a contact.

    A contact is the closure of a p, b or m, or the lip on the teeth of an f or v.
    """

    def __init__(self, rest: Frame) -> None:
        self._newest = rest
        self._unsent_contacts: dict[int, Frame] = {}  # the last frame of each kind of contact

    def put(self, frame: Frame) -> None:
        """Offer the next frame."""
        self._newest = frame
        self._unsent_contacts = {
            kind: contact
            for kind, contact in self._unsent_contacts.items()
            if 0 <= frame.time - contact.time < _CONTACT_LIFETIME
        }
        if kind := contact_of(frame):
            self._unsent_contacts[kind] = frame

    def take(self) -> Frame:
        """Return the oldest recent contact that has not been taken, or else the newest frame."""
        if self._unsent_contacts:
            return self._unsent_contacts.pop(next(iter(self._unsent_contacts)))
        return self._newest
