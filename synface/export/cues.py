"""Rhubarb Lip Sync's four cue formats."""

import json
import math
import re
import shutil
from collections.abc import Iterator
from typing import TextIO
from xml.sax.saxutils import escape

from synface.export.performance import Performance, as_text, spooled

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BREAKS = re.compile("[\x00-\x1f\x85\u2028\u2029]")


def write_tsv(performance: Performance, out: TextIO) -> None:
    for start, end, shape in _timed(performance):
        if end != start:
            out.write(f"{start}\t{_one_line(as_text(shape))}\n")
    out.write(f"{_end(performance)}\t{_one_line(as_text(_rest(performance)))}\n")


def write_json(performance: Performance, out: TextIO) -> None:
    lines = (
        f'{"," * (number > 0)}\n    {{ "start": {start}, "end": {end}, '
        f'"value": {json.dumps(shape)} }}'
        for number, (start, end, shape) in enumerate(_timed(performance))
    )
    with spooled(lines) as body:
        out.write(f'{{\n  "metadata": {{\n    "soundFile": {json.dumps(performance.name)},\n')
        out.write(f'    "duration": {_end(performance)}\n  }},\n  "mouthCues": [')
        shutil.copyfileobj(body, out)
    out.write("\n  ]\n}\n")


def write_xml(performance: Performance, out: TextIO) -> None:
    lines = (
        f'    <mouthCue start="{start}" end="{end}">{_xml(shape)}</mouthCue>\n'
        for start, end, shape in _timed(performance)
    )
    with spooled(lines) as body:
        out.write('<?xml version="1.0" encoding="utf-8"?>\n<rhubarbResult>\n  <metadata>\n')
        out.write(f"    <soundFile>{_xml(performance.name)}</soundFile>\n")
        out.write(f"    <duration>{_end(performance)}</duration>\n")
        out.write("  </metadata>\n  <mouthCues>\n")
        shutil.copyfileobj(body, out)
    out.write("  </mouthCues>\n</rhubarbResult>\n")


def write_dat(performance: Performance, out: TextIO) -> None:
    """Moho switch data, whose frames count from 1."""
    out.write("MohoSwitch1\n")
    end = 0
    for cue in performance.cues():
        out.write(f"{1 + cue.start} {_one_line(cue.shape)}\n")
        end = cue.end
    out.write(f"{1 + end} {_one_line(_rest(performance))}\n")


def _timed(performance: Performance) -> Iterator[tuple[str, str, str]]:
    """Start, end and shape, from 0 to the very end. Even an empty recording has one cue."""
    start, shape = "0.00", None
    for cue in performance.cues():
        # Rounded up, so that a host which floors the time times the rate finds the same frame.
        at = f"{math.ceil(100 * cue.start / performance.fps - 1e-6) / 100:.2f}"
        if shape is not None:
            yield start, at, shape
        start, shape = at, cue.shape
    yield start, _end(performance), shape or _rest(performance)


def _end(performance: Performance) -> str:
    return f"{int(100 * performance.duration + 1e-6) / 100:.2f}"


def _rest(performance: Performance) -> str:
    return performance.shown_as.get(performance.rest, performance.rest)


def _one_line(text: str) -> str:
    return _BREAKS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _xml(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", text))
