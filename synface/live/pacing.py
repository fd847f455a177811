"""Holds frames and events until they are due, and picks frames for receivers that are slow."""

import math
import time
from collections import deque
from enum import Enum, auto

from synface.animation.lips.animator import Animator
from synface.animation.lips.frame_rows import as_rows, grow, make_frame_rows, take_frames
from synface.animation.lips.frames import Frame, Update, contact_of
from synface.live.schedule import Schedule, add_frames, release_frames
from synface.recognition.events import Event

clock = time.perf_counter
# Deadlines on that clock that have always passed, and that never come.
AT_ONCE = -math.inf
NEVER = math.inf

_CONTACT_LIFETIME = 0.2  # seconds, after which showing a missed closure would be worse than not


class Timing(Enum):
    """When a session's output goes to its sinks."""

    IMMEDIATE = auto()  # as soon as it is computed; the receiver schedules it
    LIVE = auto()  # events at once, and frames evenly, with the least delay that arrivals allow
    RECORDED = auto()  # recognised ahead; events and frames each wait for their own time


class Pacer:
    """Holds frames and events until they are due.

    Args:
        animator: That of the frames.
        timing: How due times are chosen.

    Attributes:
        schedule: Holds the frames. It always has room for those of one more decoding step.
        events: Those that wait, each with its due time if the timing is live.
    """

    def __init__(self, animator: Animator, timing: Timing = Timing.LIVE) -> None:
        self.timing = timing
        self.events: deque[tuple[float, Event]] = deque()
        self._animator = animator
        capacity = 2 * animator.max_step_frames
        self.schedule = Schedule(
            waiting=make_frame_rows(capacity, len(animator.names)),
            released=make_frame_rows(capacity, len(animator.names)),
            is_recorded=timing is Timing.RECORDED,
        )

    @property
    def offset(self) -> float | None:
        """A frame is due at its own time plus this, on the clock. None before the first frame."""
        offset = self.schedule.offset
        return None if offset == NEVER else offset

    @property
    def next_due(self) -> float:
        """When the next frame or event is due, on the clock."""
        if self.events:
            return min(self.schedule.next_due, self._next_event_due())
        return self.schedule.next_due

    @property
    def is_empty(self) -> bool:
        """Whether nothing is waiting to become due."""
        return self.next_due == NEVER

    def restart(self, timing: Timing) -> None:
        """Begin a new source, whose first frame sets the offset anew."""
        self.timing = timing
        self.schedule.is_recorded = timing is Timing.RECORDED
        self.schedule.offset = NEVER

    def add(self, update: Update, now: float) -> None:
        """Queue the events and frames of an update that was computed at `now`."""
        self._make_room(len(update.frames))
        if update.frames:
            add_frames(self.schedule, as_rows(update.frames), now)
        for event in update.events:
            self.events.append((now + self.schedule.extra_delay, event))

    def take_due(self, now: float) -> tuple[list[Event], list[Frame]]:
        """Remove and return what is due. A stale frame is skipped, unless it shows a contact."""
        release_frames(self.schedule, now)
        return self.take_released(now)

    def take_released(self, now: float) -> tuple[list[Event], list[Frame]]:
        """Do as `take_due`, when compiled code has just released the frames."""
        events = []
        while self.events and self._next_event_due() <= now:
            events.append(self.events.popleft()[1])
        return events, take_frames(self.schedule.released, self._animator.rest_weights)

    def clear(self) -> list[Event]:
        """Drop everything that waits, and return the events whose sound has already been heard."""
        is_ahead_of_sound = self.timing is Timing.RECORDED
        events = [] if is_ahead_of_sound else [event for _, event in self.events]
        self.events.clear()
        self.schedule.waiting.count = 0
        self.schedule.next_due = NEVER
        return events

    def _next_event_due(self) -> float:
        due, event = self.events[0]
        return event.time + self.schedule.offset if self.timing is Timing.RECORDED else due

    def _make_room(self, frames: int) -> None:
        """Make room for so many more frames, and for those of one decoding step after them."""
        schedule = self.schedule
        needed = schedule.waiting.count + frames + self._animator.max_step_frames
        if needed > len(schedule.waiting.times):
            grow(schedule.waiting, 2 * needed)
            grow(schedule.released, 2 * needed)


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
