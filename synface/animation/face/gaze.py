"""Aims the eyes. They jump to a target (a saccade), and then hold it (a fixation).

Angles are in degrees from the direction of the listener.
"""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.prosody import Prosody
from synface.animation.face.rng import Rng, random_interval, triangular, uniform

_SACCADE_RATE = 0.5  # of the remaining way in each frame, so that a jump is over in 50 ms

# The length of a fixation on the listener, and of one away from the listener.
_MEDIAN_FIXATION_FRAMES = 130
_MAX_FIXATION_FRAMES = 400
_MEDIAN_AWAY_FRAMES = 85
_MAX_AWAY_FRAMES = 180
_MIN_FIXATION_FRAMES = 35  # of either kind
_SETTLING_FRAMES = 25  # after a jump, in which the voice cannot prompt another

# On the listener's face, the gaze goes from one eye to the other, or to the mouth.
_FACE_YAW_DEGREES = 3.0
_FACE_PITCH_DEGREES = 0.6 * _FACE_YAW_DEGREES
# A look away goes this much further to one side, and this many times as far up or down.
_AWAY_YAW_DEGREES = 9.0
_AWAY_PITCH_SCALE = 4

# The probability of looking away. A speaker does so to plan a turn, and looks back at its end.
_AWAY_AT_TURN_START = 0.5
_AWAY_AT_PHRASE_START = 0.15
_AWAY_AT_OTHER_JUMPS = 0.08


class Gaze(Struct):
    """Where one face's eyes point, and where they are going."""

    rng: Rng
    yaw: float = 0.0
    pitch: float = 0.0
    target_yaw: float = 0.0
    target_pitch: float = 0.0
    age: int = 0  # frames since the last jump
    fixation_frames: int = 90  # the age after which the eyes jump again
    is_away: bool = False  # from the listener


@leaf
def step_gaze(gaze: Gaze, voice: Prosody) -> None:
    """Advance by one frame: choose a new target if one is due, and move towards the target."""
    gaze.age += 1
    is_settled = gaze.age > _SETTLING_FRAMES
    if gaze.is_away:
        if gaze.age > gaze.fixation_frames or (voice.ends_phrase and is_settled):
            _choose_target(gaze, False)
    elif voice.starts_phrase and is_settled:
        probability = _AWAY_AT_TURN_START if voice.starts_turn else _AWAY_AT_PHRASE_START
        if uniform(gaze.rng) < probability:
            _choose_target(gaze, True)
    elif gaze.age > gaze.fixation_frames:
        _choose_target(gaze, uniform(gaze.rng) < _AWAY_AT_OTHER_JUMPS)
    gaze.yaw += _SACCADE_RATE * (gaze.target_yaw - gaze.yaw)
    gaze.pitch += _SACCADE_RATE * (gaze.target_pitch - gaze.pitch)


@leaf
def _choose_target(gaze: Gaze, is_away: bool) -> None:
    """Draw the next fixation's length and target, on the listener's face or away from it."""
    rng = gaze.rng
    gaze.is_away = is_away
    gaze.age = 0
    median_frames = _MEDIAN_AWAY_FRAMES if is_away else _MEDIAN_FIXATION_FRAMES
    max_frames = _MAX_AWAY_FRAMES if is_away else _MAX_FIXATION_FRAMES
    frames = random_interval(rng, median_frames)
    gaze.fixation_frames = min(max(frames, _MIN_FIXATION_FRAMES), max_frames)
    gaze.target_yaw = triangular(rng, _FACE_YAW_DEGREES)
    gaze.target_pitch = triangular(rng, _FACE_PITCH_DEGREES)
    if is_away:
        gaze.target_yaw += _AWAY_YAW_DEGREES if uniform(rng) < 0.5 else -_AWAY_YAW_DEGREES
        gaze.target_pitch *= _AWAY_PITCH_SCALE
