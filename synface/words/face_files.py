"""Reads a face's motion back from an exported file: Rhubarb cues, or a table of rig weights.

The format is told from the content. Tables may have passed through a spreadsheet, so titles, other
separators and decimal commas are accepted.
"""

import csv
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from synface._support.arrays import Doubles, Floats
from synface._support.text import read_text
from synface.animation.lips.rigs import load_rig
from synface.errors import SynfaceError
from synface.words.lip_reader import READER_FPS

# Files that are not audio. Some of these formats cannot be read, and get `_EXPORT_ADVICE`.
FACE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".xml", ".dat", ".textgrid")
_EXPORT_ADVICE = "export it with --format tsv, json or xml, or with --format csv --rig pose"
_REST_SHAPE = "X"
_MAX_TIME_SECONDS = 1e6
_TOLERANCE_SECONDS = 1e-6  # for rounding errors in times
_MAX_QUOTED_CHARACTERS = 40  # of a cell in a message

_Row = tuple[str, list[str]]  # its location for error messages, like "line 3", and its cells


class _Cue(NamedTuple):
    """The start of a mouth shape, as the file's unchecked text."""

    location: str
    time: str
    shape: str


@dataclass(frozen=True)
class FaceMotion:
    """The values of a face's controls over time.

    Attributes:
        times: In seconds, and never falling.
        columns: Each control's value at those times, by its name in lower case.
        is_stepwise: Whether a value holds until the next, as cues do. If not, values are samples of
            a curve.
    """

    times: Doubles
    columns: dict[str, Doubles]
    is_stepwise: bool

    def missing(self, controls: Sequence[str]) -> list[str]:
        """Return those of `controls` that have no column."""
        return [name for name in controls if name.lower() not in self.columns]

    def track(self, controls: Sequence[str]) -> Floats:
        """Resample some controls to (frames at READER_FPS, controls), over all of `times`."""
        frame_times = np.arange(self.times[0], self.times[-1] + _TOLERANCE_SECONDS, 1 / READER_FPS)
        columns = [self.columns[name.lower()] for name in controls]
        if self.is_stepwise:
            rows = np.searchsorted(self.times, frame_times + _TOLERANCE_SECONDS) - 1
            return np.array(columns, np.float32).T[rows]
        resampled = [np.interp(frame_times, self.times, column) for column in columns]
        return np.array(resampled, np.float32).T


def read_face_file(path: str | Path, controls: Sequence[str]) -> FaceMotion:
    """Read cues (TSV, JSON or XML), or a table of weights with a `time` column.

    Args:
        path: The file.
        controls: The columns to read from a table of weights, if it has them. Cues always give a
            column of 0 and 1 for each of Rhubarb's shapes.

    Raises:
        SynfaceError: The file is unreadable or in another format, or has a bad time, shape or
            weight.
    """
    text = read_text(path).strip("\n ")
    try:
        if text.startswith("MohoSwitch"):
            raise SynfaceError(f"a Moho file does not record its frame rate; {_EXPORT_ADVICE}")
        if text.startswith("{"):
            return _motion_from_cues(_parse_json_cues(text))
        if text.startswith("<"):
            return _motion_from_cues(_parse_xml_cues(text))
        return _parse_table(text, {name.lower() for name in controls})
    except SynfaceError as error:
        raise SynfaceError(f"{path}: {error}") from None


def _parse_json_cues(text: str) -> list[_Cue]:
    try:
        cues = json.loads(text)["mouthCues"]
        return _cues_from_spans([(cue["start"], cue["end"], cue["value"]) for cue in cues])
    except (KeyError, TypeError, ValueError, RecursionError):
        raise SynfaceError(f"it is not Rhubarb's JSON with `mouthCues`; {_EXPORT_ADVICE}") from None


def _parse_xml_cues(text: str) -> list[_Cue]:
    try:
        cues = ElementTree.fromstring(text).iterfind(".//{*}mouthCue")
    except ElementTree.ParseError as error:
        raise SynfaceError(f"not valid XML ({error})") from None
    return _cues_from_spans([(cue.get("start"), cue.get("end"), cue.text) for cue in cues])


def _cues_from_spans(spans: Sequence[tuple[object, object, object]]) -> list[_Cue]:
    """Return a cue for each (start, end, shape), and one that rests the mouth after the last."""
    cues = [
        _Cue(f"cue {number}", str(start), str(shape))
        for number, (start, _, shape) in enumerate(spans, 1)
    ]
    if spans:
        _, end, _ = spans[-1]
        cues.append(_Cue("the last cue", str(end), _REST_SHAPE))
    return cues


