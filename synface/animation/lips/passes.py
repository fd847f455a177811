"""Runs the lip passes in order, to turn decided phones into a mouth every 10 ms.

It also defines the two optional sources that add to their result: `MotionSource` and `FaceSource`.
"""

from typing import Protocol

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import stage
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.coarticulation import Coarticulation, coarticulate, make_coarticulation
from synface.animation.lips.contacts import Contacts, mark_contacts
from synface.animation.lips.drawings import Drawings, choose_drawings
from synface.animation.lips.effort import Effort, scale_jaw
from synface.animation.lips.hold import Hold, hold_sounds
from synface.animation.lips.pauses import Pauses, rest_in_pauses
from synface.animation.lips.settings import LipSettings
from synface.animation.lips.shapes import Shapes
from synface.animation.lips.smoothing import Smoothing, set_smoothing, smooth
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import OUTLOOK, DecidedFrames
from synface.recognition.hmm import FIRST, state_of
from synface.timebase import FRAME_MS


class MotionSource(Protocol):
    """Revises one stream's pose after the passes. Pauses and contacts still apply on top of it."""

    def refine(self, frames: DecidedFrames, poses: Floats) -> None:
        """Change `poses`, shaped (frames.count, len(pose.POSE)), in place.

        Frames come in order, and each comes once.
        """


class FaceSource(Protocol):
    """Moves the rest of one stream's face, in the channels of `pose.FACE`."""

    def push_audio(self, samples: Floats, rate: int) -> None:
        """Take the next mono samples, at `rate` Hz, before they are recognised."""

    def move(self, frames: DecidedFrames, out: Floats) -> None:
        """Fill a row of `out`, shaped (rows, len(pose.FACE)), for each of `frames`."""

    def idle(self, rows: int) -> list[float]:
        """Advance by `rows` steps of 10 ms with no audio, and return the face after them."""

    def restart(self, is_end: bool) -> None:
        """Expect audio that starts afresh. With `is_end`, also return the face to neutral."""


class Passes(Struct):
    """One stream's state in each pass, and the table of shapes that they read."""

    shapes: Shapes
    hold: Hold
    pauses: Pauses
    coarticulation: Coarticulation
    effort: Effort
    smoothing: Smoothing
    contacts: Contacts
    drawings: Drawings


def make_passes(shapes: Shapes, settings: LipSettings, latency_ms: int | None) -> Passes:
    """Return the passes' state at the start of a stream, with the mouth at rest.

    Args:
        shapes: The table of shapes for the recogniser's phones.
        settings: The user's settings.
        latency_ms: The recogniser's latency, which limits how far ahead the passes can see. None
            is unlimited.
    """
    silence = int(np.flatnonzero(shapes.viseme_channel == pose.SIL)[0])
    look_ahead = OUTLOOK[-1]
    if latency_ms:
        look_ahead = min(look_ahead, latency_ms // FRAME_MS - 1)
    passes = Passes(
        shapes=shapes,
        hold=Hold(state=state_of(silence, FIRST)),
        pauses=Pauses(),
        coarticulation=make_coarticulation(settings.soften, look_ahead),
        effort=Effort(),
        smoothing=Smoothing(channels=np.zeros(pose.COUNT, np.float32)),
        contacts=Contacts(),
        drawings=Drawings(look_ahead=look_ahead, phone=silence, glided_phone=silence),
    )
    adjust_passes(passes, settings)
    return passes


def adjust_passes(passes: Passes, settings: LipSettings) -> None:
    """Apply the minimum hold and the smoothing, which may change while a stream runs."""
    min_hold_frames = round(settings.min_hold_ms / FRAME_MS)
    passes.hold.min_hold_frames = min_hold_frames
    passes.coarticulation.min_hold_frames = min_hold_frames
    passes.drawings.min_hold_frames = min_hold_frames
    set_smoothing(passes.smoothing, settings.smoothing)


@stage
def move_mouth(passes: Passes, frames: DecidedFrames, track: MouthTrack) -> None:
    """Run all of the passes, to fill a row of `track` for each of `frames`."""
    hold_sounds(passes.hold, passes.shapes, frames, track)
    rest_in_pauses(passes.pauses, passes.shapes, frames, track)
    coarticulate(passes.coarticulation, passes.shapes, frames, track)
    scale_jaw(passes.effort, frames, track)
    smooth(passes.smoothing, frames.count, track)
    mark_contacts(passes.contacts, passes.shapes, frames, track)
    choose_drawings(passes.drawings, passes.shapes, frames, track)
