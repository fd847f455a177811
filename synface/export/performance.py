"""A recording on its way to a file, as every format's writer gets it."""

import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TextIO

from synface._support.arrays import Floats
from synface.animation.lips.frames import Update
from synface.export.cue_timing import CueTiming, TimedCue, joined
from synface.recognition.script_follower import SpokenWord


@dataclass
class Performance:
    """`duration` is final once `updates` has run out."""

    name: str
    rate: int
    updates: Iterable[Update] = ()
    controls: list[str] = field(default_factory=list)  # none if the updates have no frames
    fps: float = 0.0  # of the output
    rest: str = ""  # for a rig of shapes, the mouth at rest,
    timing: CueTiming | None = None  # how its cues are timed,
    shown_as: dict[str, str] = field(default_factory=dict)  # and what then replaces a shape
    words: deque[SpokenWord] | None = None  # from a script; each is there before its phones
    on_sound: Callable[[Floats], object] = len  # for a writer that wants the audio
    duration: float = 0.0

    def cues(self) -> Iterator[TimedCue]:
        """In frames of the output. The updates' own frames must come 100 a second."""
        timed = (self.timing or CueTiming(self.fps)).time(self._changes())
        return joined(TimedCue(c.start, c.end, self.shown_as.get(c.shape, c.shape)) for c in timed)

    def _changes(self) -> Iterator[tuple[float, str | None]]:
        shape = self.rest
        yield 0.0, shape
        for update in self.updates:
            for frame in update.frames:
                if not frame.weights[shape] and frame.time < self.duration:
                    shape = max(frame.weights, key=frame.weights.__getitem__)
                    yield frame.time, shape
        yield self.duration, None


def spooled(lines: Iterable[str]) -> TextIO:
    """Lines kept on disk, for formats that state totals before their rows."""
    file = tempfile.TemporaryFile("w+", encoding="utf-8", newline="")  # noqa: SIM115
    file.writelines(lines)
    file.seek(0)
    return file


def as_text(name: str) -> str:
    """For a cell of a table. A spreadsheet would run a name that starts like a formula."""
    return f"'{name}" if name.startswith(tuple("=+-@\t\r")) else name
