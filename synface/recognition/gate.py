"""The gate decides, for each frame, whether the mouth may move.

It combines the speaker detector's probability with the user's threshold and mute. A frame that it
shuts is decoded as certain silence, so events, lips and the face all rest together.
"""

import math

from synface._support.arrays import Floats
from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.recognition.detector import DELAY

DEFAULT_GATE = 0.8  # of the configuration's `gate`; see `opening_probability`
# The gate shuts below this share of the probability that opens it. The hysteresis stops flutter.
SHUTTING_SHARE = 0.4
THRESHOLD_HOLD = 20  # frames that pass after a loud one, so that a word keeps its soft consonants
# The gate reads this far ahead if the audio has arrived, so a soft consonant passes with its vowel.
_LOOK_AHEAD_FRAMES = 16


class GateSettings(Struct):
    """The settings that all streams of a recogniser share. They may be changed while those run."""

    opening: float  # the detector's probability that opens the gate; 0 ignores the detector
    threshold_db: float = -math.inf  # the level that a sound must reach, in dBFS
    is_muted: bool = False


class Gate(Struct):
    """One stream's state in the gate."""

    settings: GateSettings
    is_near: bool = False  # whether the detector took the last frame for the near speaker's
    quiet_frames: int = THRESHOLD_HOLD  # since the level last reached the threshold


def opening_probability(gate: float) -> float:
    """Map the configuration's `gate`, from 0 to 1, to the probability that opens the gate.

    The default gives about one half, and even 1 gives a probability that the detector reaches.
    """
    return 0.95 * gate**3


@leaf
def is_open(
    gate: Gate, near_probabilities: Floats, levels: Floats, frame: int, frames_received: int
) -> bool:
    """Advance the gate by one frame, and return whether the mouth may move in it.

    Args:
        gate: The state to advance.
        near_probabilities: The detector's output, as a ring buffer with frame t at t % its length.
        levels: The levels in dBFS, as a ring buffer of the same kind.
        frame: The frame to decide, which must follow the one last decided.
        frames_received: The frames of audio that have arrived.
    """
    settings = gate.settings
    probability = 0.0
    level_db = -math.inf
    for later in range(frame, min(frame + _LOOK_AHEAD_FRAMES, frames_received)):
        level_db = max(level_db, levels[later % len(levels)])
        # The detector's output describes the frame DELAY earlier. Its newest output always counts.
        if later >= min(frame + DELAY, frames_received - 1):
            probability = max(probability, near_probabilities[later % len(near_probabilities)])
    gate.is_near = probability >= settings.opening * (SHUTTING_SHARE if gate.is_near else 1.0)
    gate.quiet_frames = 0 if level_db >= settings.threshold_db else gate.quiet_frames + 1
    is_loud = gate.quiet_frames < THRESHOLD_HOLD
    return gate.is_near and is_loud and not settings.is_muted
