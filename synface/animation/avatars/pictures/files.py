"""Finds and reads the picture files of a folder, and draws one of them on a shared canvas."""

import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from synface._support.inputs import note_input
from synface.errors import SynfaceError

if TYPE_CHECKING:
    from PIL import Image

SUFFIXES = (".png", ".apng", ".gif", ".webp", ".jpg", ".jpeg", ".jfif")
MAX_FILES = 256
MAX_SHOWN_SIDE = 2560  # pixels; a larger still is reduced, since a browser unpacks every picture
_FORMATS = ["PNG", "GIF", "WEBP", "JPEG"]
_SYSTEM_NAMES = ("thumbs.db", "desktop.ini", "__macosx")
_MAX_BYTES = 50 * 10**6
_MAX_STILL_SIDE = 8192
_MAX_ANIMATED_SIDE = 4096
_STRIP_ROWS = 64  # of a reduced picture, which are made at once
_ORIENTATION_TAG = 274  # in EXIF; 1 is upright

Size = tuple[int, int]  # width and height, in pixels


@dataclass(frozen=True, eq=False)
class Picture:
    """A picture that has been read and checked.

    Attributes:
        data: A file that any browser can show. It may have fewer pixels than `size`.
        content_type: That file's media type.
        size: The size at which it was drawn.
        is_animated: Whether it has several frames.
    """

    data: bytes
    content_type: str
    size: Size
    is_animated: bool = False

    def open(self) -> "Image.Image":
        """Return the picture as an image, at its first frame."""
        from PIL import Image

        return Image.open(io.BytesIO(self.data), formats=_FORMATS)


def list_files(folder: Path) -> list[str]:
    """Return the paths, within a folder, of its files and of the pictures in its subfolders.

    Raises:
        SynfaceError: It is not a folder, or there are over `MAX_FILES`.
    """
    if not folder.is_dir():
        raise SynfaceError(f"{folder} is not a folder of pictures")
    paths = [path for path in sorted(folder.glob("*")) if not path.is_dir()]
    paths += [path for path in sorted(folder.glob("*/*")) if path.suffix.lower() in SUFFIXES]
    files = [path.relative_to(folder) for path in paths]
    names = [file.as_posix() for file in files if not any(map(_is_hidden, file.parts))]
    if len(names) > MAX_FILES:
        raise SynfaceError(f"{folder} holds over {MAX_FILES} files; give a folder of one avatar")
    return names


def read_picture(folder: Path, file: str) -> Picture:
    """Read one of the files that `list_files` returned.

    Raises:
        SynfaceError: It cannot be used. The message calls it "it".
    """
    from PIL import Image

    path = folder / file
    if not path.is_file() or not path.resolve().is_relative_to(folder.resolve()):
        raise SynfaceError("it is a link out of the folder, or not a plain file")
    if path.stat().st_size > _MAX_BYTES:
        raise SynfaceError(f"it is over {_MAX_BYTES // 10**6} MB")
    try:
        with warnings.catch_warnings(action="ignore"):
            picture = _decode(path.read_bytes())
    except SynfaceError:
        raise
    except Image.DecompressionBombError:
        raise SynfaceError(_too_large(_MAX_STILL_SIDE)) from None
    except (OSError, ValueError, SyntaxError, EOFError, IndexError):
        raise SynfaceError("it is not a PNG, GIF, WebP or JPEG picture, or is damaged") from None
    note_input(path)
    return picture


def as_picture(image: "Image.Image", size: Size) -> Picture:
    """Return an image as a PNG that stands for a picture of this size."""
    png = io.BytesIO()
    image.save(png, "PNG", compress_level=1)
    return Picture(png.getvalue(), "image/png", size)


def on_canvas(frame: "Image.Image", size: Size, canvas: Size, scale: float) -> "Image.Image":
    """Return a frame of a picture of this `size`, centred on a clear canvas, both times `scale`."""
    from PIL import Image

    def scaled(sides: Size) -> Size:
        return max(round(scale * sides[0]), 1), max(round(scale * sides[1]), 1)

    layer = frame.convert("RGBA").resize(scaled(size))
    result = Image.new("RGBA", scaled(canvas))
    result.paste(layer, ((result.width - layer.width) // 2, (result.height - layer.height) // 2))
    return result


def reduction_for(size: Size) -> int:
    """Return the least whole factor that brings a size within `MAX_SHOWN_SIDE`."""
    return math.ceil(max(size) / MAX_SHOWN_SIDE)


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_NAMES


def _too_large(max_side: int) -> str:
    return f"it is over {max_side} x {max_side} pixels"


def _decode(data: bytes) -> Picture:
    from PIL import Image, ImageOps

    with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
        is_jpeg = image.format in ("JPEG", "MPO")  # the second has a camera's previews as frames
        is_animated = not is_jpeg and getattr(image, "is_animated", False)
        max_side = _MAX_ANIMATED_SIDE if is_animated else _MAX_STILL_SIDE
        if image.width * image.height > max_side**2:
            raise SynfaceError(_too_large(max_side))
        image.load()
        content_type = "image/jpeg" if is_jpeg else f"image/{image.format}".lower()
        is_upright = image.getexif().get(_ORIENTATION_TAG, 1) == 1
        if is_animated or (is_upright and reduction_for(image.size) == 1):
            return Picture(data, content_type, image.size, is_animated)
        ImageOps.exif_transpose(image, in_place=True)
        return as_picture(_reduce(image), image.size)


def _reduce(image: "Image.Image") -> "Image.Image":
    """Reduce an image a strip at a time, since Pillow would first make a whole copy of it."""
    from PIL import Image

    factor = reduction_for(image.size)
    reduced = Image.new("RGBA", (math.ceil(image.width / factor), math.ceil(image.height / factor)))
    for row in range(0, reduced.height, _STRIP_ROWS):
        end = min(factor * (row + _STRIP_ROWS), image.height)
        strip = image.crop((0, factor * row, image.width, end)).convert("RGBA")
        reduced.paste(strip.reduce(factor), (0, row))
    return reduced
