"""From the mouth every 10 ms to frames at any rate, with no contact lost between two frames."""

from typing import NamedTuple

import numpy as np

from synface.arrays import Doubles, Floats, Ints
from synface.jit import kernel, leaf
from synface.lips import pose
from synface.lips.coarticulation import CONTACT, GLIDED, PHONE, PRESENCE
from synface.timebase import FRAME_RATE

# After the channels, a frame has its number, its two phones and the 10 ms row that it fell in.
NUMBER, FRAME_PHONE, FRAME_GLIDED, ROW, COLUMNS = range(pose.COUNT, pose.COUNT + 5)
_BITE_JAW = 0.2  # the lower lip cannot reach the teeth from further down
_ROWS, NEXT, _LAST_CONTACT, _UNSHOWN = 0, 1, 2, 3


class Sampler(NamedTuple):
    recent: Floats  # (2, channels): the last two rows
    counters: (
        Ints  # rows seen; next frame; the phone in contact, the unshown PP and FF phone (or -1)
    )
    fps: float
    origin: float  # the time of row 0
    intensity: float


def make_sampler(fps: float, intensity: float, origin: float = 0.0, first: int = 0) -> Sampler:
    counters = np.array([0, first, -1, -1, -1], np.int64)
    return Sampler(np.array([pose.REST] * 2), counters, float(fps), float(origin), float(intensity))


@kernel
def sample(sampler: Sampler, rows: Floats) -> Doubles:
    """The frames (count, COLUMNS) whose times fall within these rows."""
    counters, recent = sampler.counters, sampler.recent
    end = sampler.origin + (counters[_ROWS] + len(rows)) / FRAME_RATE
    frames = np.zeros((max(int(end * sampler.fps) + 2 - counters[NEXT], 0), COLUMNS))
    count = 0
    for t in range(len(rows)):
        _take(sampler, rows[t])
        while True:
            place = (counters[NEXT] / sampler.fps - sampler.origin) * FRAME_RATE - counters[_ROWS]
            if place > 1 - 1e-6:
                break
            frame = frames[count]
            for c in range(pose.COUNT):  # waiting for the next row to interpolate would add delay
                ahead = recent[1, c] + 0.5 * max(place, 0.0) * (recent[1, c] - recent[0, c])
                frame[c] = min(max(ahead, 0.0), 1.0)
            frame[NUMBER], frame[ROW] = counters[NEXT], t
            frame[FRAME_PHONE], frame[FRAME_GLIDED] = rows[t, PHONE], rows[t, GLIDED]
            _touch(counters, int(rows[t, CONTACT]), frame)
            counters[NEXT] += 1
            count += 1
        counters[_ROWS] += 1
    return frames[:count]


@leaf
def _take(sampler: Sampler, row: Floats) -> None:
    recent, counters = sampler.recent, sampler.counters
    shown = 0.0
    for c in range(pose.COUNT):
        touch = c == pose.CLOSURE or c == pose.LIP_TO_TEETH or c == pose.PP or c == pose.FF
        gain = 0.0 if c == pose.SIL else 1.0 if touch else sampler.intensity
        recent[0, c], recent[1, c] = recent[1, c], min(row[c] * row[PRESENCE] * gain, 1.0)
        shown += recent[1, c] if c > pose.SIL else 0.0
    recent[1, pose.SIL] = max(1 - shown, 0.0)
    contact = int(row[CONTACT])
    if contact and row[PHONE] != counters[_LAST_CONTACT]:
        counters[_UNSHOWN + contact - pose.PP] = row[PHONE]
    counters[_LAST_CONTACT] = row[PHONE] if contact else -1


@leaf
def _touch(counters: Ints, contact: int, frame: Doubles) -> None:
    """Complete a contact that no frame has shown, a closure first; or else the present one."""
    for kind in range(2):
        if counters[_UNSHOWN + kind] >= 0:
            frame[FRAME_PHONE] = frame[FRAME_GLIDED] = counters[_UNSHOWN + kind]
            contact, counters[_UNSHOWN + kind] = pose.PP + kind, -1
            break
    if contact:
        frame[pose.SIL : pose.COUNT] = 0.0
        frame[contact] = 1.0
        frame[pose.CLOSURE], frame[pose.LIP_TO_TEETH] = contact == pose.PP, contact == pose.FF
        frame[pose.TONGUE] = 0.0
        if contact == pose.FF:
            frame[pose.JAW] = min(frame[pose.JAW], _BITE_JAW)
