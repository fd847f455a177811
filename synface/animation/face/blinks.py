"""Makes the eyes blink: unevenly, and most often at the end of a phrase.

That comes to about 17 blinks a minute in silence, and 26 in speech.
"""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.prosody import Prosody
from synface.animation.face.rng import Rng, random_interval, uniform

# The lids fall faster than they rise. They stay shut for longer than a video frame at 24 fps, so
# that every blink is seen to close.
_FALL_FRAMES = 6
_SHUT_FRAMES = 5
_RISE_FRAMES = 14

# From the start of one blink to the start of the next.
_MEDIAN_GAP_FRAMES = 290
_MIN_GAP_FRAMES = 45
_MIN_PHRASE_GAP_FRAMES = 70  # for a blink that the end of a phrase prompts
_PHRASE_END_PROBABILITY = 0.65  # that it prompts one


class Blinks(Struct):
    """When one face last blinked, and when it will again."""

    rng: Rng
    age: int = _MIN_GAP_FRAMES  # frames since the last blink began
    gap: int = 160  # the age after which the next one begins


def open_eyes(blinks: Blinks) -> None:
    """End any blink that is under way."""
    blinks.age = max(blinks.age, _MIN_GAP_FRAMES)


@leaf
def step_blinks(blinks: Blinks, voice: Prosody) -> float:
    """Advance by one frame, and return how far the lids are down, from 0 to 1."""
    blinks.age += 1
    is_prompted = voice.ends_phrase and blinks.age > _MIN_PHRASE_GAP_FRAMES
    if blinks.age > blinks.gap or (is_prompted and uniform(blinks.rng) < _PHRASE_END_PROBABILITY):
        blinks.age = 0
        blinks.gap = max(random_interval(blinks.rng, _MEDIAN_GAP_FRAMES), _MIN_GAP_FRAMES)
    if blinks.age < _FALL_FRAMES:
        return (blinks.age / _FALL_FRAMES) ** 2
    risen = (blinks.age - _FALL_FRAMES - _SHUT_FRAMES) / _RISE_FRAMES
    return min(max(1 - risen, 0.0), 1.0) ** 2
