"""Moves the head: a posture for each phrase, a lift with the intonation, and a nod on a stress.

Angles are in degrees.
"""

import math

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.denormals import DENORMAL_GUARD
from synface.animation.face.gaze import Gaze
from synface.animation.face.prosody import Prosody
from synface.animation.face.rng import Rng, random_interval, triangular, uniform
from synface.animation.face.spring import Spring, step_spring
from synface.timebase import FRAME_RATE

# The furthest that a posture goes while speaking.
_MAX_YAW_DEGREES = 5.0
_MAX_ROLL_DEGREES = 4.0
_MAX_PITCH_DEGREES = 1.5
_LISTENING_SCALE = 0.4  # of those, in silence
_MEDIAN_POSTURE_FRAMES = 300  # unless the voice changes the posture sooner
_ACCENT_POSTURE_PROBABILITY = 0.4  # that an accent changes it

_GAZE_SHARE = 0.3  # of a look away is made by the head

# The head lifts by these for each standard deviation by which the voice is above its mean.
_LIFT_DEGREES_FOR_PITCH = 2.2
_LIFT_DEGREES_FOR_LOUDNESS = 0.8

# An accent pulls the head down by this, times a random scale. The pull then decays.
_NOD_DEGREES = 3.6
_MIN_NOD_SCALE = 0.6
_NOD_SCALE_RANGE = 0.6
_NOD_DECAY = 0.94  # what is left of the pull after each frame

_BREATH_DEGREES = 0.45
_BREATH_SECONDS = 4.1

# The springs' rates, in radians a second. A head has weight: it shows a phrase, and never each
# syllable.
_POSTURE_RATE = 4.5
_LIFT_RATE = 6.0
_NOD_RATE = 13.0


class Head(Struct):
    """One face's head. Its pitch is the sum of `lift` and `nod`."""

    rng: Rng
    yaw: Spring
    roll: Spring
    lift: Spring
    nod: Spring
    posture_yaw: float = 0.0
    posture_roll: float = 0.0
    posture_pitch: float = 0.0
    nod_depth: float = 0.0  # how far down the last accent still pulls
    breath_phase: float = 0.0  # in radians
    posture_frames_left: int = 120  # until the posture changes by itself


def make_head(rng: Rng) -> Head:
    """Return a head that is still and faces straight ahead."""
    return Head(rng=rng, yaw=Spring(), roll=Spring(), lift=Spring(), nod=Spring())


def straighten(head: Head) -> None:
    """Stop the head, and face it straight ahead. It will move back to its posture from there."""
    for spring in (head.yaw, head.roll, head.lift, head.nod):
        spring.position = 0.0
        spring.velocity = 0.0


@leaf
def step_head(head: Head, voice: Prosody, gaze: Gaze) -> None:
    """Advance by one frame. `voice` and `gaze` must already be at that frame."""
    rng = head.rng
    head.posture_frames_left -= 1
    if (
        head.posture_frames_left < 0
        or voice.starts_phrase
        or (voice.is_accent and uniform(rng) < _ACCENT_POSTURE_PROBABILITY)
    ):
        scale = 1.0 if voice.is_speaking else _LISTENING_SCALE
        head.posture_yaw = triangular(rng, scale * _MAX_YAW_DEGREES)
        head.posture_roll = triangular(rng, scale * _MAX_ROLL_DEGREES)
        head.posture_pitch = triangular(rng, scale * _MAX_PITCH_DEGREES)
        head.posture_frames_left = random_interval(rng, _MEDIAN_POSTURE_FRAMES)
    elif voice.ends_phrase:
        head.posture_yaw *= _LISTENING_SCALE
        head.posture_roll *= _LISTENING_SCALE

    if voice.is_accent:
        nod_depth = _NOD_DEGREES * (_MIN_NOD_SCALE + _NOD_SCALE_RANGE * uniform(rng))
    else:
        nod_depth = _NOD_DECAY * head.nod_depth
    head.nod_depth = nod_depth + DENORMAL_GUARD

    head.breath_phase += 2 * math.pi / (_BREATH_SECONDS * FRAME_RATE)
    intonation = _LIFT_DEGREES_FOR_PITCH * voice.pitch + _LIFT_DEGREES_FOR_LOUDNESS * voice.loudness
    gaze_share = _GAZE_SHARE if gaze.is_away else 0.0
    lift = (
        head.posture_pitch
        + intonation
        + _BREATH_DEGREES * math.sin(head.breath_phase)
        + gaze_share * gaze.target_pitch
    )
    step_spring(head.yaw, head.posture_yaw + gaze_share * gaze.target_yaw, _POSTURE_RATE)
    step_spring(head.roll, head.posture_roll, _POSTURE_RATE)
    step_spring(head.lift, lift, _LIFT_RATE)
    step_spring(head.nod, -head.nod_depth, _NOD_RATE)
