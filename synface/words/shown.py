"""What a face showed, from an exported file: Rhubarb cues, or a CSV of rig weights."""

import csv
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from synface._support.arrays import Doubles, Floats
from synface._support.text import read_text
from synface.animation.lips.rigs import load_rig
from synface.errors import SynfaceError
from synface.words.lip_reader import RATE

SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".xml", ".dat", ".textgrid")
_EXPORT = "export it with --format tsv, json or xml, or with --format csv --rig pose"


@dataclass(frozen=True)
class Shown:
    times: Doubles  # rising, in seconds
    columns: dict[str, Doubles]  # by lower-case name
    held: bool  # cues hold until the next one; weights are samples of a curve

    def missing(self, controls: Sequence[str]) -> list[str]:
        return [name for name in controls if name.lower() not in self.columns]

    def track(self, controls: Sequence[str]) -> Floats:
        """(frames at RATE, controls), from the first time to the last."""
        grid = np.arange(self.times[0], self.times[-1] + 1e-6, 1 / RATE)
        columns = [self.columns[name.lower()] for name in controls]
        if self.held:
            rows = np.searchsorted(self.times, grid + 1e-6) - 1
            return np.array(columns, np.float32).T[rows]
        return np.array([np.interp(grid, self.times, c) for c in columns], np.float32).T


def read_shown(path: str | Path, controls: Sequence[str]) -> Shown:
    """Of a table of weights, only the columns among `controls` are read."""
    text = read_text(path).strip("\n ")
    try:
        if text.startswith("MohoSwitch"):
            raise SynfaceError(f"a Moho file does not record its frame rate; {_EXPORT}")
        if text.startswith("{"):
            return _cues(_json_cues(text))
        if text.startswith("<"):
            return _cues(_xml_cues(text))
        return _table(text, {name.lower() for name in controls})
    except SynfaceError as error:
        raise SynfaceError(f"{path}: {error}") from None


Cue = tuple[str, str, str]  # where it is, its time and its shape


def _json_cues(text: str) -> list[Cue]:
    try:
        cues = json.loads(text)["mouthCues"]
        return _spans([(cue["start"], cue["end"], cue["value"]) for cue in cues])
    except (KeyError, TypeError, ValueError, RecursionError):
        raise SynfaceError(f"it is not Rhubarb's JSON with `mouthCues`; {_EXPORT}") from None


def _xml_cues(text: str) -> list[Cue]:
    try:
        cues = ElementTree.fromstring(text).iterfind(".//{*}mouthCue")
    except ElementTree.ParseError as error:
        raise SynfaceError(f"not valid XML ({error})") from None
    return _spans([(cue.get("start"), cue.get("end"), cue.text) for cue in cues])


def _spans(spans: Sequence[tuple[object, object, object]]) -> list[Cue]:
    cues = [(f"cue {n}", str(start), str(shape)) for n, (start, _, shape) in enumerate(spans, 1)]
    return cues + [("the last cue", str(end), "X") for _, end, _ in spans[-1:]]


def _cues(cues: Sequence[Cue]) -> Shown:
    shapes = [name.lower() for name in load_rig("rhubarb").names]
    for where, _, shape in cues:
        if shape.strip().lower() not in shapes:
            raise SynfaceError(f"{where}: {shape[:40]!r} is not a Rhubarb shape, A to H or X")
    shown = np.array([shape.strip().lower() for _, _, shape in cues])
    times = _times([(where, time) for where, time, _ in cues])
    return Shown(times, {name: (shown == name).astype(float) for name in shapes}, True)


def _table(text: str, wanted: set[str]) -> Shown:
    rows = _rows(text)
    for at, (_, cells) in enumerate(rows):
        if len(cells) == 2 and (len(cells[1]) == 1 or re.fullmatch(r"[\d.,]+", cells[0])):
            if short := [where for where, cells in rows[at:] if len(cells) != 2]:
                raise SynfaceError(f"{short[0]} must hold a time and a shape")
            return _cues([(where, time, shape) for where, (time, shape) in rows[at:]])
        header = [cell.lower() for cell in cells]
        if "time" in header and len(header) > 2:
            return _weights(header, wanted, [row for row in rows[at + 1 :] if row[1] != cells])
    raise SynfaceError(f"it holds neither cues nor a `time` column; {_EXPORT}")


def _rows(text: str) -> list[tuple[str, list[str]]]:
    lines = text.split("\n")
    separator = next((mark for mark in "\t;|," if mark in lines[len(lines) // 2]), " ")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(f"line {reader.line_num}", [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise SynfaceError(f"line {reader.line_num}: {error}") from None
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    return [(where, cells) for where, cells in rows if cells and not cells[0].startswith("# ")]


def _weights(header: list[str], wanted: set[str], rows: list[tuple[str, list[str]]]) -> Shown:
    for where, cells in rows:
        if len(cells) > len(header):
            raise SynfaceError(f"{where} has {len(cells)} values for {len(header)} columns")
        cells += [""] * (len(header) - len(cells))
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise SynfaceError(f"more than one column is called {twice[0]}")
    times = _times([(where, cells[header.index("time")]) for where, cells in rows])
    columns = {
        name: np.array([_number(f"{where}, {name}", cells[k], -1, 1) for where, cells in rows])
        for k, name in enumerate(header)
        if name in wanted
    }
    return Shown(times, columns, False)


def _times(cells: Sequence[tuple[str, str]]) -> Doubles:
    times = np.array([_number(f"{where}, time", cell, 0, 1e6) for where, cell in cells])
    if not len(times):
        raise SynfaceError("it has no cues or frames")
    for at in np.flatnonzero(np.diff(times) < 0).tolist():
        raise SynfaceError(f"{cells[at + 1][0]}: times must rise")
    return times


def _number(where: str, cell: str, low: float, high: float) -> float:
    try:
        number = float(cell.replace("\u2212", "-").replace(",", "."))
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise SynfaceError(f"{where}: {cell[:40]!r} is not a number from {low:,.0f} to {high:,.0f}")
    return number
