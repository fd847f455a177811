"""Writes a rig's weights as CSV with a row for each frame: plain, or as Live Link Face does."""

import csv
from collections.abc import Sequence
from typing import TextIO

from synface.export.take import ExportTake
from synface.export.text_files import escape_formula
from synface.live.sinks.live_link import NAMES, LiveLinkValues

LIVE_LINK_FPS = (30, 60)  # the only frame rates at which these files are read
# The Live Link Face app's files have these columns in the opposite order to its packets.
_SWAPPED = {
    "JawLeft": "JawRight",
    "JawRight": "JawLeft",
    "MouthLeft": "MouthRight",
    "MouthRight": "MouthLeft",
}
_LIVE_LINK_COLUMNS = [_SWAPPED.get(name, name) for name in NAMES]
_MIN_ROWS_AT_60_FPS = 32  # Unreal recognises 60 fps only by a frame number over 30


def write_csv(take: ExportTake, out: TextIO) -> None:
    """Write a header, and then each frame's time in seconds and its weights."""
    names = [escape_formula(name) for name in take.controls]
    csv.writer(out, lineterminator="\n").writerow(["time", *names])
    row_format = ",".join(["%.4f"] * (1 + len(names))) + "\n"
    for update in take.updates:
        out.writelines(
            row_format % (frame.time, *frame.weights.values()) for frame in update.frames
        )
        out.flush()


def write_live_link(take: ExportTake, out: TextIO) -> None:
    """Write ARKit weights with timecodes, as Epic's Live Link Face app records them for Unreal."""
    fps = round(take.fps)

    def write_row(frame_number: int, weights: Sequence[float]) -> None:
        values = ",".join(f"{weight:.4f}" for weight in weights)
        out.write(f"{_timecode(frame_number, fps)},{len(_LIVE_LINK_COLUMNS)},{values}\n")

    out.write(",".join(["Timecode", "BlendShapeCount", *_LIVE_LINK_COLUMNS]) + "\n")
    columns = LiveLinkValues(take.controls, _LIVE_LINK_COLUMNS)
    row_count = 0
    for update in take.updates:
        for frame in update.frames:
            write_row(row_count, columns.of(frame))
            row_count += 1
    min_rows = _MIN_ROWS_AT_60_FPS if fps == 60 else 1
    for frame_number in range(row_count, min_rows):
        write_row(frame_number, [0.0] * len(_LIVE_LINK_COLUMNS))


def _timecode(frame_number: int, fps: int) -> str:
    """Return hours:minutes:seconds:frames, with the fraction of a frame that the format has."""
    seconds, frames = divmod(frame_number, fps)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{frames:02}.000"
