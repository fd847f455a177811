"""The last pass: which phone a rig of fixed shapes shows. A drawing cannot blend, so it is held."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes, viseme_chance
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames
from synface.recognition.hmm import LAST, phone_of, position_of

_SHORT_PAUSE = 12  # frames. A shorter one is part of a word, and keeps the drawing before it.


class Drawings(Struct):
    shortest: int = 0  # frames that a drawing is kept, unless it is a contact or meets one
    reach: int  # frames that the furthest outlook really looks ahead
    phone: int  # on show,
    glided: int  # and the same with diphthongs followed
    phone_age: int = 1000  # the first sound need not wait
    glided_age: int = 1000
    pause: int = _SHORT_PAUSE  # frames of silence so far
    is_ending: bool = False  # The decided phone has reached its last state. It never turns back.


@leaf
def choose_drawings(
    drawn: Drawings, shapes: Shapes, frames: DecidedFrames, track: MouthTrack
) -> None:
    for t in range(frames.count):
        phone = glided = phone_of(frames.states[t])
        is_last = position_of(frames.states[t]) == LAST
        drawn.is_ending = is_last or (drawn.is_ending and not frames.is_onset[t])
        drawn.pause = drawn.pause + 1 if shapes.channel[phone] == pose.SIL else 0
        is_long = drawn.pause > _SHORT_PAUSE or (
            drawn.pause + drawn.reach >= _SHORT_PAUSE
            and viseme_chance(shapes, frames.outlook[t, -1], pose.SIL) > 0.5
        )
        if drawn.pause and not is_long:
            phone, glided = drawn.phone, drawn.glided
        elif drawn.is_ending:
            glided = shapes.glide[phone]
        drawn.phone_age += 1
        drawn.glided_age += 1
        if _may_change(shapes, drawn.phone, phone, drawn.phone_age >= drawn.shortest):
            drawn.phone, drawn.phone_age = phone, 0
        if _may_change(shapes, drawn.glided, glided, drawn.glided_age >= drawn.shortest):
            drawn.glided, drawn.glided_age = glided, 0
        track.phones[t], track.glided[t] = drawn.phone, drawn.glided


@leaf
def _may_change(shapes: Shapes, old: int, new: int, is_due: bool) -> bool:
    is_contact = shapes.channel[new] == pose.PP or shapes.channel[new] == pose.FF
    was_contact = shapes.channel[old] == pose.PP or shapes.channel[old] == pose.FF
    return new != old and (is_due or is_contact or was_contact)
