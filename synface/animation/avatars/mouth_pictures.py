"""Reads a folder of the user's own PNG mouths, and makes a rig of shapes for them.

Pillow is imported only where it is used, so that a start without pictures does not wait for it.
"""

import io
import logging
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synface._support.arrays import Doubles
from synface._support.inputs import note_input
from synface.animation.lips.rigs import Rig, load_rig
from synface.animation.lips.shapes import VisemeShape, designed_table
from synface.errors import SynfaceError
from synface.phones import VISEMES

log = logging.getLogger("synface")

BASE = "base"  # the picture that lies under the mouths
BLINK = "blink"  # the picture that comes over them while the eyes are shut
_SHUT_PICTURES = ("sil", "PP", BASE)  # any of these can show a shut mouth
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")
_MAX_BYTES = 50 * 10**6
_MAX_PIXELS = 8192**2
_UNCHANGED_LEVELS = 6  # of 255: a pixel that differs by no more in any channel is the same
_STRIP_ROWS = 128  # of pixels, which are compared at once

# A naming maps a picture's name to the viseme that it looks like. Each has these words.
_SHUT_NAMES = ("sil", "rest", "closed", "close", "idle", "neutral", "silence", "x")
_OPEN_NAMES = ("open", "opened", "talk", "talking", "speaking")
_WORDS = dict.fromkeys(_SHUT_NAMES, "sil") | dict.fromkeys(_OPEN_NAMES, "aa")
_BY_VOWEL = _WORDS | {"a": "aa", "i": "ih", "u": "ou", "e": "E", "o": "oh", "n": "sil"}
_BY_RHUBARB = _WORDS | {
    "a": "PP", "b": "SS", "c": "E", "d": "aa", "e": "oh", "f": "ou", "g": "FF", "h": "nn",
}  # fmt: skip
_BY_VISEME = (
    _WORDS
    | {viseme.lower(): viseme for viseme in VISEMES}
    | {"ee": "E", "i": "ih", "o": "oh", "u": "ou"}
)
_BY_PRESTON_BLAIR = _WORDS | {
    "mbp": "PP", "etc": "SS", "e": "E", "ai": "aa", "o": "oh", "u": "ou", "fv": "FF", "l": "nn",
}  # fmt: skip
_NAMINGS = (_BY_VOWEL, _BY_RHUBARB, _BY_VISEME, _BY_PRESTON_BLAIR)
_NAMING_ADVICE = (
    "name them open.png and closed.png, by vowel (A, I, U, E, O), by viseme (aa, PP) "
    "or by Rhubarb's letters"
)


@dataclass(frozen=True)
class MouthPictures:
    """The usable pictures in a folder, and the rig that chooses among them.

    Attributes:
        files: Each picture, by the viseme that it looks like. There may be a `BASE` too.
        rig: A rig whose shapes are keys of `files`. The shape `BASE` shows the base picture with
            no mouth over it.
        blink: A PNG to lay over the others for a blink, as large as the largest of them.
    """

    files: dict[str, Path]
    rig: Rig
    blink: bytes | None = None


def load_mouths(folder: str | Path) -> MouthPictures:
    """Read a folder of mouth pictures, and log a warning for each file that cannot be used.

    docs/avatars.md lists the ways in which they may be named.

    Raises:
        SynfaceError: It is not a folder, or it has no usable picture of a mouth.
    """
    folder = Path(folder).expanduser()
    if not folder.is_dir():
        raise SynfaceError(f"{folder} is not a folder of mouth pictures")
    paths = [path for path in sorted(folder.iterdir()) if _is_users_file(path)]
    naming = _choose_naming([_name(path) for path in paths])
    files = _usable_files(paths, naming, folder)
    blink = files.pop(BLINK, None)
    if not files.keys() - {BASE}:
        raise SynfaceError(f"{folder} has no mouth pictures; {_NAMING_ADVICE}")
    if not files.keys() & _SHUT_PICTURES:
        log.warning("warning: the mouth will never shut: %s has no closed.png or base.png", folder)
    rig = _make_rig(files, has_rhubarb_shapes=naming in (_BY_RHUBARB, _BY_PRESTON_BLAIR))
    return MouthPictures(files, rig, _extract_eyelids(files, blink) if blink else None)


def largest_size(paths: Iterable[Path]) -> tuple[int, int]:
    """Return the greatest width and the greatest height of some pictures, in pixels."""
    from PIL import Image

    width = height = 0
    for path in paths:
        with Image.open(path) as image:
            width = max(width, image.width)
            height = max(height, image.height)
    return width, height


def _is_users_file(path: Path) -> bool:
    is_hidden = path.name.startswith(".")
    return not is_hidden and not path.is_dir() and path.name.lower() not in _SYSTEM_FILES


def _name(path: Path) -> str:
    """Return the last word of a file's name, so that mouth_A.png and viseme_aa.png work."""
    return re.split(r"[\s._-]", path.stem.strip().lower())[-1]


def _choose_naming(names: list[str]) -> dict[str, str]:
    """Return the first of the namings that know the most of these names."""

    def score(naming: dict[str, str]) -> tuple[int, bool]:
        known = sum(name in naming for name in names)
        # X is Rhubarb's letter for rest, so it breaks a tie: beside it, A and E are not vowels.
        return known, "x" in names and naming is _BY_RHUBARB

    return max(_NAMINGS, key=score)