def _motion_from_cues(cues: Sequence[_Cue]) -> FaceMotion:
    names = [name.lower() for name in load_rig("rhubarb").names]
    for cue in cues:
        if cue.shape.strip().lower() not in names:
            quoted = cue.shape[:_MAX_QUOTED_CHARACTERS]
            raise SynfaceError(f"{cue.location}: {quoted!r} is not a Rhubarb shape, A to H or X")
    shapes = np.array([cue.shape.strip().lower() for cue in cues])
    times = _parse_times([(cue.location, cue.time) for cue in cues])
    columns = {name: (shapes == name).astype(float) for name in names}
    return FaceMotion(times, columns, is_stepwise=True)


def _parse_table(text: str, controls: set[str]) -> FaceMotion:
    """Read a table from its first cue, or from the header of its weights. Titles are skipped."""
    rows = _split_rows(text)
    for index, (_, cells) in enumerate(rows):
        if _looks_like_cue(cells):
            return _motion_from_cues([_cue_from_row(*row) for row in rows[index:]])
        header = [cell.lower() for cell in cells]
        if "time" in header and len(header) > 2:
            # The header may be repeated further down.
            body = [(location, later) for location, later in rows[index + 1 :] if later != cells]
            return _motion_from_weights(header, body, controls)
    raise SynfaceError(f"it holds neither cues nor a `time` column; {_EXPORT_ADVICE}")


def _looks_like_cue(cells: list[str]) -> bool:
    """Return whether a row is a time and a shape. One may be wrong, so that an error names it."""
    if len(cells) != 2:
        return False
    time, shape = cells
    return len(shape) == 1 or re.fullmatch(r"[\d.,]+", time) is not None


def _cue_from_row(location: str, cells: list[str]) -> _Cue:
    if len(cells) != 2:
        raise SynfaceError(f"{location} must hold a time and a shape")
    time, shape = cells
    return _Cue(location, time, shape)


def _split_rows(text: str) -> list[_Row]:
    """Return the rows that are neither empty nor comments, without their trailing empty cells."""
    lines = text.split("\n")
    typical_line = lines[len(lines) // 2]
    # A comma is tried last, since it may be a decimal mark.
    separator = next((mark for mark in "\t;|," if mark in typical_line), " ")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("# "):
                rows.append((f"line {reader.line_num}", cells))
    except csv.Error as error:
        raise SynfaceError(f"line {reader.line_num}: {error}") from None
    return rows


def _motion_from_weights(header: list[str], rows: list[_Row], controls: set[str]) -> FaceMotion:
    for location, cells in rows:
        if len(cells) > len(header):
            raise SynfaceError(f"{location} has {len(cells)} values for {len(header)} columns")
        cells.extend([""] * (len(header) - len(cells)))
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise SynfaceError(f"more than one column is called {repeated[0]}")
    time_column = header.index("time")
    times = _parse_times([(location, cells[time_column]) for location, cells in rows])
    columns = {}
    for k, name in enumerate(header):
        if name in controls:
            columns[name] = np.array(
                [_parse_number(f"{location}, {name}", cells[k], -1, 1) for location, cells in rows]
            )
    return FaceMotion(times, columns, is_stepwise=False)


def _parse_times(cells: Sequence[tuple[str, str]]) -> Doubles:
    """Read (location, text) cells as seconds. There must be some, and they must never fall."""
    times = np.array(
        [_parse_number(f"{location}, time", cell, 0, _MAX_TIME_SECONDS) for location, cell in cells]
    )
    if not len(times):
        raise SynfaceError("it has no cues or frames")
    if falls := np.flatnonzero(np.diff(times) < 0).tolist():
        location, _ = cells[falls[0] + 1]
        raise SynfaceError(f"{location}: times must rise")
    return times


def _parse_number(location: str, cell: str, low: float, high: float) -> float:
    """Read a number within a range. It may have a typographic minus or a decimal comma."""
    try:
        number = float(cell.replace("\u2212", "-").replace(",", "."))
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        quoted = cell[:_MAX_QUOTED_CHARACTERS]
        raise SynfaceError(f"{location}: {quoted!r} is not a number from {low:,.0f} to {high:,.0f}")
    return number
