"""Turns frames into an animation's keys, a block at a time, so that memory stays flat."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Doubles
from synface.animation.lips import pose
from synface.animation.lips.frames import Frame, Update, contact_of, face_of

_WEIGHT_ERROR = 0.012  # that a key may be left out for
_TURN_ERROR = 0.0008  # the same for a quaternion's parts; it is 0.1 degree
_LONGEST_SPAN = 512  # frames between two keys, which bounds the search
_BLOCK_FRAMES = 4 * _LONGEST_SPAN


class Block:
    """Consecutive frames, and arrays with a row for each."""

    def __init__(self, frames: list[Frame]) -> None:
        self.frames = frames
        self.times = np.array([frame.time for frame in frames])
        self.weights = np.array([list(frame.weights.values()) for frame in frames])
        # These are never left out: the lips' kind of contact, or -1 for shut eyes.
        self.contacts = np.array(
            [contact_of(frame) or -(face_of(frame)[pose.BLINK] == 1) for frame in frames], float
        )


class Floats32File:
    """Floats that wait in a temporary file."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.hash = hashlib.sha256()
        self.count = 0

    def add(self, values: Doubles) -> None:
        """Append values of any shape."""
        data = values.astype("<f4").tobytes()
        self.file.write(data)
        self.hash.update(data)
        self.count += values.size


class Channel:
    """The keys of one node's `weights`, `translation` or `rotation`, which glTF calls its path."""

    def __init__(self, node: int, path: str) -> None:
        self.node = node
        self.path = path
        self.times = Floats32File()
        self.values = Floats32File()
        self.first_time = self.last_time = 0.0

    def add(self, block: Block, values: Doubles) -> None:
        """Add the keys that are needed for `values`, which has a row for each frame."""
        if self.path == "rotation":
            keep = needed_keys(values, _TURN_ERROR)
        else:
            keep = needed_keys(values, _WEIGHT_ERROR, block.contacts)
        if self.times.count:
            keep[0] = False  # it ended the block before
        else:
            self.first_time = float(np.float32(block.times[0]))
        self.last_time = float(np.float32(block.times[-1]))
        self.times.add(block.times[keep])
        self.values.add(values[keep])


def in_blocks(updates: Iterable[Update], rest: Frame) -> Iterator[Block]:
    """Yield all frames, or `rest` if there is none. A block starts with the last one's last."""
    frames: list[Frame] = []
    for update in updates:
        frames += update.frames
        while len(frames) > _BLOCK_FRAMES + 1:
            yield Block(frames[: _BLOCK_FRAMES + 1])
            del frames[:_BLOCK_FRAMES]
    yield Block(frames or [rest])


def needed_keys(
    values: Doubles, error: float, contacts: Doubles | None = None
) -> NDArray[np.bool_]:
    """Of rows (frames, n): those from which straight lines stay within `error` of all."""
    keep = np.zeros(len(values), bool)
    keep[[0, -1]] = True
    if not np.ptp(values, axis=0).any():
        return keep
    keep[::_LONGEST_SPAN] = True
    if contacts is not None:
        edges = np.diff(contacts, prepend=0, append=0) != 0
        keep |= (contacts != 0) & (edges[:-1] | edges[1:])
    spans = list(pairwise(np.flatnonzero(keep).tolist()))
    while spans:  # Ramer, Douglas and Peucker
        first, last = spans.pop()
        if last - first > 1:
            share = np.arange(1, last - first)[:, None] / (last - first)
            line = values[first] + share * (values[last] - values[first])
            misses = np.abs(values[first + 1 : last] - line).max(axis=1)
            if misses.max() > error:
                keep[worst := first + 1 + int(misses.argmax())] = True
                spans += [(first, worst), (worst, last)]
    return keep
