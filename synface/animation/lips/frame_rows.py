"""Holds a rig's frames as arrays, which compiled code can read, and converts them to `Frame`s."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from synface._support.jit import leaf
from synface._support.structs import Matrix, Struct, Vector
from synface.animation.lips.frames import MOUTH_SIZE, Frame, mouth_of

# Setting a Frame's slots directly takes half the time of a frozen dataclass's own __init__.
_set_time, _set_weights, _set_row = (vars(Frame)[field.name].__set__ for field in fields(Frame))


class FrameRows(Struct):
    """A row for each frame.

    Attributes:
        times: In seconds.
        rows: (capacity, controls + MOUTH_SIZE). The weights, and then the mouth vector.
        count: The number of valid rows.
    """

    times: Vector[np.float64]
    rows: Matrix[np.float64]
    count: int = 0


def make_frame_rows(capacity: int, controls: int) -> FrameRows:
    """Allocate room for `capacity` frames of a rig with this number of controls."""
    return FrameRows(times=np.empty(capacity), rows=np.empty((capacity, controls + MOUTH_SIZE)))


def as_rows(frames: Sequence[Frame]) -> FrameRows:
    """Return one or more frames as rows."""
    times = np.array([frame.time for frame in frames], float)
    rows = np.array([[*frame.weights.values(), *mouth_of(frame)] for frame in frames], float)
    return FrameRows(times=times, rows=rows, count=len(frames))


def frame_at(source: FrameRows, index: int, like: dict[str, float]) -> Frame:
    """Return one row as a frame. The keys of `like` are the names of the controls, in order."""
    row = source.rows[index].tolist()
    weights = like.copy()  # quicker than a new dictionary, which has to grow
    weights.update(zip(like, row))  # noqa: B905
    frame = object.__new__(Frame)
    _set_time(frame, source.times.item(index))
    _set_weights(frame, weights)
    _set_row(frame, row)
    return frame


def take_frames(source: FrameRows, like: dict[str, float]) -> list[Frame]:
    """Empty `source`, and return its frames. `like` is as for `frame_at`."""
    frames = [frame_at(source, index, like) for index in range(source.count)]
    source.count = 0
    return frames


def grow(frames: FrameRows, capacity: int) -> None:
    """Make room for `capacity` frames in all, and keep those that there are."""
    frames.times = np.resize(frames.times, capacity)
    frames.rows = np.resize(frames.rows, (capacity, frames.rows.shape[1]))


@leaf
def append_row(target: FrameRows, source: FrameRows, index: int) -> None:
    """Copy one frame to the end of `target`, which must have room, and may be `source` itself."""
    source_row = source.rows[index]
    target_row = target.rows[target.count]
    for k in range(len(target_row)):
        target_row[k] = source_row[k]
    target.times[target.count] = source.times[index]
    target.count += 1
