"""Measured lip positions, and the CSV files that people keep them in."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synface._support.arrays import Doubles
from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.timebase import FRAME_RATE

MEASURES = ("opening", "width")
_NO_VALUE = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"}
_NO_VALUE |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}  # failed formulas
_SECONDS_IN = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "milliseconds": 1e-3}
# A name, perhaps with a unit: any in brackets, or a usual one after a space or an underscore.
_HEADING = re.compile(
    r"\W*(time|opening|width)(?:\s*[(\[](.*)[)\]]|[\s_/]+(s|sec|seconds|ms|mm|cm|px))?\W*"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands
_LONGEST_STEP = 1.5  # of the usual step; beyond it, rows are missing


@dataclass(frozen=True)
class Track:
    times: Doubles  # (samples,): rising, in seconds of the audio
    values: Doubles  # (samples, measures): opening, and width if there is one; NaN where missing

    def at_frames(self, frames: int) -> Doubles:
        """Values at the 10 ms frames: interpolated between neighbouring samples, NaN in gaps."""
        result = np.full((frames, self.values.shape[1]), np.nan)
        whole = np.isfinite(self.values).all(axis=1)
        if len(self.times) < 2 or not whole.any():
            return result
        at, values = self.times[whole] * FRAME_RATE, self.values[whole]
        grid, step = np.arange(frames), np.median(np.diff(self.times)) * FRAME_RATE
        fenced, after = np.concatenate([[-np.inf], at, [np.inf]]), np.searchsorted(at, grid)
        since, until = grid - fenced[after], fenced[after + 1] - grid
        known = (since + until <= _LONGEST_STEP * step) | (np.minimum(since, until) <= 0.5)
        for column in range(values.shape[1]):
            result[known, column] = np.interp(grid[known], at, values[:, column])
        return result


def read_track(path: str | Path) -> Track:
    """Read the columns `time`, `opening` and, if it is there, `width`. Others are ignored."""
    try:
        return _parse(read_text(path))
    except csv.Error as error:
        raise SynfaceError(f"{path}: not a CSV file ({error})") from None
    except _BadTrackError as error:
        raise SynfaceError(f"{path}: {error}") from None


class _BadTrackError(Exception):
    """Its message still lacks the file's name."""


def _parse(text: str) -> Track:
    header, rows = _find_header(text)
    headings = [_heading(cell) for cell in header]
    names = [name for name, _ in headings]
    wanted = [name for name in ("time", *MEASURES) if name in names]
    for name in wanted:
        if names.count(name) > 1:
            raise _BadTrackError(f"more than one column is called {name}")
    columns = [names.index(name) for name in wanted]
    if (unit := headings[columns[0]][1]) not in _SECONDS_IN:
        raise _BadTrackError(f"time must be in s or ms, not {unit!r}")
    body = [(line, c) for line, c in rows if c[: len(header)] != header and not _is_comment(c)]
    _check_marks([(line, c[k]) for line, c in body for k in columns if k < len(c)])
    table: list[list[float]] = []
    for line, cells in body:
        if any(cells[len(header) :]):
            raise _BadTrackError(
                f"line {line} has more values than the header has names; "
                "with decimal commas, separate the columns by semicolons"
            )
        cells += [""] * (len(header) - len(cells))
        row = [_number(cells[c], name, line) for c, name in zip(columns, wanted, strict=True)]
        if math.isnan(row[0]):
            if not np.isnan(row).all():
                raise _BadTrackError(f"line {line} has no time")
        elif table and row[0] <= table[-1][0]:
            raise _BadTrackError(
                f"line {line}: times must rise, but {row[0]:g} follows {table[-1][0]:g}"
            )
        else:
            table.append(row)
    values = np.array(table).reshape(-1, len(wanted))
    if np.isfinite(values[:, 1]).sum() < 2:
        raise _BadTrackError("it needs two or more rows with a time and an opening")
    measures = values[:, 1:] if np.isfinite(values[:, -1]).any() else values[:, 1:2]
    return Track(values[:, 0] * _SECONDS_IN[unit], measures)


def _find_header(text: str) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The first row that names the columns, under whichever separator it has; and the rest."""
    for separator in ",;\t|":
        rows = _rows(text, separator)
        for _, cells in rows:
            if {"time", "opening"} <= {_heading(cell)[0] for cell in cells}:
                return cells[: max(i for i, cell in enumerate(cells) if cell) + 1], rows
    raise _BadTrackError("no row names the columns; the header must be like: time,opening,width")


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("#") and cells[0].lower() not in _NO_VALUE


def _check_marks(cells: list[tuple[int, str]]) -> None:
    """Refuse `1,000` or `1.000` in a file whose fractions are written with the other mark."""
    marks = {m for _, cell in cells for m in ".," if m in cell and not _GROUPED.fullmatch(cell)}
    for line, cell in cells:
        if marks and _GROUPED.fullmatch(cell) and cell[-4] not in marks:
            raise _BadTrackError(f"line {line}: write {cell!r} with no thousands separator")


def _heading(cell: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(cell.lower())
    return (match[1], (match[2] or match[3] or "").strip()) if match else ("", "")


def _number(cell: str, name: str, line: int) -> float:
    if cell.lower() in _NO_VALUE:
        return math.nan
    try:
        number = float(cell.replace("\u2212", "-").replace(",", "."))
    except ValueError:
        number = math.inf
    if not abs(number) < 1e15:
        raise _BadTrackError(f"line {line}: {name} must be a number or empty, not {cell[:40]!r}")
    return number
