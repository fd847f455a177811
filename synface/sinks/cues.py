"""Rhubarb Lip Sync's four cue formats."""

import json
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TextIO
from xml.sax.saxutils import escape

from synface.lips.frames import Update
from synface.timebase import FRAME_RATE

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass
class Performance:
    """What a writer is given. `duration` is final once `updates` has run out."""

    name: str
    updates: Iterable[Update]
    controls: list[str] = field(default_factory=list)  # none if the updates have no frames
    rest: str = ""  # the shape of a mouth at rest
    fps: float = 0.0
    duration: float = 0.0

    @property
    def hundredths(self) -> int:
        return int(self.duration * FRAME_RATE + 1e-6)


class Cue(NamedTuple):
    start: int  # in hundredths of a second
    end: int
    shape: str


def cues(performance: Performance) -> Iterator[Cue]:
    """Runs of one shape, without gaps from 0 to the end. Frames must come 100 a second."""
    start, shape = 0, None
    for update in performance.updates:
        for frame in update.frames:
            at, shown = (
                round(frame.time * FRAME_RATE),
                max(frame.weights, key=frame.weights.__getitem__),
            )
            if shown != shape and at < performance.hundredths:
                if shape is not None:
                    yield Cue(start, at, shape)
                start, shape = at, shown
    yield Cue(start, performance.hundredths, shape or performance.rest)


def write_tsv(performance: Performance, out: TextIO) -> None:
    for cue in cues(performance):
        if cue.end > cue.start:
            out.write(f"{_seconds(cue.start)}\t{cue.shape}\n")
    out.write(f"{_seconds(performance.hundredths)}\t{performance.rest}\n")


def write_json(performance: Performance, out: TextIO) -> None:
    lines = (
        f'{"," if cue.start else ""}\n    {{ "start": {_seconds(cue.start)}, '
        f'"end": {_seconds(cue.end)}, "value": {json.dumps(cue.shape)} }}'
        for cue in cues(performance)
    )
    with spooled(lines) as body:
        out.write(f'{{\n  "metadata": {{\n    "soundFile": {json.dumps(performance.name)},\n')
        out.write(f'    "duration": {_seconds(performance.hundredths)}\n  }},\n  "mouthCues": [')
        shutil.copyfileobj(body, out)
    out.write("\n  ]\n}\n")


def write_xml(performance: Performance, out: TextIO) -> None:
    lines = (
        f'    <mouthCue start="{_seconds(cue.start)}" end="{_seconds(cue.end)}">'
        f"{_xml(cue.shape)}</mouthCue>\n"
        for cue in cues(performance)
    )
    with spooled(lines) as body:
        out.write('<?xml version="1.0" encoding="utf-8"?>\n<rhubarbResult>\n  <metadata>\n')
        out.write(f"    <soundFile>{_xml(performance.name)}</soundFile>\n")
        out.write(f"    <duration>{_seconds(performance.hundredths)}</duration>\n")
        out.write("  </metadata>\n  <mouthCues>\n")
        shutil.copyfileobj(body, out)
    out.write("  </mouthCues>\n</rhubarbResult>\n")


def write_dat(performance: Performance, out: TextIO) -> None:
    """Moho switch data, from frames at the animation's own rate so that each closure gets one."""
    out.write("MohoSwitch1\n")
    last, shape = 0, None
    for update in performance.updates:
        for frame in update.frames:
            shown = max(frame.weights, key=frame.weights.__getitem__)
            if shown != shape and frame.time < performance.duration:
                last, shape = 1 + round(frame.time * performance.fps), shown
                out.write(f"{last} {shape}\n")
    end = 1 + int(performance.fps * performance.hundredths / FRAME_RATE)
    out.write(f"{max(end, last + 1)} {performance.rest}\n")


def spooled(lines: Iterable[str]) -> TextIO:
    """Lines kept on disk, for formats that state totals before their rows."""
    file = tempfile.TemporaryFile("w+", encoding="utf-8", newline="")  # noqa: SIM115
    file.writelines(lines)
    file.seek(0)
    return file


def _seconds(hundredths: int) -> str:
    return f"{hundredths / FRAME_RATE:.2f}"


def _xml(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", text))
