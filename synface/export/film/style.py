"""Defines how a film looks, and reads its size and its background as the user types them."""

import re
from dataclasses import dataclass

from synface.animation.avatars.expressions import NEUTRAL
from synface.animation.avatars.pictures.files import Size
from synface.errors import SynfaceError
from synface.pipeline.configuration import View

Colour = tuple[int, int, int, int]  # red, green, blue and alpha, from 0 to 255
SLATE: Colour = (0x22, 0x30, 0x3D, 255)
TRANSPARENT: Colour = (0, 0, 0, 0)
_MIN_SIDE = 16
_MAX_SIDE = 4096
_NTSC_FACTOR = 1000 / 1001
_NTSC_TOLERANCE = 0.005  # frames a second


@dataclass(frozen=True)
class FilmStyle:
    """How a film looks.

    Attributes:
        size: Its width and height in pixels. None is the painter's own.
        background: What lies behind the avatar.
        expression: One that the avatar has, by its own name.
        bounces: Whether pictures bounce while they talk.
        view: The camera on a 3D model.
    """

    size: Size | None = None
    background: Colour = SLATE
    expression: str = NEUTRAL
    bounces: bool = False
    view: View | None = None


def parse_size(text: str) -> Size:
    """Read WIDTHxHEIGHT. Raises SynfaceError if it is not that, or is beyond the limits."""
    match = re.fullmatch(r"\s*(\d{1,6})\s*[xX×*:]\s*(\d{1,6})\s*", text)
    if not match:
        raise SynfaceError(f"{text!r} is not a size like 1920x1080")
    width, height = int(match[1]), int(match[2])
    if not all(_MIN_SIDE <= side <= _MAX_SIDE for side in (width, height)):
        raise SynfaceError(f"each side must be from {_MIN_SIDE} to {_MAX_SIDE} pixels, not {text}")
    return width, height


def parse_colour(text: str) -> Colour:
    """Read a CSS colour, with or without its #, or "transparent". Raises SynfaceError if not."""
    from PIL import ImageColor

    name = text.strip().lower()
    if name in ("transparent", "none"):
        return TRANSPARENT
    if re.fullmatch(r"[\da-f]{3,8}", name):  # a shell takes an unquoted # for a comment
        name = f"#{name}"
    try:
        red, green, blue, *alpha = ImageColor.getrgb(name)
    except ValueError:
        raise SynfaceError(f"{text!r} is not a colour like white, 00ff00 or transparent") from None
    return min(red, 255), min(green, 255), min(blue, 255), min([*alpha, 255])


def exact_frame_rate(fps: float) -> float:
    """Return the NTSC rate that a rounded one such as 23.976 stands for, or else `fps` itself."""
    ntsc = round(fps) * _NTSC_FACTOR
    return ntsc if fps != round(fps) and abs(fps - ntsc) < _NTSC_TOLERANCE else fps
