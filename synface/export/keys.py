"""A recording as arrays, and the keys that an animation needs of them."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Doubles
from synface.face.rotations import eye_rotation, head_rotation
from synface.lips import pose
from synface.lips.frames import Frame, Update, contact_of, face_of

WEIGHT_ERROR, TURN_ERROR = 0.012, 0.0008  # that a key may be left out for; the latter is 0.1 degree
_LONGEST_SPAN = 512  # frames between two keys, which bounds the search


class Take(NamedTuple):
    """Each has a row for each frame."""

    times: Doubles
    weights: dict[str, Doubles]
    head: Doubles  # rotations
    eyes: Doubles
    contacts: Doubles  # which are never left out: the lips' kind of contact, or -1 for shut eyes


def collect(
    updates: Iterable[Update], controls: list[str], rest: Frame, eye_share: float | None = None
) -> Take:
    def row(frame: Frame) -> list[float]:
        eyes = eye_rotation(frame) if eye_share is None else eye_rotation(frame, eye_share)
        contact = contact_of(frame) or -(face_of(frame)[pose.BLINK] == 1)
        return [frame.time, contact, *head_rotation(frame), *eyes, *frame.weights.values()]

    blocks = [np.array(list(map(row, update.frames))) for update in updates if update.frames]
    rows = np.concatenate(blocks or [np.array([row(rest)])])
    weights = dict(zip(controls, rows[:, 10:].T, strict=True))
    return Take(rows[:, 0], weights, rows[:, 2:6], rows[:, 6:10], rows[:, 1])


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
