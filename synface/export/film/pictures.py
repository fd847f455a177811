"""Paints the user's pictures, as the page shows them."""

import bisect
import itertools
from collections.abc import Iterator
from functools import lru_cache, reduce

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
from synface.export.film.style import FilmStyle
from synface.export.film.writer import Frames
from synface.export.take import ExportTake
from synface.timebase import FRAME_RATE

_MAX_SIDE_PIXELS = 1080
_MIN_SIDE_PIXELS = 128
_CACHED_PIXELS = 40 * 10**6  # of layers that have been scaled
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


def paint_pictures(pictures: PictureSet, take: ExportTake, style: FilmStyle) -> Frames:
    """Yield the pictures in each frame of a take of their own rig, centred and as large as fits."""
    blinks = bytearray()  # whether the eyes are shut, at FRAME_RATE

    def record_blinks(update: Update) -> Update:
        blinks.extend(face_of(frame)[pose.BLINK] > 0.5 for frame in update.frames)
        return update

    take.updates = map(record_blinks, take.updates)
    animations = {picture: Animation(picture) for picture in pictures.pictures}
    size = style.size or _film_size(*pictures.size)
    fits = [side / own for side, own in zip(size, pictures.size, strict=True)]
    scale = min(fits) if style.size else max(fits)  # its own size is only rounded, and is filled

    @lru_cache(max(_CACHED_PIXELS // (size[0] * size[1]), 4))
    def layer(picture: Picture, number: int) -> Image.Image:
        return on_canvas(animations[picture].frame(number), picture.size, pictures.size, scale)

    lowered = float(style.bounces)  # as a share of the bounce's height
    step = 1 / (BOUNCE_SECONDS * take.fps)
    for number, shape in enumerate(_shape_of_each_frame(take)):
        seconds = number / take.fps
        index = int(seconds * FRAME_RATE)
        stacks = pictures.stacks[style.expression][shape]
        stack = stacks.blinking if index < len(blinks) and blinks[index] else stacks.eyes_open
        goal = style.bounces and shape == take.rest_shape
        lowered += min(max(goal - lowered, -step), step)
        layers = [layer(picture, animations[picture].number_at(seconds)) for picture in stack]
        face = reduce(Image.alpha_composite, layers)
        drop = round(lowered * BOUNCE_HEIGHT * face.height)
        frame = Image.new("RGBA", size)
        frame.paste(face, ((size[0] - face.width) // 2, (size[1] - face.height) // 2 + drop))
        yield frame


def _shape_of_each_frame(take: ExportTake) -> Iterator[str]:
    """Yield each frame's shape, and then a last frame at rest, which covers the sound's end."""
    for cue in take.cues():
        yield from itertools.repeat(cue.shape, cue.length)
    yield take.rest_shape


def _film_size(width: int, height: int) -> Size:
    """Scale a picture's size to within the limits, and round it to the even sides of 4:2:0."""
    enlargement = max(_MIN_SIDE_PIXELS / min(width, height), 1)
    scale = min(_MAX_SIDE_PIXELS / max(width, height), enlargement)

    def scaled_even(side: int) -> int:
        return max(2 * round(side * scale / 2), 2)

    return scaled_even(width), scaled_even(height)
