"""Draws the frames of a film of the user's pictures, as the page shows them."""

import bisect
import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from PIL import Image, ImageSequence

from synface.animation.avatars.pictures.files import Picture, Size, on_canvas
from synface.animation.avatars.pictures.picture_set import (
    BOUNCE_HEIGHT,
    BOUNCE_SECONDS,
    PictureSet,
)
from synface.animation.lips import pose
from synface.animation.lips.frames import Update, face_of
from synface.errors import SynfaceError
from synface.export.drawing import BACKGROUND, Pixels
from synface.export.take import ExportTake
from synface.timebase import FRAME_RATE

_MAX_SIDE_PIXELS = 1080
_MIN_SIDE_PIXELS = 128
# Browsers show a frame that claims to be no longer than the first for as long as the second.
_TOO_BRIEF_MS = 10
_USUAL_FRAME_MS = 100


class Animation:
    """Plays one picture, which may be a still, as a browser would."""

    def __init__(self, picture: Picture) -> None:
        self._image = picture.open()
        self._first = int(self._image.info.get("default_image", 0))  # an APNG's cover is not played
        self._is_looped = self._image.info.get("loop", 1) != 1
        durations = []
        if picture.is_animated:
            for frame in itertools.islice(ImageSequence.Iterator(self._image), self._first, None):
                duration = self.frame(frame.tell()).info.get("duration", 0)
                durations.append(duration if duration > _TOO_BRIEF_MS else _USUAL_FRAME_MS)
        self._ends_ms = list(itertools.accumulate(durations))

    def number_at(self, seconds: float) -> int:
        """Return the number of the frame that shows at this time."""
        if not self._ends_ms:
            return 0
        time_ms = 1000 * seconds % self._ends_ms[-1] if self._is_looped else 1000 * seconds
        return self._first + min(bisect.bisect(self._ends_ms, time_ms), len(self._ends_ms) - 1)

    def frame(self, number: int) -> Image.Image:
        """Return a frame, which is valid until the next call. Raises SynfaceError if damaged."""
        try:
            self._image.seek(number)
            self._image.load()
        except (OSError, ValueError, SyntaxError, EOFError):
            raise SynfaceError(f"an animated picture is damaged at frame {number + 1}") from None
        return self._image


def draw_pictures(
    take: ExportTake, pictures: PictureSet, expression: str, bounces: bool
) -> Iterator[Pixels]:
    """Consume a take of the set's rig, and return its frames, or one at rest if it has none."""
    blinks: list[bool] = []  # whether the eyes are shut, at FRAME_RATE

    def record_blinks(update: Update) -> Update:
        blinks.extend(face_of(frame)[pose.BLINK] > 0.5 for frame in update.frames)
        return update

    take.updates = map(record_blinks, take.updates)
    shapes = [cue.shape for cue in take.cues() for _ in range(cue.length)] or [take.rest_shape]
    animations = {picture: Animation(picture) for picture in pictures.pictures}
    size = _film_size(*pictures.size)
    scale = size[0] / pictures.size[0]

    @lru_cache(32)
    def layer(picture: Picture, number: int) -> Image.Image:
        return on_canvas(animations[picture].frame(number), picture.size, pictures.size, scale)

    def frames() -> Iterator[Pixels]:
        lowered = float(bounces)
        for number, shape in enumerate(shapes):
            seconds = number / take.fps
            index = int(seconds * FRAME_RATE)
            stacks = pictures.stacks[expression][shape]
            stack = stacks.blinking if index < len(blinks) and blinks[index] else stacks.eyes_open
            step = 1 / (BOUNCE_SECONDS * take.fps)
            lowered += np.clip((bounces and shape == take.rest_shape) - lowered, -step, step)
            frame = Image.new("RGBA", size, BACKGROUND)
            for picture in stack:
                image = layer(picture, animations[picture].number_at(seconds))
                frame.alpha_composite(image, (0, round(lowered * BOUNCE_HEIGHT * size[1])))
            yield np.asarray(frame.convert("RGB"))

    return frames()


def _film_size(width: int, height: int) -> Size:
    """Scale a picture's size to within the limits, and round it to the even sides of 4:2:0."""
    enlargement = max(_MIN_SIDE_PIXELS / min(width, height), 1)
    scale = min(_MAX_SIDE_PIXELS / max(width, height), enlargement)

    def scaled_even(side: int) -> int:
        return max(2 * round(side * scale / 2), 2)

    return scaled_even(width), scaled_even(height)