def _usable_files(paths: list[Path], naming: dict[str, str], folder: Path) -> dict[str, Path]:
    """Return the first usable file for each viseme, `BASE` and `BLINK`, and warn of the others."""
    files: dict[str, Path] = {}
    for path in paths:
        name = _name(path)
        shape = name if name in (BASE, BLINK) else naming.get(name, "")
        fault = _find_fault(path, folder)
        if not fault and not shape:
            fault = "its name is not that of a mouth"
        if not fault and shape in files:
            fault = f"{files[shape].name} has its place"
        if fault:
            log.warning("warning: cannot use %s: %s", path, fault)
        else:
            files[shape] = path
    return files


def _find_fault(path: Path, folder: Path) -> str:
    """Return why a file cannot be used as a picture, or else note it as an input and return ""."""
    from PIL import Image

    if not path.is_file() or not path.resolve().is_relative_to(folder.resolve()):
        return "it is a link out of the folder, or not a plain file"
    try:
        if path.stat().st_size > _MAX_BYTES:
            return f"it is over {_MAX_BYTES // 10**6} MB"
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG"]) as image:
            if image.width * image.height > _MAX_PIXELS:
                return "it is over 8192 x 8192 pixels"
            image.load()
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return "it is not a PNG picture, or is damaged"
    note_input(path)
    return ""


def _make_rig(files: dict[str, Path], has_rhubarb_shapes: bool) -> Rig:
    """Return a rig in which each sound shows its own picture, or else the one most like it.

    With `has_rhubarb_shapes`, sounds are grouped as in the `rhubarb` rig, and not by viseme.
    """
    viseme_of_picture = {picture: "sil" if picture == BASE else picture for picture in files}
    if "sil" in files or "PP" in files:  # or else the base picture's own mouth is the shut one
        viseme_of_picture.pop(BASE, None)
    if has_rhubarb_shapes:
        letters = load_rig("rhubarb").shapes
        groups = {_BY_RHUBARB[letter.lower()]: sounds for letter, sounds in letters.items()}
    else:
        groups = {viseme: [viseme] for viseme in VISEMES}

    table = designed_table().visemes
    shapes: dict[str, list[str]] = {}
    for viseme, sounds in groups.items():
        wanted = _appearance(table, viseme)
        distances = {
            picture: float(np.linalg.norm(_appearance(table, shown) - wanted))
            for picture, shown in viseme_of_picture.items()
        }
        nearest = min(distances, key=distances.__getitem__)
        shapes.setdefault(nearest, []).extend(sounds)
    # From shut to wide open, the mouth passes through half open.
    tweens = {shut: {"aa": "E"} for shut in _SHUT_PICTURES if {shut, "aa", "E"} <= shapes.keys()}
    return Rig(shapes=shapes, glides=True, tweens=tweens)


def _appearance(table: dict[str, VisemeShape], viseme: str) -> Doubles:
    """Return a viseme as a point, with each feature scaled by how much it shows in a picture."""
    jaw, rounding, spread, tongue = table[viseme].pose
    closure = {"sil": 1.0, "PP": 1.0, "FF": 0.5}.get(viseme, 0.0)
    return np.array([1.5 * jaw, rounding, 0.6 * spread, 0.2 * tongue, 0.6 * closure])


def _extract_eyelids(files: dict[str, Path], blink: Path) -> bytes:
    """Return a PNG of those pixels of the blink picture that differ from the shut-mouthed ones.

    A blink may be drawn as a whole face, which must not hide the mouth that lies under it.
    """
    from PIL import Image

    width, height = largest_size(files.values())

    def strips(path: Path) -> Iterator[Image.Image]:
        """Yield a picture, centred on the largest, in strips from the top down."""
        with Image.open(path) as image:
            left = (width - image.width) // 2
            top = (height - image.height) // 2
            for row in range(0, height, _STRIP_ROWS):
                first = min(max(row - top, 0), image.height)
                end = min(max(row + _STRIP_ROWS - top, 0), image.height)
                strip = Image.new("RGBA", (width, _STRIP_ROWS))
                part = image.crop((0, first, image.width, end)).convert("RGBA")
                strip.paste(part, (left, top + first - row))
                yield strip

    # The largest pictures take 270 MB each, so only one is unpacked at a time.
    packed_strips = [zlib.compress(strip.tobytes(), 1) for strip in strips(blink)]
    for name in files.keys() & _SHUT_PICTURES:
        for index, strip in enumerate(strips(files[name])):
            pixels = np.frombuffer(zlib.decompress(packed_strips[index]), np.uint8).reshape(-1, 4)
            other_pixels = np.asarray(strip, np.int16).reshape(-1, 4)
            is_changed = np.abs(pixels - other_pixels) > _UNCHANGED_LEVELS
            # Viewed as one word, a pixel is kept whole if any of its four channels has changed.
            kept = pixels.view(np.uint32) * (is_changed.view(np.uint32) > 0)
            packed_strips[index] = zlib.compress(kept.tobytes(), 1)

    eyelids = Image.new("RGBA", (width, height))
    for index, packed in enumerate(packed_strips):
        strip = Image.frombytes("RGBA", (width, _STRIP_ROWS), zlib.decompress(packed))
        eyelids.paste(strip, (0, index * _STRIP_ROWS))
    png = io.BytesIO()
    eyelids.save(png, "PNG")
    return png.getvalue()
