"""The network of Stephenson, Bourlard, Bengio and Morris (ICSLP 2000), and what it is shown.

Each frame has a phone state q, an articulator value a and one acoustic code x for each stream:

    P(frame | frame before) = P(q | previous q) P(a | previous a, q) prod_streams P(x | a, q)

q walks from left to right along a chain of states, such as a word's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synface._support.arrays import Doubles, Ints

MISSING = -1  # an articulator value that was not observed
STAY, LEAVE = range(2)


class Tables(NamedTuple):
    """Conditional probabilities, or counts in the same shapes. The last axis is the outcome."""

    emission: Doubles  # (streams, states, values, codes): P(x | a, q)
    movement: Doubles  # (states, values + 1, values): P(a | previous a, q); last row: first frame
    transition: Doubles  # (states, 2): STAY or LEAVE


class Chain(NamedTuple):
    """The states to pass through, and where along them each frame may be."""

    states: Ints  # (positions,)
    windows: Ints  # (frames, 2): the first position, and one past the last


class Example(NamedTuple):
    chain: Chain
    codes: Ints  # (frames, streams)
    articulator: Ints  # (frames,): a value or MISSING


def uniform_tables(streams: int, states: int, values: int, codes: int) -> Tables:
    shapes = (streams, states, values, codes), (states, values + 1, values), (states, 2)
    return Tables(*(np.full(shape, 1 / shape[-1]) for shape in shapes))


def free_chain(states: ArrayLike, frames: int) -> Chain:
    """States in a known order, with hidden timing. Each takes at least a frame."""
    order, frame = np.array(states, np.int64), np.arange(frames, dtype=np.int64)
    first = np.maximum(len(order) - frames + frame, 0)
    return Chain(order, np.stack([first, np.minimum(frame + 1, len(order))], axis=1))


def timed_chain(states: Ints) -> Chain:
    """A known state for every frame."""
    changes = np.diff(states, prepend=-1) != 0
    positions = np.cumsum(changes, dtype=np.int64)
    return Chain(states[changes].astype(np.int64), np.stack([positions - 1, positions], axis=1))


def first_belief(values: int) -> Doubles:
    """The distribution of the previous articulator value before any frame."""
    return np.eye(values + 1)[values].copy()
