"""The second pass: when the mouth holds its shape through a pause, relaxes, and wakes again."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes, viseme_chance
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames

_HELD = 12  # frames. A shorter pause is part of a word, and shutting for it looks like chewing.
_RESTED = 35  # A mouth that stays open for longer looks frozen.
_WAKING = 0.35  # of the way from rest in each frame: ready for the first sound, without a jump
_DOUBTFUL = 0.2  # A higher chance of silence ahead does not wake it: noise must not make it twitch.
_EAGERNESS = 6.0  # so that it is fully awake when that chance is a few percent


class Pauses(Struct):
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
