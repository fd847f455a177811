"""Reduces frames to the keyframes of a glTF animation.

The work is done a block at a time and the keys are kept on disk, so that memory does not grow with
the recording's length.
"""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Doubles
from synface.animation.lips import pose
from synface.animation.lips.frames import Frame, Update, contact_of, face_of

_WEIGHT_TOLERANCE = 0.012  # the largest error that leaving out a key may cause
_ROTATION_TOLERANCE = 0.0008  # the same for a quaternion's components; it is 0.1 degree
_MAX_KEY_SPACING = 512  # frames; it bounds the search
_BLOCK_FRAMES = 4 * _MAX_KEY_SPACING
_EYES_SHUT = -1  # a kind of contact, beside the lips' kinds, which are positive


class FrameBlock:
    """Consecutive frames, with their values as arrays.

    Attributes:
        frames: The frames themselves.
        times: (frames,), in seconds.
        weights: (frames, controls).
        contacts: (frames,). 0, or the kind of contact: lips shut, lip on teeth, or eyes shut.
    """

    def __init__(self, frames: list[Frame]) -> None:
        self.frames = frames
        self.times = np.array([frame.time for frame in frames])
        self.weights = np.array([list(frame.weights.values()) for frame in frames])
        self.contacts = np.array(
            [
                contact_of(frame) or (_EYES_SHUT if face_of(frame)[pose.BLINK] == 1 else 0)
                for frame in frames
            ],
            float,
        )


class FloatSpool:
    """A growing array of little-endian float32, in a temporary file that its reader closes.

    Attributes:
        file: The floats' bytes.
        hash: A running hash of those bytes, by which equal arrays are stored only once.
        count: The number of floats.
    """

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


class AnimationChannel:
    """The keyframes of one property of one node.

    Args:
        node: The node's index in the glTF document.
        path: The property, which glTF calls a path: "weights", "translation" or "rotation".
    """

    def __init__(self, node: int, path: str) -> None:
        self.node = node
        self.path = path
        self.times = FloatSpool()
        self.values = FloatSpool()
        # glTF requires these bounds, and they must equal the stored float32 times exactly.
        self.first_time = 0.0
        self.last_time = 0.0

    def add(self, block: FrameBlock, values: Doubles) -> None:
        """Append the keys needed for the next block. `values` is (frames, components)."""
        if self.path == "rotation":
            is_key = needed_keys(values, _ROTATION_TOLERANCE)
        else:
            is_key = needed_keys(values, _WEIGHT_TOLERANCE, block.contacts)
        if self.times.count:
            is_key[0] = False  # already stored, as the previous block's last frame
        else:
            self.first_time = float(np.float32(block.times[0]))
        self.last_time = float(np.float32(block.times[-1]))
        self.times.add(block.times[is_key])
        self.values.add(values[is_key])


def split_into_blocks(updates: Iterable[Update], rest: Frame) -> Iterator[FrameBlock]:
    """Yield the updates' frames in blocks that overlap by one frame, or just `rest` if none."""
    frames: list[Frame] = []
    for update in updates:
        frames += update.frames
        while len(frames) > _BLOCK_FRAMES + 1:
            yield FrameBlock(frames[: _BLOCK_FRAMES + 1])
            del frames[:_BLOCK_FRAMES]
    yield FrameBlock(frames or [rest])


def needed_keys(
    values: Doubles, tolerance: float, contacts: Doubles | None = None
) -> NDArray[np.bool_]:
    """Choose the frames to keep as keys, by the Ramer-Douglas-Peucker algorithm.

    Args:
        values: (frames, components), evenly spaced in time.
        tolerance: The largest error of any component when the keys are interpolated linearly.
        contacts: (frames,), as in `FrameBlock`. Each contact's first and last frames are kept.

    Returns:
        (frames,): whether each frame is a key. The first and the last always are.
    """
    is_key = np.zeros(len(values), bool)
    is_key[[0, -1]] = True
    is_constant = not np.ptp(values, axis=0).any()
    if is_constant:
        return is_key
    is_key[::_MAX_KEY_SPACING] = True
    if contacts is not None:
        changes = np.diff(contacts, prepend=0, append=0) != 0  # before each frame, and at the end
        is_key |= (contacts != 0) & (changes[:-1] | changes[1:])
    spans = list(pairwise(np.flatnonzero(is_key).tolist()))
    while spans:
        first, last = spans.pop()
        if last - first > 1:
            fractions = np.arange(1, last - first)[:, None] / (last - first)
            interpolated = values[first] + fractions * (values[last] - values[first])
            errors = np.abs(values[first + 1 : last] - interpolated).max(axis=1)
            if errors.max() > tolerance:
                worst = first + 1 + int(errors.argmax())
                is_key[worst] = True
                spans += [(first, worst), (worst, last)]
    return is_key
