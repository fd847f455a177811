"""The gate: one decision for each frame, on whether the mouth may move.

It combines the speaker detector's probability with the user's threshold and mute. A frame that it
shuts is decoded as certain silence, so events, lips and the face all rest together.
"""

import math

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.recognition.detector import DELAY

DEFAULT_GATE = 0.8
SHUTTING_SHARE = 0.4  # of the probability that opens it; the gap keeps it from fluttering
THRESHOLD_HOLD = 20  # frames that pass after a loud one, so that a word keeps its soft consonants
_AHEAD = 16  # frames, if they have been heard by then: a soft consonant passes with its vowel


class GateSettings(Struct):
    """Shared by all streams of a recogniser. They may be changed while those run."""

    opening: float  # the detector's probability that opens the gate; 0 ignores the detector
    threshold_db: float = -math.inf  # dBFS
    is_muted: bool = False


class Gate(Struct):
    """One stream's state."""

    settings: GateSettings
    is_near: bool = False  # the detector's verdict on the last frame
    quiet_frames: int = THRESHOLD_HOLD  # since the level last reached the threshold


def opening_probability(gate: float) -> float:
    """Map the configuration's `gate`, from 0 to 1, to the probability that opens the gate.

    The default gives about one half, and even 1 gives a probability that the detector reaches.
    """
    return 0.95 * gate**3


@leaf
def is_open(gate: Gate, nearness: Floats, levels: Floats, frame: int, heard: int) -> bool:
    """Decide the next frame, number `frame`, when `heard` frames of audio have come.

    `nearness` and `levels` are ring buffers, with frame t at t % their length.
    """
    settings = gate.settings
    probability = 0.0
    level_db = -math.inf
    for later in range(frame, min(frame + _AHEAD, heard)):
        level_db = max(level_db, levels[later % len(levels)])
        if later >= min(frame + DELAY, heard - 1):
            probability = max(probability, nearness[later % len(nearness)])
    gate.is_near = probability >= settings.opening * (SHUTTING_SHARE if gate.is_near else 1.0)
    gate.quiet_frames = 0 if level_db >= settings.threshold_db else gate.quiet_frames + 1
    is_loud = gate.quiet_frames < THRESHOLD_HOLD
    return gate.is_near and is_loud and not settings.is_muted
