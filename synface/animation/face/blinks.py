"""About 17 blinks a minute in silence and 26 in speech, unevenly, and most at phrases' ends."""

from synface._support.jit import leaf
from synface._support.structs import Struct
from synface.animation.face.dice import Dice, roll, wait
from synface.animation.face.prosody import Prosody

# In frames. The lids fall faster than they rise, and stay down for over a frame at 24 a second.
_FALL, _SHUT, _RISE = 6, 5, 14
_USUAL_GAP, _SHORTEST_GAP = 290, 45
_PHRASE_GAP, _AT_PHRASE_END = 70, 0.65  # frames since the last blink; the chance of one then


class Blinks(Struct):
    dice: Dice
    since: int = _SHORTEST_GAP  # frames since the last began
    gap: int = 160  # after which the next does


@leaf
def blink(blinks: Blinks, voice: Prosody) -> float:
    """How far the lids are down."""
    blinks.since += 1
    is_prompted = voice.ends_phrase and blinks.since > _PHRASE_GAP
    if blinks.since > blinks.gap or (is_prompted and roll(blinks.dice) < _AT_PHRASE_END):
        blinks.since, blinks.gap = 0, max(wait(blinks.dice, _USUAL_GAP), _SHORTEST_GAP)
    if blinks.since < _FALL:
        return (blinks.since / _FALL) ** 2
    return min(max(1 - (blinks.since - _FALL - _SHUT) / _RISE, 0.0), 1.0) ** 2
