"""A folder of the user's own PNG mouths, as a rig of shapes."""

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
BASE, BLINK = "base", "blink"
_LARGEST, _MOST_PIXELS = 50 * 10**6, 8192**2
_UNCHANGED = 6  # of 255
_STRIP = 128  # rows of pixels that are compared at once
_SHUT = dict.fromkeys(("sil", "rest", "closed", "close", "idle", "neutral", "silence", "x"), "sil")
_RHUBARB = {"a": "PP", "b": "SS", "c": "E", "d": "aa", "e": "oh", "f": "ou", "g": "FF", "h": "nn"}
_BLAIR = {
    "mbp": "PP",
    "etc": "SS",
    "e": "E",
    "ai": "aa",
    "o": "oh",
    "u": "ou",
    "fv": "FF",
    "l": "nn",
}
_VOWELS = {"a": "aa", "i": "ih", "u": "ou", "e": "E", "o": "oh", "n": "sil"}
_OPEN = dict.fromkeys(("open", "opened", "talk", "talking", "speaking"), "aa")
_BY_VISEME = {viseme.lower(): viseme for viseme in VISEMES} | {
    "ee": "E",
    "i": "ih",
    "o": "oh",
    "u": "ou",
}
# Each way of naming pictures gives the viseme that each looks like. The first that fits best wins.
_NAMINGS = [naming | _SHUT | _OPEN for naming in (_VOWELS, _RHUBARB, _BY_VISEME, _BLAIR)]
_HELP = (
    "name them open.png and closed.png, by vowel (A, I, U, E, O), by viseme (aa, PP) "
    "or by Rhubarb's letters"
)


@dataclass(frozen=True)
class MouthPictures:
    files: dict[str, Path]  # by the viseme that each looks like, and perhaps BASE
    rig: Rig  # its shapes are those keys; BASE is no mouth over the base picture
    blink: bytes | None = None  # a PNG of the largest one's size, to lay over them


def load_mouths(folder: str | Path) -> MouthPictures:
    """Each file that cannot be used is named in the log."""
    folder = Path(folder).expanduser()
    if not folder.is_dir():
        raise SynfaceError(f"{folder} is not a folder of mouth pictures")
    paths = [p for p in sorted(folder.iterdir()) if p.name[0] != "." and not p.is_dir()]
    paths = [p for p in paths if p.name.lower() not in ("thumbs.db", "desktop.ini")]
    names = [_name(path) for path in paths]
    # X is at rest only among Rhubarb's letters, so A, E and X are not vowels.
    naming = max(
        _NAMINGS,
        key=lambda n: (sum(name in n for name in names), "x" in names and n is _NAMINGS[1]),
    )
    files: dict[str, Path] = {}
    for path in paths:
        shape = _name(path) if _name(path) in (BASE, BLINK) else naming.get(_name(path), "")
        fault = _fault(path, folder) or (not shape and "its name is not that of a mouth")
        if fault or shape in files:
            log.warning(
                "warning: cannot use %s: %s", path, fault or f"{files[shape].name} has its place"
            )
        else:
            files[shape] = path
    blink = files.pop(BLINK, None)
    if not files.keys() - {BASE}:
        raise SynfaceError(f"{folder} has no mouth pictures; {_HELP}")
    if not files.keys() & {"sil", "PP", BASE}:
        log.warning("warning: the mouth will never shut: %s has no closed.png or base.png", folder)
    rig = _rig(files, by_letter=naming is _NAMINGS[1] or naming is _NAMINGS[3])
    return MouthPictures(files, rig, _eyelids(files, blink) if blink else None)


