"""The CSV files of Live Link Face."""

from typing import TextIO

from synface.export.performance import Performance
from synface.live.sinks.live_link import NAMES, in_order

_SWAPPED = {
    "JawLeft": "JawRight",
    "JawRight": "JawLeft",
    "MouthLeft": "MouthRight",
    "MouthRight": "MouthLeft",
}
_COLUMNS = [_SWAPPED.get(name, name) for name in NAMES]  # as the phone writes its files
CSV_RATES = (30, 60)


def write_live_link(performance: Performance, out: TextIO) -> None:
    fps, count = round(performance.fps), 0

    def write(row: list[float]) -> None:
        seconds, frame = divmod(count, fps)
        code = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{frame:02}.000"
        values = ",".join(f"{value:.4f}" for value in row)
        out.write(f"{code},{len(_COLUMNS)},{values}\n")

    out.write(",".join(["Timecode", "BlendShapeCount", *_COLUMNS]) + "\n")
    for update in performance.updates:
        for frame in update.frames:
            write(in_order(frame.weights, frame, _COLUMNS))
            count += 1
    while count < (32 if fps == 60 else 1):  # Unreal knows 60 fps only by a frame number over 30
        write([0.0] * len(_COLUMNS))
        count += 1
