"""Opens and buffers the output of the text formats, and keeps names safe for spreadsheets."""

import io
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from synface._support.atomic import replacing

_FORMULA_STARTS = tuple("=+-@\t\r")


@contextmanager
def open_output(target: Path | None, is_streamed: bool) -> Iterator[TextIO]:
    """Open a UTF-8 output that appears either whole or, after an error, not at all.

    Args:
        target: The file to write, or None for standard output.
        is_streamed: Pass text to standard output as it is written, without waiting for the end.
    """
    if target is not None:
        with (
            replacing(target) as unfinished,
            unfinished.open("w", encoding="utf-8", newline="") as out,
        ):
            yield out
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    if is_streamed:
        yield sys.stdout
        return
    with spool() as buffer:
        yield buffer
        buffer.seek(0)
        shutil.copyfileobj(buffer, sys.stdout)


def spool(lines: Iterable[str] = ()) -> TextIO:
    """Return a temporary file that holds `lines`, positioned at its start.

    A format that states its totals before its rows keeps the rows here, so that memory does not
    grow with the recording's length.
    """
    file = tempfile.TemporaryFile("w+", encoding="utf-8", newline="")  # noqa: SIM115
    file.writelines(lines)
    file.seek(0)
    return file


def escape_formula(cell: str) -> str:
    """Put an apostrophe before a table's cell if a spreadsheet would run it as a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell
