"""The formats of `synface export`. Each writes as it reads, in flat memory. See docs/export.md."""

import csv
import json
import shutil
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Literal, NamedTuple, TextIO

from synface.lips.frames import Segment
from synface.recognition.engine import Event
from synface.sinks import cues
from synface.sinks.cues import Performance


def write_jsonl(performance: Performance, out: TextIO) -> None:
    def write(event: Event, end: float, whole: float) -> None:
        line = {
            "time": round(event.time, 4),
            "end": round(end, 4),
            "decided_at": round(event.decided_at, 4),
            "phone": event.phone,
            "viseme": event.viseme,
            "confidence": round(event.confidence, 4),
            "segment_confidence": round(whole, 4),
        }
        out.write(json.dumps(line) + "\n")

    waiting: deque[Event] = deque()
    for update in performance.updates:
        waiting += update.events
        for segment in update.segments:
            write(waiting.popleft(), segment.end, segment.confidence)
        out.flush()
    for event in waiting:  # the rest that ends a recording cut off in mid-word
        write(event, event.time, event.confidence)


def write_csv(performance: Performance, out: TextIO) -> None:
    # A spreadsheet would run a name that starts like a formula.
    names = [
        f"'{name}" if name.startswith(tuple("=+-@\t\r")) else name for name in performance.controls
    ]
    csv.writer(out, lineterminator="\n").writerow(["time", *names])
    row = ",".join(["%.4f"] * (1 + len(names))) + "\n"
    for update in performance.updates:
        out.writelines(row % (frame.time, *frame.weights.values()) for frame in update.frames)
        out.flush()


def write_textgrid(performance: Performance, out: TextIO) -> None:
    """Praat's long text format."""
    labels: dict[str, Callable[[Segment], str]] = {
        "phones": lambda segment: segment.phone,
        "visemes": lambda segment: segment.viseme,
        "confidence": lambda segment: f"{segment.confidence:.2f}",
    }
    with ExitStack() as stack:
        tiers, count = [stack.enter_context(cues.spooled(())) for _ in labels], 0
        for segment in _segments(performance):
            count += 1
            for tier, label in zip(tiers, labels.values(), strict=True):
                text = label(segment).replace('"', '""')
                tier.write(
                    f"        intervals [{count}]:\n            xmin = {segment.start:.6f}\n"
                )
                tier.write(f'            xmax = {segment.end:.6f}\n            text = "{text}"\n')
        end = f"{performance.duration:.6f}"
        out.write('File type = "ooTextFile"\nObject class = "TextGrid"\n\n')
        out.write(f"xmin = 0\nxmax = {end}\ntiers? <exists>\nsize = {len(tiers)}\nitem []:\n")
        for number, (name, tier) in enumerate(zip(labels, tiers, strict=True), 1):
            out.write(
                f'    item [{number}]:\n        class = "IntervalTier"\n        name = "{name}"\n'
            )
            out.write(
                f"        xmin = 0\n        xmax = {end}\n        intervals: size = {count}\n"
            )
            tier.seek(0)
            shutil.copyfileobj(tier, out)


def _segments(performance: Performance) -> Iterator[Segment]:
    return (segment for update in performance.updates for segment in update.segments)


class Format(NamedTuple):
    write: Callable[[Performance, TextIO], None]
    suffix: str
    shows: Literal["phones", "shapes", "weights"]
    fps: float | None = None  # unless the user sets it
    fixed_fps: bool = False


FORMATS = {
    "jsonl": Format(write_jsonl, ".jsonl", "phones"),
    "textgrid": Format(write_textgrid, ".TextGrid", "phones"),
    "tsv": Format(cues.write_tsv, ".tsv", "shapes", 100, True),
    "json": Format(cues.write_json, ".json", "shapes", 100, True),
    "xml": Format(cues.write_xml, ".xml", "shapes", 100, True),
    "dat": Format(cues.write_dat, ".dat", "shapes", 24),
    "csv": Format(write_csv, ".csv", "weights"),
}
