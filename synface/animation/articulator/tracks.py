"""Reads measured lip positions from CSV files, as spreadsheets and trackers save them."""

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

_COLUMNS = ("time", "opening", "width")
_SEPARATORS = ",;\t|"
_FAILED_FORMULAS = {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_NO_VALUE = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"}
_NO_VALUE |= _FAILED_FORMULAS
_SECONDS_IN = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "milliseconds": 1e-3}
# A name, perhaps with a unit: any in brackets, or a usual one after a space or an underscore.
_HEADING = re.compile(
    r"\W*(time|opening|width)(?:\s*[(\[](.*)[)\]]|[\s_/]+(s|sec|seconds|ms|mm|cm|px))?\W*"
)
# A number such as 1,000 or 1.000, whose mark may be a decimal one or a thousands separator.
_AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MAX_MAGNITUDE = 1e15
_MAX_GAP_STEPS = 1.5  # times the median step between samples; in a longer gap, rows are missing

_Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True)
class Track:
    """The lip positions that were measured in one recording.

    Attributes:
        times: When each sample was taken, in seconds of the audio, rising. Shaped (samples,).
        values: The opening, and the width if there is one, shaped (samples, 1 or 2). They are in
            any unit, and NaN where missing.
    """

    times: Doubles
    values: Doubles

    def at_frames(self, frames: int) -> Doubles:
        """Return the values at the first `frames` frames of 10 ms, shaped (frames, 1 or 2).

        They are interpolated between neighbouring samples. In a gap, and beyond the track's ends,
        a frame is NaN unless it is within half a frame of a sample.
        """
        result = np.full((frames, self.values.shape[1]), np.nan)
        is_complete = np.isfinite(self.values).all(axis=1)
        if len(self.times) < 2 or not is_complete.any():
            return result
        values = self.values[is_complete]

        # All of these are in frames.
        sample_times = self.times[is_complete] * FRAME_RATE
        frame_times = np.arange(frames)
        median_step = np.median(np.diff(self.times)) * FRAME_RATE
        padded_times = np.concatenate([[-np.inf], sample_times, [np.inf]])
        previous = np.searchsorted(sample_times, frame_times)  # as an index into padded_times
        since_sample = frame_times - padded_times[previous]
        until_sample = padded_times[previous + 1] - frame_times

        is_between_neighbours = since_sample + until_sample <= _MAX_GAP_STEPS * median_step
        is_on_sample = np.minimum(since_sample, until_sample) <= 0.5
        known = is_between_neighbours | is_on_sample
        for column in range(values.shape[1]):
            result[known, column] = np.interp(frame_times[known], sample_times, values[:, column])
        return result


def read_track(path: str | Path) -> Track:
    """Read the columns `time`, `opening` and, if it is there, `width`. Others are ignored.

    docs/articulator.md lists the variations of the format that are accepted.

    Raises:
        SynfaceError: The file cannot be read as a track. The message names the cause.
    """
    try:
        return _parse(read_text(path))
    except csv.Error as error:
        raise SynfaceError(f"{path}: not a CSV file ({error})") from None
    except _BadTrackError as error:
        raise SynfaceError(f"{path}: {error}") from None


class _BadTrackError(Exception):
    """A mistake in a track. `read_track` adds the file's name to the message."""


def _parse(text: str) -> Track:
    header, rows = _find_header(text)
    columns = _find_columns(header)
    _, time_unit = _parse_heading(header[columns["time"]])
    if time_unit not in _SECONDS_IN:
        raise _BadTrackError(f"time must be in s or ms, not {time_unit!r}")

    body = []
    for line, cells in rows:
        is_repeated_header = cells[: len(header)] == header
        if not is_repeated_header and not _is_comment(cells):
            body.append((line, cells))
    _refuse_thousands_separators(body, columns)

    table = _parse_rows(body, columns, len(header))
    if np.isfinite(table[:, 1]).sum() < 2:
        raise _BadTrackError("it needs two or more rows with a time and an opening")
    has_width = "width" in columns and np.isfinite(table[:, 2]).any()
    values = table[:, 1:3] if has_width else table[:, 1:2]
    return Track(table[:, 0] * _SECONDS_IN[time_unit], values)


