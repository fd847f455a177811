"""The second lip pass decides when the mouth rests.

It keeps its shape through a short pause, relaxes in a long one, and wakes just before speech.
"""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.shapes import Shapes, viseme_posterior
from synface.animation.lips.track import MouthTrack
from synface.recognition.decided import DecidedFrames

_HOLD_FRAMES = 12  # A shorter pause is part of a word, and shutting for it looks like chewing.
_REST_FRAMES = 35  # A mouth that stays open for longer looks frozen.
_RELAX_FRAMES = _REST_FRAMES - _HOLD_FRAMES
_WAKE_STEP = 0.35  # of the way from rest in each frame: ready for the first sound, without a jump
# The mouth wakes only once the posterior of silence ahead is below this: noise must not make it
# twitch. With this gain it is fully awake when that posterior is down to a few percent.
_WAKE_BELOW_SILENCE = 0.2
_WAKE_GAIN = 6.0


class Pauses(Struct):
    """One stream's state in this pass."""

    length: int = _REST_FRAMES  # of the present pause, in frames; 0 in speech
    activity: float = 0.0  # from 0 at rest to 1 while speaking, before easing


@leaf
def rest_in_pauses(pause: Pauses, shapes: Shapes, frames: DecidedFrames, track: MouthTrack) -> None:
    """Fill the track's `activity`, from its `is_pause` and from the sound ahead."""
    for t in range(frames.count):
        pause.length = pause.length + 1 if track.is_pause[t] else 0
        silence_ahead = viseme_posterior(shapes, frames.outlook[t, -1], pose.SIL)
        # The activity that the coming speech asks for, and what remains from the last speech.
        waking = min(max((_WAKE_BELOW_SILENCE - silence_ahead) * _WAKE_GAIN, 0.0), 1.0)
        if not pause.length:
            waking = 1.0
        fading = min(max((_REST_FRAMES - pause.length) / _RELAX_FRAMES, 0.0), 1.0)
        if waking > pause.activity:
            pause.activity = min(pause.activity + _WAKE_STEP, waking)
        elif pause.activity > max(fading, waking):
            pause.activity = max(pause.activity - 1 / _RELAX_FRAMES, max(fading, waking))
        x = pause.activity
        track.activity[t] = x * x * (1 + 2 * (1 - x))  # smoothstep, to ease in and out
