"""The last lip pass chooses the phone that a rig of fixed shapes, such as drawn mouths, shows.

Drawings cannot blend, so each is held for a while. The pass makes two choices for every frame: one
for rigs in which a diphthong keeps one drawing, and one for rigs in which it glides to a second.
"""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.hold import INITIAL_AGE_FRAMES
from synface.animation.lips.shapes import Shapes, viseme_posterior
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames
from synface.recognition.hmm import LAST, phone_of, position_of

_SHORT_PAUSE_FRAMES = 12  # A shorter pause is part of a word, and keeps the drawing before it.


class Drawings(Struct):
    """One stream's state in this pass."""

    min_hold_frames: int = 0
    look_ahead: int  # the frames by which the furthest of `OUTLOOK` really looks ahead
    phone: int  # the phone on show
    glided_phone: int  # the same, but a diphthong ends as the phone that it glides to
    phone_age: int = INITIAL_AGE_FRAMES  # the frames for which each of those has been on show
    glided_age: int = INITIAL_AGE_FRAMES
    pause_length: int = _SHORT_PAUSE_FRAMES  # frames of silence so far
    is_ending: bool = False  # The decided phone has reached its last state. It never turns back.


@leaf
def choose_drawings(
    drawings: Drawings, shapes: Shapes, frames: DecidedFrames, track: MouthTrack
) -> None:
    """Fill the track's `drawn_phones` and `glided_phones`."""
    for t in range(frames.count):
        phone = phone_of(frames.states[t])
        glided_phone = phone
        is_last_state = position_of(frames.states[t]) == LAST
        drawings.is_ending = is_last_state or (drawings.is_ending and not frames.is_onset[t])

        is_silence = shapes.viseme_channel[phone] == pose.SIL
        drawings.pause_length = drawings.pause_length + 1 if is_silence else 0
        # A pause counts as long as soon as the look-ahead shows that it will be.
        is_long_pause = drawings.pause_length > _SHORT_PAUSE_FRAMES or (
            drawings.pause_length + drawings.look_ahead >= _SHORT_PAUSE_FRAMES
            and viseme_posterior(shapes, frames.outlook[t, -1], pose.SIL) > 0.5
        )
        if is_silence and not is_long_pause:
            phone = drawings.phone
            glided_phone = drawings.glided_phone
        elif drawings.is_ending:
            glided_phone = shapes.glide_target[phone]

        drawings.phone_age += 1
        is_hold_over = drawings.phone_age >= drawings.min_hold_frames
        if _should_change(shapes, drawings.phone, phone, is_hold_over):
            drawings.phone = phone
            drawings.phone_age = 0
        track.drawn_phones[t] = drawings.phone

        drawings.glided_age += 1
        is_hold_over = drawings.glided_age >= drawings.min_hold_frames
        if _should_change(shapes, drawings.glided_phone, glided_phone, is_hold_over):
            drawings.glided_phone = glided_phone
            drawings.glided_age = 0
        track.glided_phones[t] = drawings.glided_phone


@leaf
def _should_change(shapes: Shapes, old: int, new: int, is_hold_over: bool) -> bool:
    """Return whether to go from one phone to another now. A contact neither waits nor is held."""
    new_viseme = shapes.viseme_channel[new]
    old_viseme = shapes.viseme_channel[old]
    is_contact = new_viseme == pose.PP or new_viseme == pose.FF
    was_contact = old_viseme == pose.PP or old_viseme == pose.FF
    return new != old and (is_hold_over or is_contact or was_contact)