def _find_header(text: str) -> tuple[list[str], Iterator[_Row]]:
    """Return the first row that names the columns, with any separator, and the rows after it."""
    for separator in _SEPARATORS:
        rows = _split_rows(text, separator)
        for _, cells in rows:
            names = {_parse_heading(cell)[0] for cell in cells}
            if {"time", "opening"} <= names:
                last_filled = max(index for index, cell in enumerate(cells) if cell)
                return cells[: last_filled + 1], rows
    raise _BadTrackError("no row names the columns; the header must be like: time,opening,width")


def _find_columns(header: list[str]) -> dict[str, int]:
    """Return the index of each of `_COLUMNS` that the header has, in the order of `_COLUMNS`."""
    names = [_parse_heading(cell)[0] for cell in header]
    for name in _COLUMNS:
        if names.count(name) > 1:
            raise _BadTrackError(f"more than one column is called {name}")
    return {name: names.index(name) for name in _COLUMNS if name in names}


def _parse_rows(body: list[_Row], columns: dict[str, int], header_length: int) -> Doubles:
    """Return the numbers in these columns, shaped (rows, columns). Empty rows are skipped."""
    table: list[list[float]] = []
    for line, cells in body:
        if any(cells[header_length:]):
            raise _BadTrackError(
                f"line {line} has more values than the header has names; "
                "with decimal commas, separate the columns by semicolons"
            )
        cells += [""] * (header_length - len(cells))
        row = [_parse_number(cells[index], name, line) for name, index in columns.items()]
        time = row[0]
        if math.isnan(time):
            if not np.isnan(row).all():
                raise _BadTrackError(f"line {line} has no time")
        elif table and time <= table[-1][0]:
            raise _BadTrackError(
                f"line {line}: times must rise, but {time:g} follows {table[-1][0]:g}"
            )
        else:
            table.append(row)
    return np.array(table).reshape(-1, len(columns))


def _split_rows(text: str, separator: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("#") and cells[0].lower() not in _NO_VALUE


def _refuse_thousands_separators(body: list[_Row], columns: dict[str, int]) -> None:
    """Refuse `1,000` or `1.000` in a file whose fractions are written with the other mark."""
    decimal_marks: set[str] = set()
    ambiguous = []
    for line, cells in body:
        for cell in (cells[index] for index in columns.values() if index < len(cells)):
            if _AMBIGUOUS_NUMBER.fullmatch(cell):
                ambiguous.append((line, cell))
            else:
                decimal_marks.update(mark for mark in ".," if mark in cell)
    for line, cell in ambiguous:
        mark = cell[-4]
        if decimal_marks and mark not in decimal_marks:
            raise _BadTrackError(f"line {line}: write {cell!r} with no thousands separator")


def _parse_heading(cell: str) -> tuple[str, str]:
    """Return a heading's name and its unit, if any. Both are empty unless it is in `_COLUMNS`."""
    match = _HEADING.fullmatch(cell.lower())
    if not match:
        return "", ""
    name, bracketed_unit, trailing_unit = match.groups()
    return name, (bracketed_unit or trailing_unit or "").strip()


def _parse_number(cell: str, name: str, line: int) -> float:
    """Return a cell's number, or NaN if it has none. `name` and `line` are for the error."""
    if cell.lower() in _NO_VALUE:
        return math.nan
    try:
        number = float(cell.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        number = math.inf
    if not abs(number) < _MAX_MAGNITUDE:
        raise _BadTrackError(f"line {line}: {name} must be a number or empty, not {cell[:40]!r}")
    return number
