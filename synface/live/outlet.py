"""The compiled step that paces the new frames of any number of sessions, and encodes those due."""

from functools import cache

from synface._support.arrays import Ints
from synface._support.jit import stage
from synface._support.structs import Struct, addresses_of, struct_at
from synface.animation.lips.frame_rows import FrameRows, make_frame_rows
from synface.live.frame_template import Datagrams, write_datagrams
from synface.live.schedule import Schedule, add_frames, release_frames
from synface.recognition.decided import Onsets


class Outlet(Struct):
    """One session's way from its new frames to its datagrams.

    Attributes:
        onsets: The new phones, which are left for Python.
        frames: The new frames.
        schedule: That of its pacer.
        datagrams: Those of its sink's template, or `NO_DATAGRAMS`.
        needs_python: Whether the last step has left phones or frames to send, or too little room.
    """

    onsets: Onsets
    frames: FrameRows
    schedule: Schedule
    datagrams: Datagrams
    needs_python: bool = False


_outlet_at = struct_at(Outlet)


@stage
def pace_and_encode(outlets: Ints, now: float) -> None:
    """Advance each outlet to `now`, on the clock. The outlets are given by their addresses."""
    for address in outlets:
        outlet = _outlet_at(address)
        schedule = outlet.schedule
        add_frames(schedule, outlet.frames, now)
        release_frames(schedule, now)
        write_datagrams(outlet.datagrams, schedule.released)
        room = len(schedule.waiting.times) - schedule.waiting.count
        is_cramped = room < len(outlet.frames.times)
        outlet.needs_python = is_cramped or outlet.onsets.count + schedule.released.count > 0


@cache
def compile_pacing() -> None:
    """Compile what only paced sessions use, so that this does not happen while someone speaks."""
    no_frames = make_frame_rows(0, 0)
    add_frames(Schedule(waiting=no_frames, released=no_frames, is_recorded=False), no_frames, 0.0)
    pace_and_encode(addresses_of([]), 0.0)
