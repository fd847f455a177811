"""Reads mouth cues in Rhubarb's TSV, JSON or XML, which a person may have edited."""

import json
import math
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from synface._support.text import read_text
from synface.errors import SynfaceError

_MAX_FILE_BYTES = 50 * 10**6
_MAX_SECONDS = 10**6
_MAX_OVERLAP_SECONDS = 0.011
# A spreadsheet may save a time with a decimal comma, in quotes, and before another separator.
_TSV_ROW = re.compile(
    r"""\s*"?(-?\d*[.,]?\d+(?:[eE][-+]?\d+)?)"?\s*[\s,;]\s*"?'?([^\s",;]+)"?[\s,;]*"""
)


class Cue(NamedTuple):
    """One shape of a cue file.

    Attributes:
        start: In seconds.
        end: In seconds. Up to the next cue's start, if that is later, the mouth is at rest.
        shape: Its name, as it was written.
        place: Where it is in the file, for messages.
    """

    start: float
    end: float
    shape: str
    place: str


def read_cue_file(path: Path) -> list[Cue]:
    """Return a file's cues, of which there is at least one. Its content tells its format.

    Raises:
        SynfaceError: It cannot be read, or a time is wrong. The message names the place.
    """
    text = read_text(path, code_page="cp1252", max_bytes=_MAX_FILE_BYTES)
    readers = {"{": _read_json, "<": _read_xml}
    try:
        cues = readers.get(text.lstrip()[:1], _read_tsv)(text)
        if not cues:
            raise SynfaceError("it holds no cues")
        _check_order(cues)
    except SynfaceError as error:
        raise SynfaceError(f"{path}: {error}") from None
    return cues


def _read_tsv(text: str) -> list[Cue]:
    """Read rows of a time and a shape. The last row only marks the end."""
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")
    ]
    rows = []
    for number, line in lines:
        if match := _TSV_ROW.fullmatch(line):
            rows.append((_seconds(match[1], f"line {number}"), match[2], f"line {number}"))
        elif rows or re.search(r"\d", line) or number != lines[0][0]:  # the first may be a header
            raise SynfaceError(f"line {number} is not a time and a shape, like `0.25<tab>B`")
    ends = [start for start, _, _ in rows[1:] + rows[-1:]]
    return [
        Cue(start, end, shape, place) for (start, shape, place), end in zip(rows, ends, strict=True)
    ]


def _read_json(text: str) -> list[Cue]:
    try:
        entries = list(json.loads(text)["mouthCues"])
    except json.JSONDecodeError as error:
        raise SynfaceError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except (LookupError, TypeError, ValueError, RecursionError):
        raise SynfaceError("it has no list named mouthCues") from None
    fields = [entry if isinstance(entry, dict) else {} for entry in entries]
    return [
        _make_cue(number, entry.get("start"), entry.get("end"), entry.get("value"))
        for number, entry in enumerate(fields, 1)
    ]


def _read_xml(text: str) -> list[Cue]:
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise SynfaceError(f"it is not valid XML: {error}") from None
    return [
        _make_cue(number, element.get("start"), element.get("end"), element.text)
        for number, element in enumerate(root.iter("mouthCue"), 1)
    ]


def _make_cue(number: int, start: object, end: object, shape: object) -> Cue:
    place = f"cue {number}"
    if start is None or end is None or shape is None:
        raise SynfaceError(f"{place} needs a start, an end and a shape")
    return Cue(_seconds(start, place), _seconds(end, place), str(shape).strip(), place)


def _seconds(value: object, place: str) -> float:
    try:
        seconds = float(str(value).replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < _MAX_SECONDS:
        raise SynfaceError(f"{place}: {str(value)[:20]!r} is not a time in seconds from 0 on")
    return seconds


def _check_order(cues: list[Cue]) -> None:
    for cue, following in zip(cues, [*cues[1:], None], strict=True):
        if following and following.start < max(cue.start, cue.end - _MAX_OVERLAP_SECONDS):
            raise SynfaceError(
                f"{following.place} starts at {following.start:.2f} s, "
                f"before the end of {cue.place}"
            )
        if cue.end < cue.start:
            raise SynfaceError(f"{cue.place}, at {cue.start:.2f} s, ends before it starts")
