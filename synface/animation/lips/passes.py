"""From decided phones to a mouth every 10 ms: the passes, in their order."""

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
from synface.animation.lips.smoothing import Smoothing, set_pace, smooth
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import OUTLOOK, DecidedFrames
from synface.recognition.hmm import FIRST, state_of
from synface.timebase import FRAME_MS


class MotionSource(Protocol):
    """Another opinion on one stream's pose. Pauses and contacts still apply on top of it."""

    def refine(self, frames: DecidedFrames, poses: Floats) -> None:
        """Change `poses` (frames.count, len(pose.POSE)) in place. Frames come in order, once."""


class FaceSource(Protocol):
    """What moves the rest of one stream's face, in the channels of `pose.FACE`."""

    def hear(self, samples: Floats, rate: int) -> None:
        """The audio, before it is recognised."""

    def move(self, frames: DecidedFrames, out: Floats) -> None:
        """Fill a row of `out` for each of `frames`."""

    def idle(self, rows: int) -> list[float]:
        """The face after that many more frames, with no audio."""

    def restart(self, is_end: bool) -> None:
        """The audio starts afresh. After an end, so does the face, from straight ahead."""


class Passes(Struct):
    """One stream's state in each pass."""

    shapes: Shapes
    hold: Hold
    pauses: Pauses
    coarticulation: Coarticulation
    effort: Effort
    smoothing: Smoothing
    contacts: Contacts
    drawings: Drawings


def make_passes(shapes: Shapes, settings: LipSettings, latency_ms: int | None) -> Passes:
    silence = int(np.flatnonzero(shapes.channel == pose.SIL)[0])
    reach = min(OUTLOOK[-1], latency_ms // FRAME_MS - 1) if latency_ms else OUTLOOK[-1]
    passes = Passes(
        shapes=shapes,
        hold=Hold(state=state_of(silence, FIRST)),
        pauses=Pauses(),
        coarticulation=make_coarticulation(settings.soften, reach),
        effort=Effort(),
        smoothing=Smoothing(channels=np.zeros(pose.COUNT, np.float32)),
        contacts=Contacts(),
        drawings=Drawings(reach=reach, phone=silence, glided=silence),
    )
    adjust_passes(passes, settings)
    return passes


def adjust_passes(passes: Passes, settings: LipSettings) -> None:
    """Take on the settings that may change while a stream runs."""
    shortest = round(settings.min_hold_ms / FRAME_MS)
    passes.hold.shortest = passes.coarticulation.shortest_hold = passes.drawings.shortest = shortest
    set_pace(passes.smoothing, settings.smoothing)


@stage
def move_mouth(passes: Passes, frames: DecidedFrames, track: MouthTrack) -> None:
    """Fill a row of `track` for each of `frames`."""
    hold_sounds(passes.hold, passes.shapes, frames, track)
    rest_in_pauses(passes.pauses, passes.shapes, frames, track)
    coarticulate(passes.coarticulation, passes.shapes, frames, track)
    scale_jaw(passes.effort, frames, track)
    smooth(passes.smoothing, frames.count, track)
    mark_contacts(passes.contacts, passes.shapes, frames, track)
    choose_drawings(passes.drawings, passes.shapes, frames, track)
