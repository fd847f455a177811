"""The second pass: when the mouth holds its shape through a pause, relaxes, and wakes again."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.lips import pose
from synface.lips.shapes import Shapes, viseme_chance
from synface.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames
from synface.recognition.hmm import LAST, phone_of, position_of

_HELD = 12  # frames. A shorter pause is part of a word, and shutting for it looks like chewing.
_RESTED = 35  # A mouth that stays open for longer looks frozen.
_WAKING = 0.35  # of the way from rest in each frame: ready for the first sound, without a jump
_DOUBTFUL = 0.2  # A higher chance of silence ahead does not wake it: noise must not make it twitch.
_EAGERNESS = 6.0  # so that it is fully awake when that chance is a few percent


class Pauses(Struct):
    reach: int  # frames that the furthest outlook really looks ahead
    phone: int  # shown by a rig of fixed shapes
    glided: int
    length: int = _RESTED  # of the present pause, in frames; 0 in speech
    presence: float = 0.0


@leaf
def rest_in_pauses(pause: Pauses, shapes: Shapes, frames: DecidedFrames, track: MouthTrack) -> None:
    for t in range(frames.count):
        pause.length = pause.length + 1 if track.is_pause[t] else 0
        silence_ahead = viseme_chance(shapes, frames.outlook[t, -1], pose.SIL)
        coming = min(max((_DOUBTFUL - silence_ahead) * _EAGERNESS, 0.0), 1.0)
        coming = coming if pause.length else 1.0
        fading = min(max((_RESTED - pause.length) / (_RESTED - _HELD), 0.0), 1.0)
        if coming > pause.presence:
            pause.presence = min(pause.presence + _WAKING, coming)
        elif pause.presence > max(fading, coming):
            pause.presence = max(pause.presence - 1 / (_RESTED - _HELD), max(fading, coming))
        x = pause.presence
        track.presence[t] = x * x * (1 + 2 * (1 - x))  # eased in and out
        is_long = pause.length + pause.reach >= _HELD and silence_ahead > 0.5
        if not pause.length or pause.length > _HELD or is_long:
            pause.phone = phone_of(track.held[t])
            is_ending = position_of(track.held[t]) == LAST
            pause.glided = shapes.glide[pause.phone] if is_ending else pause.phone
        track.phones[t], track.glided[t] = pause.phone, pause.glided
