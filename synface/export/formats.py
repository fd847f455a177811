"""The formats of `synface export`. Each writes as it reads, in flat memory. See docs/export.md."""

import csv
import itertools
import json
import shutil
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Literal, NamedTuple, TextIO

from synface.animation.lips.frames import Segment
from synface.export import cues
from synface.export.live_link import CSV_RATES, write_live_link
from synface.export.performance import Performance, as_text, spooled
from synface.recognition.events import Event


def write_jsonl(performance: Performance, out: TextIO) -> None:
    def write(event: Event, end: float, whole: float) -> None:
        line: dict[str, Any] = {
            "time": round(event.time, 4),
            "end": round(end, 4),
            "decided_at": round(event.decided_at, 4),
            "phone": event.phone,
            "viseme": event.viseme,
            "confidence": round(event.confidence, 4),
            "segment_confidence": round(whole, 4),
        }
        while words and words[0].end <= event.time + 1e-6:
            words.popleft()
        if words is not None:
            is_in = words and words[0].start < end - 1e-6 and event.viseme != "sil"
            spoken = (
                (words[0].text, round(words[0].start, 4), round(words[0].end, 4))
                if is_in
                else [None] * 3
            )
            line |= dict(zip(("word", "word_start", "word_end"), spoken, strict=True))
        out.write(json.dumps(line) + "\n")

    words, waiting = performance.words, deque[Event]()
    for update in performance.updates:
        waiting += update.events
        for segment in update.segments:
            write(waiting.popleft(), segment.end, segment.confidence)
        out.flush()
    for event in waiting:  # the rest that ends a recording cut off in mid-word
        write(event, event.time, event.confidence)


def write_csv(performance: Performance, out: TextIO) -> None:
    names = [as_text(name) for name in performance.controls]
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
        names = [*labels, *["words"] * (performance.words is not None)]
        tiers = {name: _Tier(stack.enter_context(spooled(()))) for name in names}
        for update in performance.updates:
            for segment, name in itertools.product(update.segments, labels):
                tiers[name].add(segment.start, segment.end, labels[name](segment))
            while performance.words:
                start, end, text = performance.words.popleft()
                tiers["words"].add(start, min(end, performance.duration), text)
        end = performance.duration
        out.write('File type = "ooTextFile"\nObject class = "TextGrid"\n\n')
        out.write(f"xmin = 0\nxmax = {end:.6f}\ntiers? <exists>\nsize = {len(tiers)}\nitem []:\n")
        for number, (name, tier) in enumerate(tiers.items(), 1):
            tier.add(end, end, "")
            out.write(
                f'    item [{number}]:\n        class = "IntervalTier"\n        name = "{name}"\n'
            )
            out.write(
                f"        xmin = 0\n        xmax = {end:.6f}\n"
                f"        intervals: size = {tier.count}\n"
            )
            tier.file.seek(0)
            shutil.copyfileobj(tier.file, out)


class _Tier:
    def __init__(self, file: TextIO) -> None:
        self.file, self.count, self._end = file, 0, 0.0

    def add(self, start: float, end: float, text: str) -> None:
        """A gap before it becomes an empty interval."""
        for until, label in (start, ""), (end, text.replace('"', '""')):
            if until > self._end + 1e-6:
                self.count += 1
                self.file.write(
                    f"        intervals [{self.count}]:\n            xmin = {self._end:.6f}\n"
                )
                self.file.write(f'            xmax = {until:.6f}\n            text = "{label}"\n')
                self._end = until


class Format(NamedTuple):
    write: Callable[[Performance, TextIO], None] | None  # None for those that are not text
    suffix: str
    shows: Literal["phones", "shapes", "weights", "arkit", "pose", "model", "vrm"]
    fps: float = 60  # unless the user sets it
    rates: tuple[int, ...] = ()  # the only ones allowed


FORMATS = {
    "jsonl": Format(write_jsonl, ".jsonl", "phones"),
    "textgrid": Format(write_textgrid, ".TextGrid", "phones"),
    "tsv": Format(cues.write_tsv, ".tsv", "shapes", 100),
    "json": Format(cues.write_json, ".json", "shapes", 100),
    "xml": Format(cues.write_xml, ".xml", "shapes", 100),
    "dat": Format(cues.write_dat, ".dat", "shapes", 24),
    "csv": Format(write_csv, ".csv", "weights"),
    "livelink": Format(write_live_link, ".csv", "arkit", 60, CSV_RATES),
    "mp4": Format(None, ".mp4", "pose", 30),
    "webm": Format(None, ".webm", "pose", 30),
    "mov": Format(None, ".mov", "pose", 30),
    "glb": Format(None, ".glb", "model"),
    "vrma": Format(None, ".vrma", "vrm", 30),
}
