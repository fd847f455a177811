"""Writes the recognised phones as a TextGrid, in Praat's long text format."""

import shutil
from contextlib import ExitStack
from typing import TextIO

from synface.export.take import ExportTake
from synface.export.text_files import spool

_MIN_INTERVAL_SECONDS = 1e-6  # times are written with six decimals


def write_textgrid(take: ExportTake, out: TextIO) -> None:
    """Write the tiers `phones`, `visemes` and `confidence`, and `words` if there is a script."""
    names = ["phones", "visemes", "confidence"]
    if take.words is not None:
        names.append("words")
    with ExitStack() as stack:
        tiers = {name: _Tier(name, stack.enter_context(spool())) for name in names}
        for update in take.updates:
            for segment in update.segments:
                tiers["phones"].add(segment.start, segment.end, segment.phone)
                tiers["visemes"].add(segment.start, segment.end, segment.viseme)
                tiers["confidence"].add(segment.start, segment.end, f"{segment.confidence:.2f}")
            while take.words:
                word = take.words.popleft()
                tiers["words"].add(word.start, min(word.end, take.duration), word.text)
        out.write(
            'File type = "ooTextFile"\n'
            'Object class = "TextGrid"\n'
            "\n"
            "xmin = 0\n"
            f"xmax = {take.duration:.6f}\n"
            "tiers? <exists>\n"
            f"size = {len(tiers)}\n"
            "item []:\n"
        )
        for number, tier in enumerate(tiers.values(), 1):
            tier.write(out, number, take.duration)


class _Tier:
    """An interval tier. Its intervals wait in `buffer`, because their count is written first."""

    def __init__(self, name: str, buffer: TextIO) -> None:
        self._name = name
        self._buffer = buffer
        self._count = 0
        self._end = 0.0  # seconds

    def add(self, start: float, end: float, text: str) -> None:
        """Append an interval, after an empty one if there is a gap before it."""
        self._extend_to(start, "")
        self._extend_to(end, text)

    def write(self, out: TextIO, number: int, duration: float) -> None:
        """Write the whole tier, padded to `duration` seconds."""
        self._extend_to(duration, "")
        out.write(
            f"    item [{number}]:\n"
            '        class = "IntervalTier"\n'
            f'        name = "{self._name}"\n'
            "        xmin = 0\n"
            f"        xmax = {duration:.6f}\n"
            f"        intervals: size = {self._count}\n"
        )
        self._buffer.seek(0)
        shutil.copyfileobj(self._buffer, out)

    def _extend_to(self, end: float, text: str) -> None:
        """Append an interval from the tier's present end, unless it would have no length."""
        if end <= self._end + _MIN_INTERVAL_SECONDS:
            return
        self._count += 1
        escaped = text.replace('"', '""')
        self._buffer.write(
            f"        intervals [{self._count}]:\n"
            f"            xmin = {self._end:.6f}\n"
            f"            xmax = {end:.6f}\n"
            f'            text = "{escaped}"\n'
        )
        self._end = end
