"""Breaks a cue that would freeze the mouth, at a place where the sound changes.

One drawing may stand for a whole run of sounds, as Rhubarb's B does in "it's in the city".
"""

from collections.abc import Sequence
from typing import NamedTuple

MAX_HOLD_SECONDS = 0.22  # a longer cue is broken, if another sound starts within it


class Span(NamedTuple):
    """Frames from `start` up to, but not including, `end`, and the shape to show in them."""

    start: int
    end: int
    shape: str


def break_hold(hold: Span, accents: Sequence[Span], max_frames: int, min_frames: int) -> list[Span]:
    """Return spans that cover a hold, with some of `accents` put in where it is too long.

    Args:
        hold: The cue.
        accents: Sounds that could show another shape than the hold's, each with that shape.
        max_frames: The longest hold that is left alone.
        min_frames: The shortest span that may be made.
    """
    start, end, shape = hold
    if end - start <= max_frames:
        return [hold]
    fitted = [span for accent in accents if (span := _fit(accent, hold, min_frames))]
    if not fitted:
        return [hold]
    best = min(fitted, key=lambda span: max(span.start - start, end - span.end))
    before = break_hold(Span(start, best.start, shape), accents, max_frames, min_frames)
    after = break_hold(Span(best.end, end, shape), accents, max_frames, min_frames)
    return [*before, best, *after]


def _fit(accent: Span, hold: Span, min_frames: int) -> Span | None:
    """Lengthen and move an accent so that it and both sides of the hold can be read.

    Returns None if it would then no longer lie over the middle of its sound.
    """
    length = min(max(accent.end - accent.start, min_frames), hold.end - hold.start - 2 * min_frames)
    middle = (accent.start + accent.end) / 2
    start = min(
        max(round(middle - length / 2), hold.start + min_frames), hold.end - min_frames - length
    )
    if length < min_frames or not start <= middle <= start + length:
        return None
    return Span(start, start + length, accent.shape)
