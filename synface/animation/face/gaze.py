"""Where the eyes are aimed, in degrees from the listener. They jump, and then hold."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.dice import Dice, around, roll, wait
from synface.animation.face.prosody import Prosody

_SACCADE = 0.5  # of the way in each frame, so it is over in 50 ms
_HOLD, _AWAY = 130, 85  # frames, usually
_ON_A_FACE = 3.0  # degrees: from one of the listener's eyes to the other, or to the mouth
# The chance of looking away. A speaker does so to plan a turn, and looks back at its end.
_AT_A_TURN, _AT_A_PHRASE, _OTHERWISE = 0.5, 0.15, 0.08


class Gaze(Struct):
    dice: Dice
    yaw: float = 0.0
    pitch: float = 0.0
    aim_yaw: float = 0.0
    aim_pitch: float = 0.0
    held: int = 0  # frames
    hold: int = 90
    is_away: bool = False


@leaf
def look(gaze: Gaze, voice: Prosody) -> None:
    gaze.held += 1
    is_settled = gaze.held > 25
    if gaze.is_away:
        if gaze.held > gaze.hold or (voice.ends_phrase and is_settled):
            _jump(gaze, False)
    elif voice.starts_phrase and is_settled:
        if roll(gaze.dice) < (_AT_A_TURN if voice.starts_turn else _AT_A_PHRASE):
            _jump(gaze, True)
    elif gaze.held > gaze.hold:
        _jump(gaze, roll(gaze.dice) < _OTHERWISE)
    gaze.yaw += _SACCADE * (gaze.aim_yaw - gaze.yaw)
    gaze.pitch += _SACCADE * (gaze.aim_pitch - gaze.pitch)


@leaf
def _jump(gaze: Gaze, is_away: bool) -> None:
    dice = gaze.dice
    gaze.is_away, gaze.held = is_away, 0
    gaze.hold = min(max(wait(dice, _AWAY if is_away else _HOLD), 35), 180 if is_away else 400)
    gaze.aim_yaw, gaze.aim_pitch = around(dice, _ON_A_FACE), around(dice, 0.6 * _ON_A_FACE)
    if is_away:
        gaze.aim_yaw += 9.0 if roll(dice) < 0.5 else -9.0
        gaze.aim_pitch *= 4
