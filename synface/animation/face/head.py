"""The head, in degrees: a posture for each phrase, a lift with the tune, and a nod on a stress."""

import math

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.dice import Dice, around, roll, wait
from synface.animation.face.gaze import Gaze
from synface.animation.face.prosody import Prosody
from synface.timebase import FRAME_RATE

_TURN, _TILT, _LEAN = 5.0, 4.0, 1.5  # the furthest of a posture, while speaking
_LISTENING = 0.4  # of that, in silence
_WITH_THE_EYES = 0.3  # of a look away is made by the head
_PER_HEIGHT, _PER_LOUDNESS = 2.2, 0.8  # degrees for each spread over the speaker's usual
_NOD, _NOD_FADE = 3.6, 0.94  # the pull of one, and what is left of it after each frame
_BREATH, _BREATH_SECONDS = 0.45, 4.1
# Radians a second. A head has weight: it shows a phrase, and never each syllable.
_SLOW, _MIDDLING, _QUICK = 4.5, 6.0, 13.0


class Spring(Struct):
    """Critically damped, so it never swings past its aim."""

    place: float = 0.0
    speed: float = 0.0


class Head(Struct):
    dice: Dice
    yaw: Spring
    roll: Spring
    lift: Spring
    nod: Spring
    turn: float = 0.0  # the posture
    tilt: float = 0.0
    lean: float = 0.0
    nodding: float = 0.0
    breath: float = 0.0  # radians
    hold: int = 120  # frames until the posture changes by itself


def make_head(dice: Dice) -> Head:
    return Head(dice=dice, yaw=Spring(), roll=Spring(), lift=Spring(), nod=Spring())


def straighten(head: Head) -> None:
    for spring in (head.yaw, head.roll, head.lift, head.nod):
        spring.place = spring.speed = 0.0


@leaf
def move_head(head: Head, voice: Prosody, gaze: Gaze) -> None:
    dice = head.dice
    head.hold -= 1
    if head.hold < 0 or voice.starts_phrase or (voice.is_accent and roll(dice) < 0.4):
        size = 1.0 if voice.is_speaking else _LISTENING
        head.turn, head.tilt = around(dice, size * _TURN), around(dice, size * _TILT)
        head.lean, head.hold = around(dice, size * _LEAN), wait(dice, 300)
    elif voice.ends_phrase:
        head.turn, head.tilt = _LISTENING * head.turn, _LISTENING * head.tilt
    head.nodding = _NOD * (0.6 + 0.6 * roll(dice)) if voice.is_accent else _NOD_FADE * head.nodding
    head.nodding += 1e-20
    head.breath += 2 * math.pi / (_BREATH_SECONDS * FRAME_RATE)
    tune = _PER_HEIGHT * voice.height + _PER_LOUDNESS * voice.loudness
    with_eyes = _WITH_THE_EYES if gaze.is_away else 0.0
    lift = head.lean + tune + _BREATH * math.sin(head.breath) + with_eyes * gaze.aim_pitch
    pull(head.yaw, head.turn + with_eyes * gaze.aim_yaw, _SLOW)
    pull(head.roll, head.tilt, _SLOW)
    pull(head.lift, lift, _MIDDLING)
    pull(head.nod, -head.nodding, _QUICK)


@leaf
def pull(spring: Spring, aim: float, rate: float) -> None:
    spring.speed += rate * (rate * (aim - spring.place) - 2 * spring.speed) / FRAME_RATE + 1e-20
    spring.place += spring.speed / FRAME_RATE
