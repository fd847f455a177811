"""Defines the dynamic Bayesian network's probability tables, and its training examples.

The network is that of Stephenson, Bourlard, Bengio and Morris (ICSLP 2000). Each frame has a phone
state q, an articulator value a, and one acoustic code x for each stream of features:

    P(frame | frame before) = P(q | previous q) P(a | previous a, q) prod_streams P(x | a, q)

q walks from left to right along a chain of states, such as a word's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synface._support.arrays import Doubles, Ints

MISSING = -1  # an articulator value that was not observed
STAY, LEAVE = range(2)  # the columns of `Tables.transition`


class Tables(NamedTuple):
    """Conditional probabilities, or counts in the same shapes. The last axis is the outcome.

    Attributes:
        emission: P(x | a, q), shaped (streams, states, values, codes).
        movement: P(a | previous a, q), shaped (states, values + 1, values). The extra previous
            value is for the first frame, which has none.
        transition: The probabilities that q will `STAY` and `LEAVE`, shaped (states, 2).
    """

    emission: Doubles
    movement: Doubles
    transition: Doubles


class Chain(NamedTuple):
    """The states that q passes through, and where along them it may be in each frame.

    Attributes:
        states: The state at each position, shaped (positions,).
        windows: Each frame's first possible position and one past its last, shaped (frames, 2).
    """

    states: Ints
    windows: Ints


class Example(NamedTuple):
    """One utterance, to train on or to score.

    Attributes:
        chain: Its states.
        codes: Its acoustic codes, shaped (frames, streams).
        articulator: Each frame's observed articulator value or `MISSING`, shaped (frames,).
    """

    chain: Chain
    codes: Ints
    articulator: Ints


def uniform_tables(streams: int, states: int, values: int, codes: int) -> Tables:
    """Return tables of these sizes in which all outcomes are equally likely."""
    return Tables(
        emission=np.full((streams, states, values, codes), 1 / codes),
        movement=np.full((states, values + 1, values), 1 / values),
        transition=np.full((states, 2), 1 / 2),
    )


def free_chain(states: ArrayLike, frames: int) -> Chain:
    """Return a chain of states in a known order, with hidden timing. Each takes a frame or more."""
    chain_states = np.array(states, np.int64)
    frame = np.arange(frames, dtype=np.int64)
    first = np.maximum(len(chain_states) - frames + frame, 0)  # so that it can still reach the end
    end = np.minimum(frame + 1, len(chain_states))  # it advances by one position a frame at most
    return Chain(chain_states, np.stack([first, end], axis=1))


def timed_chain(states: Ints) -> Chain:
    """Return a chain with known timing, from the state of every frame."""
    is_new_state = np.diff(states, prepend=-1) != 0
    end = np.cumsum(is_new_state, dtype=np.int64)
    return Chain(states[is_new_state].astype(np.int64), np.stack([end - 1, end], axis=1))


def initial_belief(values: int) -> Doubles:
    """Return P(previous a) before the first frame: all of it is on the extra, last value."""
    belief = np.zeros(values + 1)
    belief[values] = 1.0
    return belief
