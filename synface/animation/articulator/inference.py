"""Exact inference over the pair (position in the chain, articulator value).

Unrolled, the network is a chain in that pair, so the junction tree algorithm comes down to one
pass forwards and one back. Tables must hold no zeros.
"""

import numpy as np

from synface._support.arrays import Doubles, Ints
from synface._support.jit import kernel, leaf
from synface.animation.articulator.dbn import LEAVE, MISSING, STAY, Example, Tables

# A path this far behind the best is about to underflow, and dividing by it could overflow.
_NEGLIGIBLE = 1e-280


def log_likelihood(tables: Tables, example: Example) -> float:
    """log P(codes, observed articulator values | chain); -inf if the chain does not fit."""
    return _forward(tables, example)[0]


def add_counts(tables: Tables, example: Example, counts: Tables) -> float:
    """Add each table entry's expected number of uses to `counts`; return the log likelihood."""
    total, filtered = _forward(tables, example)
    if np.isfinite(total):
        _backward(tables, example, filtered, counts)
    return total


@kernel
def filter_articulator(tables: Tables, weights: Doubles, codes: Ints, belief: Doubles) -> Doubles:
    """P(a | the frames so far), shaped (frames, values), where any state may follow any other.

    `weights` (frames, states) is outside evidence for q, in place of a chain. `belief` starts as
    `first_belief` and is updated, so that the next call carries on.
    """
    values = len(belief) - 1
    posteriors = np.zeros((len(codes), values))
    for t in range(len(codes)):
        total = 0.0
        for state in range(weights.shape[1]):
            if weights[t, state] > 0:
                for value in range(values):
                    joint = _move(tables, state, belief, value) * weights[t, state]
                    joint *= _emit(tables, state, value, codes[t])
                    posteriors[t, value] += joint
                    total += joint
        belief[values] = 0.0
        for value in range(values):
            posteriors[t, value] /= total
            belief[value] = posteriors[t, value]
    return posteriors


@kernel
def _forward(tables: Tables, example: Example) -> tuple[float, Doubles]:
    """The log likelihood, and P(position, a | frames so far) as (frames, window, values)."""
    (states, windows), codes, observed = example
    values, widest = tables.movement.shape[2], 0
    for t in range(len(codes)):
        widest = max(widest, windows[t, 1] - windows[t, 0])
    filtered, before = np.zeros((len(codes), widest, values)), np.empty(values + 1)
    if not 0 < len(states) <= len(codes):
        return -np.inf, filtered
    total = np.log(tables.transition[states[-1], LEAVE])
    for t in range(len(codes)):
        scale = 0.0
        for slot in range(windows[t, 1] - windows[t, 0]):
            position = windows[t, 0] + slot
            _arrive(tables, example, filtered, t, position, before)
            for value in range(values):
                if observed[t] == MISSING or observed[t] == value:
                    joint = _move(tables, states[position], before, value)
                    if joint > _NEGLIGIBLE:
                        joint *= _emit(tables, states[position], value, codes[t])
                        filtered[t, slot, value] = joint
                        scale += joint
        for slot in range(widest):
            for value in range(values):
                filtered[t, slot, value] /= scale
        total += np.log(scale)
    return total, filtered


@kernel
def _backward(tables: Tables, example: Example, filtered: Doubles, counts: Tables) -> None:
    """Share each frame's posterior among the ways into it, in proportion to their probability.

    Unlike the usual backward variable, these shares stay between 0 and 1.
    """
    (states, windows), codes, _ = example
    values = filtered.shape[2]
    smoothed, before = np.zeros(filtered.shape), np.empty(values + 1)
    for value in range(values):
        smoothed[-1, 0, value] = filtered[-1, 0, value]
    counts.transition[states[-1], LEAVE] += 1.0
    for t in range(len(codes) - 1, -1, -1):
        for position in range(windows[t, 0], windows[t, 1]):
            state = states[position]
            _arrive(tables, example, filtered, t, position, before)
            for value in range(values):
                posterior = smoothed[t, position - windows[t, 0], value]
                if posterior == 0:
                    continue
                predicted = _move(tables, state, before, value)
                for stream in range(codes.shape[1]):
                    counts.emission[stream, state, value, codes[t, stream]] += posterior
                if t == 0:
                    counts.movement[state, values, value] += posterior
                    continue
                first, end = windows[t - 1, 0], windows[t - 1, 1]
                for source in range(max(position - 1, first), min(position + 1, end)):
                    step = STAY if source == position else LEAVE
                    rate = posterior / predicted * tables.transition[states[source], step]
                    for previous in range(values):
                        share = rate * tables.movement[state, previous, value]
                        share *= filtered[t - 1, source - first, previous]
                        smoothed[t - 1, source - first, previous] += share
                        counts.movement[state, previous, value] += share
                        counts.transition[states[source], step] += share


@leaf
def _arrive(
    tables: Tables, example: Example, filtered: Doubles, t: int, position: int, before: Doubles
) -> None:
    """Fill `before` with P(position at t, previous a | the frames before t)."""
    states, windows = example.chain
    before[:] = 0.0
    if t == 0:
        before[-1] = 1.0
        return
    first, end = windows[t - 1, 0], windows[t - 1, 1]
    for source in range(max(position - 1, first), min(position + 1, end)):
        chance = tables.transition[states[source], STAY if source == position else LEAVE]
        for previous in range(len(before) - 1):
            before[previous] += chance * filtered[t - 1, source - first, previous]


@leaf
def _move(tables: Tables, state: int, before: Doubles, value: int) -> float:
    total = 0.0
    for previous in range(len(before)):
        total += before[previous] * tables.movement[state, previous, value]
    return total


@leaf
def _emit(tables: Tables, state: int, value: int, codes: Ints) -> float:
    product = 1.0
    for stream in range(len(codes)):
        product *= tables.emission[stream, state, value, codes[stream]]
    return product
