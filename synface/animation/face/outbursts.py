"""Detects laughs and shouts.

The network recognises both as "aa". What sets them apart from a word is that a laugh pulses in
level, and that a shout stays at a high pitch. The thresholds miss many, so that speech sets off
next to none: see `bench.face`.
"""

import math

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.denormals import DENORMAL_GUARD

# Classes of phone: those that only words have, those that come between the pulses of a laugh, and
# the open vowels of a laugh or a shout.
WORDLIKE, BREATHY, OPEN = range(3)
CLASS_OF_VISEME = {"aa": OPEN, "sil": BREATHY, "kk": BREATHY, "E": BREATHY}  # or else WORDLIKE

# A shout is a run of frames of which most are shrill: open, and above this pitch.
_SHRILL_SEMITONES = 12 * math.log2(330)  # 330 Hz, in semitones above 1 Hz
_SHOUT_WINDOW_FRAMES = 30
_MIN_SHRILL_SHARE = 0.6
_MAX_LAUGH_IN_SHOUT = 0.3  # a laugh that shows more than this keeps a shout from showing

# A laugh is a run of pulses in level, with no words among them.
_PULSE_DEPTH_DB = 7.0
_MIN_PULSES = 3
_MIN_PULSE_GAP_FRAMES = 9
_MAX_PULSE_GAP_FRAMES = 35
_MAX_WORDLIKE_FRAMES = 4  # more than this ends the run
_WORDLIKE_CEILING = 10.0  # of that count, so that a laugh can soon follow a sentence
_WORDLIKE_LEAK = 0.1  # from the count, in each other frame

# The share of the way that an expression goes in one frame.
_RISE_RATE = 0.12
_FALL_RATE = 0.03
_FALL_UNDERSHOOT = 0.1  # it falls towards this much below 0, so that it does reach 0


class Outbursts(Struct):
    """One stream's detectors, and the two expressions that they drive."""

    laugh: float = 0.0  # how much of each the face shows, from 0 to 1
    shout: float = 0.0
    shrill_share: float = 0.0  # of recent frames
    wordlike_frames: float = 0.0  # a leaky count of recent ones
    is_in_pulse: bool = False
    extreme_level: float = 0.0  # in dBFS: the peak of this pulse, or the trough since the last
    pulses: int = 0  # in the present run
    frames_since_pulse: int = _MAX_PULSE_GAP_FRAMES


@leaf
def step_outbursts(state: Outbursts, phone_class: int, level: float, pitch: float) -> None:
    """Advance by one frame, and update `state.laugh` and `state.shout`.

    Args:
        state: The stream's detectors.
        phone_class: `WORDLIKE`, `BREATHY` or `OPEN`.
        level: In dBFS.
        pitch: In semitones above 1 Hz, or `UNVOICED`.
    """
    is_shrill = phone_class == OPEN and pitch > _SHRILL_SEMITONES
    state.shrill_share += (is_shrill - state.shrill_share) / _SHOUT_WINDOW_FRAMES + DENORMAL_GUARD

    if phone_class == WORDLIKE:
        state.wordlike_frames = min(state.wordlike_frames + 1, _WORDLIKE_CEILING)
    else:
        state.wordlike_frames = max(state.wordlike_frames - _WORDLIKE_LEAK, 0.0)
    state.frames_since_pulse += 1
    if (
        state.wordlike_frames > _MAX_WORDLIKE_FRAMES
        or state.frames_since_pulse > _MAX_PULSE_GAP_FRAMES
    ):
        state.pulses = 0

    if state.is_in_pulse:
        state.is_in_pulse = level > state.extreme_level - _PULSE_DEPTH_DB
        state.extreme_level = max(state.extreme_level, level) if state.is_in_pulse else level
    elif phone_class == OPEN and level > state.extreme_level + _PULSE_DEPTH_DB:
        if state.frames_since_pulse > _MIN_PULSE_GAP_FRAMES:
            state.pulses += 1
        state.is_in_pulse = True
        state.extreme_level = level
        state.frames_since_pulse = 0
    else:
        state.extreme_level = min(state.extreme_level, level)

    is_laugh = state.pulses >= _MIN_PULSES
    state.laugh = _eased(state.laugh, is_laugh)
    is_shout = state.shrill_share > _MIN_SHRILL_SHARE and state.laugh < _MAX_LAUGH_IN_SHOUT
    state.shout = _eased(state.shout, is_shout)


@leaf
def _eased(shown: float, is_on: bool) -> float:
    """Return an expression's strength one frame later, on its way to 1 or to 0."""
    if is_on:
        return shown + _RISE_RATE * (1 - shown)
    return max(shown - _FALL_RATE * (shown + _FALL_UNDERSHOOT), 0.0)
