"""Writes a film as numbered PNG files, which appear together or not at all."""

import itertools
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

from PIL import Image

from synface._support.inputs import check_output
from synface._support.text import reason
from synface.errors import SynfaceError

_NUMBER_FIELD = re.compile(r"%0?(\d?)d|#+")  # as ffmpeg and as Blender write it
_DEFAULT_DIGITS = 6  # enough for four hours at 60 frames a second


def frame_path(target: Path, number: int) -> Path:
    """Return a frame's file: line.png gives line_000001.png, and line%03d.png line001.png."""
    field = _NUMBER_FIELD.search(target.stem)
    if not field:
        return target.with_name(f"{target.stem}_{number:0{_DEFAULT_DIGITS}}.png")
    digits = len(field[0]) if field[0].startswith("#") else int(field[1] or 1)
    before, after = target.stem[: field.start()], target.stem[field.end() :]
    return target.with_name(f"{before}{number:0{digits}}{after}.png")


def write_png_sequence(frames: Iterable[Image.Image], target: Path) -> None:
    """Write the frames, numbered from 1, in place of any earlier sequence of that name.

    Raises:
        SynfaceError: They cannot be written, or one would overwrite an input.
    """
    try:
        with tempfile.TemporaryDirectory(".part", ".synface-", target.parent) as folder:
            count = 0
            for count, frame in enumerate(frames, 1):
                check_output(frame_path(target, count))
                frame.save(Path(folder, f"{count}.png"), compress_level=3)
            for number in range(1, count + 1):
                Path(folder, f"{number}.png").replace(frame_path(target, number))
        # The end of a longer, earlier take would be read as the end of this one.
        later = (frame_path(target, number) for number in itertools.count(count + 1))
        for path in itertools.takewhile(Path.is_file, later):
            check_output(path)
            path.unlink()
    except OSError as error:
        raise SynfaceError(f"cannot write {target}: {reason(error)}") from None