def _eyelids(files: dict[str, Path], blink: Path) -> bytes:
    """A blink may be drawn as a whole face, which must not hide the mouth: keep what it changes."""
    from PIL import Image

    width, height = largest_size(files.values())

    def strips(path: Path) -> Iterator[Image.Image]:
        """A picture, centred on the largest, from the top down."""
        with Image.open(path) as image:
            left, top = (width - image.width) // 2, (height - image.height) // 2
            for row in range(0, height, _STRIP):
                first, end = (min(max(y - top, 0), image.height) for y in (row, row + _STRIP))
                strip = Image.new("RGBA", (width, _STRIP))
                part = image.crop((0, first, image.width, end)).convert("RGBA")
                strip.paste(part, (left, top + first - row))
                yield strip

    # The largest pictures take 270 MB each, so only one is unpacked at a time.
    lids = [zlib.compress(strip.tobytes(), 1) for strip in strips(blink)]
    for name in files.keys() & {BASE, "sil", "PP"}:
        for number, strip in enumerate(strips(files[name])):
            pixels = np.frombuffer(zlib.decompress(lids[number]), np.uint8).reshape(-1, 4)
            is_changed = np.abs(pixels - np.asarray(strip, np.int16).reshape(-1, 4)) > _UNCHANGED
            kept = pixels.view(np.uint32) * (is_changed.view(np.uint32) > 0)  # a pixel is one word
            lids[number] = zlib.compress(kept.tobytes(), 1)
    whole = Image.new("RGBA", (width, height))
    for number, packed in enumerate(lids):
        strip = Image.frombytes("RGBA", (width, _STRIP), zlib.decompress(packed))
        whole.paste(strip, (0, number * _STRIP))
    whole.save(png := io.BytesIO(), "PNG")
    return png.getvalue()


def largest_size(paths: Iterable[Path]) -> tuple[int, int]:
    """Return the greatest width and the greatest height of some pictures, in pixels."""
    from PIL import Image

    width = height = 0
    for path in paths:
        with Image.open(path) as image:
            width, height = max(width, image.width), max(height, image.height)
    return width, height


def _name(path: Path) -> str:
    """The last word, so that mouth_A.png and viseme_aa.png work."""
    return re.split(r"[\s._-]", path.stem.strip().lower())[-1]


def _fault(path: Path, folder: Path) -> str:
    from PIL import Image

    if not path.is_file() or not path.resolve().is_relative_to(folder.resolve()):
        return "it is a link out of the folder, or not a plain file"
    try:
        if path.stat().st_size > _LARGEST:
            return f"it is over {_LARGEST // 10**6} MB"
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG"]) as image:
            if image.width * image.height > _MOST_PIXELS:
                return "it is over 8192 x 8192 pixels"
            image.load()
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return "it is not a PNG picture, or is damaged"
    note_input(path)
    return ""


def _rig(files: dict[str, Path], by_letter: bool) -> Rig:
    """What has no picture of its own takes the nearest."""
    drawn = {shape: "sil" if shape == BASE else shape for shape in files}
    if {"sil", "PP"} & drawn.keys():  # or else the base picture's own mouth is the shut one
        drawn.pop(BASE, None)
    wanted = {viseme: [viseme] for viseme in VISEMES}
    if by_letter:
        wanted = {(_RHUBARB | _SHUT)[k.lower()]: v for k, v in load_rig("rhubarb").shapes.items()}
    shapes: dict[str, list[str]] = {}
    looks = designed_table().visemes
    for viseme, members in wanted.items():
        nearest = min(
            drawn,
            key=lambda shape: float(
                np.linalg.norm(_look(looks, drawn[shape]) - _look(looks, viseme))
            ),
        )
        shapes.setdefault(nearest, []).extend(members)
    tweens = {
        shut: {"aa": "E"} for shut in ("sil", "PP", BASE) if {shut, "aa", "E"} <= shapes.keys()
    }
    return Rig(shapes=shapes, glides=True, tweens=tweens)


def _look(looks: dict[str, VisemeShape], viseme: str) -> Doubles:
    jaw, rounding, spread, tongue = looks[viseme].pose
    is_shut = 0.5 if viseme == "FF" else viseme in ("sil", "PP")
    return np.array([1.5 * jaw, rounding, 0.6 * spread, 0.2 * tongue, 0.6 * is_shut])
