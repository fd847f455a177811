"""Writes mouth cues in the four formats of Rhubarb Lip Sync: TSV, JSON, XML and Moho's DAT."""

import json
import math
import re
import shutil
from collections.abc import Iterator
from typing import TextIO
from xml.sax.saxutils import escape

from synface.export.take import ExportTake
from synface.export.text_files import escape_formula, spool

_ILLEGAL_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CONTROLS_AND_LINE_BREAKS = re.compile("[\x00-\x1f\x85\u2028\u2029]")
_EPSILON = 1e-6  # keeps a rounding error from moving a time by a whole hundredth of a second


def write_tsv(take: ExportTake, out: TextIO) -> None:
    """Write each cue's start in seconds and its shape, and then the rest shape at the end time."""

    def write_row(time: str, shape: str) -> None:
        out.write(f"{time}\t{_escape_controls(escape_formula(shape))}\n")

    for start, end, shape in _cues_in_seconds(take):
        if end != start:
            write_row(start, shape)
    write_row(_duration_text(take), take.substitute(take.rest_shape))


def write_json(take: ExportTake, out: TextIO) -> None:
    """Write the recording's name and duration, and each cue's start, end and shape, as JSON."""

    def entries() -> Iterator[str]:
        separator = ""
        for start, end, shape in _cues_in_seconds(take):
            value = json.dumps(shape)
            yield f'{separator}\n    {{ "start": {start}, "end": {end}, "value": {value} }}'
            separator = ","

    # The duration comes first in the file, but is known only after the last cue.
    with spool(entries()) as body:
        out.write(f'{{\n  "metadata": {{\n    "soundFile": {json.dumps(take.name)},\n')
        out.write(f'    "duration": {_duration_text(take)}\n  }},\n  "mouthCues": [')
        shutil.copyfileobj(body, out)
    out.write("\n  ]\n}\n")


def write_xml(take: ExportTake, out: TextIO) -> None:
    """Write the recording's name and duration, and each cue's start, end and shape, as XML."""
    entries = (
        f'    <mouthCue start="{start}" end="{end}">{_escape_xml(shape)}</mouthCue>\n'
        for start, end, shape in _cues_in_seconds(take)
    )
    with spool(entries) as body:
        out.write('<?xml version="1.0" encoding="utf-8"?>\n<rhubarbResult>\n  <metadata>\n')
        out.write(f"    <soundFile>{_escape_xml(take.name)}</soundFile>\n")
        out.write(f"    <duration>{_duration_text(take)}</duration>\n")
        out.write("  </metadata>\n  <mouthCues>\n")
        shutil.copyfileobj(body, out)
    out.write("  </mouthCues>\n</rhubarbResult>\n")


def write_dat(take: ExportTake, out: TextIO) -> None:
    """Write Moho switch data: each cue's first frame, counted from 1, and its shape."""
    out.write("MohoSwitch1\n")
    end = 0
    for cue in take.cues():
        out.write(f"{1 + cue.start} {_escape_controls(cue.shape)}\n")
        end = cue.end
    out.write(f"{1 + end} {_escape_controls(take.substitute(take.rest_shape))}\n")


def _cues_in_seconds(take: ExportTake) -> Iterator[tuple[str, str, str]]:
    """Yield each cue's start, end and shape, with the times as text in seconds to two decimals.

    They run from 0 to the recording's very end. Even an empty recording has one cue.
    """
    start = "0.00"
    shape = None
    for cue in take.cues():
        # Rounded up, so that a host which computes floor(time * fps) finds the same frame.
        hundredths = math.ceil(100 * cue.start / take.fps - _EPSILON)
        next_start = f"{hundredths / 100:.2f}"
        if shape is not None:
            yield start, next_start, shape
        start = next_start
        shape = cue.shape
    yield start, _duration_text(take), shape or take.substitute(take.rest_shape)


def _duration_text(take: ExportTake) -> str:
    """Return the duration in seconds, rounded down to two decimals."""
    hundredths = int(100 * take.duration + _EPSILON)
    return f"{hundredths / 100:.2f}"


def _escape_controls(text: str) -> str:
    """Replace tabs, line breaks and other control characters by backslash escapes."""
    return _CONTROLS_AND_LINE_BREAKS.sub(
        lambda match: match[0].encode("unicode_escape").decode(), text
    )


def _escape_xml(text: str) -> str:
    return escape(_ILLEGAL_IN_XML.sub("\ufffd", text))
