"""The compiled part of a `Pacer`: it holds frames, and decides when each is due.

Audio arrives in blocks, so frames are computed in bursts. An avatar needs them evenly spaced.
"""

import math

from synface._support.jit import leaf, stage
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.frame_rows import FrameRows, append_row
from synface.animation.lips.frames import MOUTH_SIZE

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


class Schedule(Struct):
    """One session's frames and their timing. Times are in seconds.

    Attributes:
        waiting: The frames that are not due yet.
        released: The frames that have become due, until they are taken. It has the same capacity.
        is_recorded: Whether the audio is recognised ahead of its sound.
        offset: A frame is due at its own time plus this, on the clock. It is infinite until the
            first frame sets it.
        extra_delay: By which live output waits longer, for a slow loudspeaker.
        next_due: When the first waiting frame is due, on the clock; infinite if none waits.
        newest_time: The time of the last frame that was added.
        released_time: The time of the last frame that was released.
        last_arrival: When frames were last added, on the clock.
        next_review: When to remove a delay that no frame has needed.
        least_slack: The shortest wait of any frame since the last review.
    """

    waiting: FrameRows
    released: FrameRows
    is_recorded: bool
    offset: float = math.inf
    extra_delay: float = 0.0
    next_due: float = math.inf
    newest_time: float = 0.0
    released_time: float = 0.0
    last_arrival: float = -math.inf
    next_review: float = -math.inf
    least_slack: float = math.inf


@stage
def add_frames(schedule: Schedule, frames: FrameRows, now: float) -> None:
    """Move frames that were computed at `now` into a schedule, which must have room for them."""
    if not frames.count:
        return
    schedule.newest_time = frames.times[frames.count - 1]
    if schedule.is_recorded:
        _schedule_recording(schedule, frames.times[0], now)
    else:
        _follow_arrivals(schedule, frames.times[0], now + schedule.extra_delay)
    for index in range(frames.count):
        append_row(schedule.waiting, frames, index)
    frames.count = 0
    schedule.next_due = schedule.waiting.times[0] + schedule.offset


@stage
def release_frames(schedule: Schedule, now: float) -> None:
    """Put the frames that are due in `released`. A stale one is skipped, unless it is a contact."""
    waiting = schedule.waiting
    times = waiting.times
    count = waiting.count
    offset = schedule.offset
    schedule.released.count = waiting.count = 0
    for index in range(count):
        if times[index] + offset > now:
            append_row(waiting, waiting, index)
            continue
        is_next_due = index + 1 < count and times[index + 1] + offset <= now
        is_stale = is_next_due and now - (times[index] + offset) > _STALE_AFTER
        mouth = waiting.rows[index, -MOUTH_SIZE:]
        if not is_stale or mouth[pose.CLOSURE] == 1 or mouth[pose.LIP_TO_TEETH] == 1:
            append_row(schedule.released, waiting, index)
            schedule.released_time = times[index]
    schedule.next_due = times[0] + offset if waiting.count else math.inf


@leaf
def _schedule_recording(schedule: Schedule, first_time: float, now: float) -> None:
    if schedule.offset == math.inf:
        schedule.offset = now - first_time + _RECORDING_LEAD_IN
    elif now > first_time + schedule.offset + _RECORDING_TOLERANCE:  # a pipe was slow to deliver
        schedule.offset = now - first_time + _RECORDING_TOLERANCE


@leaf
def _follow_arrivals(schedule: Schedule, first_time: float, arrival: float) -> None:
    """Keep the offset just large enough that frames have arrived by their due times."""
    largest = arrival - schedule.newest_time + _LONGEST_WAIT
    offset = schedule.offset
    if offset == math.inf or offset < largest - 2 * _LONGEST_WAIT:  # or the audio's time jumped
        offset = arrival - first_time
    lateness = arrival - first_time - offset
    if lateness > 0:
        growth = _DELAY_GROWTH * (arrival - schedule.last_arrival)
        offset += min(lateness, growth, _LARGEST_DELAY_STEP)
    schedule.least_slack = min(schedule.least_slack, max(-lateness, 0.0))
    offset = min(offset, largest)
    if arrival > schedule.next_review:
        slack = schedule.least_slack
        offset -= slack if slack > _LARGE_SLACK else min(slack / 2, _SLACK_STEP)
        schedule.least_slack = math.inf
        schedule.next_review = arrival + _REVIEW_INTERVAL
    schedule.offset = offset
    schedule.last_arrival = arrival
