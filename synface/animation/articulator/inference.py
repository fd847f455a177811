"""Does exact inference over the pair (position in the chain, articulator value).

Unrolled, the network is a chain in that pair, so the junction tree algorithm comes down to one
pass forwards and one back. The tables must hold no zeros. `dbn` explains q, a and x.
"""

import numpy as np

from synface._support.arrays import Doubles, Ints
from synface._support.jit import kernel, leaf
from synface.animation.articulator.dbn import LEAVE, MISSING, STAY, Example, Tables

# A path this far behind the best is about to underflow, and dividing by it could overflow.
_NEGLIGIBLE = 1e-280


def log_likelihood(tables: Tables, example: Example) -> float:
    """Return log P(codes, observed articulator values | chain).

    It is -inf if the chain is empty, or has more states than the example has frames.
    """
    total, _ = _forward(tables, example)
    return total


def add_counts(tables: Tables, example: Example, counts: Tables) -> float:
    """Add each table entry's expected number of uses to `counts`, and return the log-likelihood.

    Nothing is added if the log-likelihood is -inf.
    """
    total, filtered = _forward(tables, example)
    if np.isfinite(total):
        _backward(tables, example, filtered, counts)
    return total


@kernel
def filter_articulator(tables: Tables, weights: Doubles, codes: Ints, belief: Doubles) -> Doubles:
    """Return P(a | the frames so far), shaped (frames, values). Any state may follow any other.

    Args:
        tables: The network's probabilities. `transition` is not used.
        weights: Outside evidence for q, in place of a chain, shaped (frames, states).
        codes: The acoustic codes, shaped (frames, streams).
        belief: P(previous a), which starts as `initial_belief`. It is updated in place, so that
            the next call carries on.
    """
    values = len(belief) - 1
    posteriors = np.zeros((len(codes), values))
    for t in range(len(codes)):
        total = 0.0
        for state in range(weights.shape[1]):
            if weights[t, state] > 0:
                for value in range(values):
                    joint = _predict_value(tables, state, belief, value) * weights[t, state]
                    joint *= _emission_probability(tables, state, value, codes[t])
                    posteriors[t, value] += joint
                    total += joint
        belief[values] = 0.0  # the first frame is over
        for value in range(values):
            posteriors[t, value] /= total
            belief[value] = posteriors[t, value]
    return posteriors


@kernel
def _forward(tables: Tables, example: Example) -> tuple[float, Doubles]:
    """Run the forward pass, normalising each frame so that nothing underflows.

    Returns:
        The log-likelihood, and P(position, a | the frames so far), shaped (frames, slots, values).
        A slot is a position, counted from the start of its frame's window.
    """
    (states, windows), codes, observed = example
    values = tables.movement.shape[2]
    slots = 0
    for t in range(len(codes)):
        slots = max(slots, windows[t, 1] - windows[t, 0])
    filtered = np.zeros((len(codes), slots, values))
    incoming = np.empty(values + 1)
    if not 0 < len(states) <= len(codes):
        return -np.inf, filtered
    total = np.log(tables.transition[states[-1], LEAVE])  # the last state is left at the end
    for t in range(len(codes)):
        scale = 0.0
        for slot in range(windows[t, 1] - windows[t, 0]):
            position = windows[t, 0] + slot
            _sum_incoming(tables, example, filtered, t, position, incoming)
            for value in range(values):
                if observed[t] == MISSING or observed[t] == value:
                    joint = _predict_value(tables, states[position], incoming, value)
                    if joint > _NEGLIGIBLE:
                        joint *= _emission_probability(tables, states[position], value, codes[t])
                        filtered[t, slot, value] = joint
                        scale += joint
        for slot in range(slots):
            for value in range(values):
                filtered[t, slot, value] /= scale
        total += np.log(scale)
    return total, filtered


@kernel
def _backward(tables: Tables, example: Example, filtered: Doubles, counts: Tables) -> None:
    """Run the backward pass over the result of `_forward`, adding expected uses to `counts`.

    It shares each frame's posterior among the ways into it, in proportion to their probability.
    Unlike the usual backward variable, these shares stay between 0 and 1.
    """
    (states, windows), codes, _ = example
    values = filtered.shape[2]
    smoothed = np.zeros(filtered.shape)  # P(position, a | all of the frames)
    incoming = np.empty(values + 1)
    for value in range(values):
        smoothed[-1, 0, value] = filtered[-1, 0, value]
    counts.transition[states[-1], LEAVE] += 1.0
    for t in range(len(codes) - 1, -1, -1):
        for position in range(windows[t, 0], windows[t, 1]):
            state = states[position]
            _sum_incoming(tables, example, filtered, t, position, incoming)
            for value in range(values):
                posterior = smoothed[t, position - windows[t, 0], value]
                if posterior == 0:
                    continue
                predicted = _predict_value(tables, state, incoming, value)
                for stream in range(codes.shape[1]):
                    counts.emission[stream, state, value, codes[t, stream]] += posterior
                if t == 0:
                    counts.movement[state, values, value] += posterior
                    continue
                # The frame before was at this position or the one before, within its own window.
                first = windows[t - 1, 0]
                end = windows[t - 1, 1]
                for source in range(max(position - 1, first), min(position + 1, end)):
                    step = STAY if source == position else LEAVE
                    factor = posterior / predicted * tables.transition[states[source], step]
                    for previous in range(values):
                        share = factor * tables.movement[state, previous, value]
                        share *= filtered[t - 1, source - first, previous]
                        smoothed[t - 1, source - first, previous] += share
                        counts.movement[state, previous, value] += share
                        counts.transition[states[source], step] += share


@leaf
def _sum_incoming(
    tables: Tables, example: Example, filtered: Doubles, t: int, position: int, incoming: Doubles
) -> None:
    """Fill `incoming` with P(position at t, previous a | the frames before t), by previous a."""
    states, windows = example.chain
    incoming[:] = 0.0
    if t == 0:
        incoming[-1] = 1.0
        return
    first = windows[t - 1, 0]
    end = windows[t - 1, 1]
    for source in range(max(position - 1, first), min(position + 1, end)):
        probability = tables.transition[states[source], STAY if source == position else LEAVE]
        for previous in range(len(incoming) - 1):
            incoming[previous] += probability * filtered[t - 1, source - first, previous]


@leaf
def _predict_value(tables: Tables, state: int, belief: Doubles, value: int) -> float:
    """Return P(a = value | previous a, q = state), summed over a `belief` about the previous a."""
    total = 0.0
    for previous in range(len(belief)):
        total += belief[previous] * tables.movement[state, previous, value]
    return total


@leaf
def _emission_probability(tables: Tables, state: int, value: int, codes: Ints) -> float:
    """Return P(one frame's codes | a = value, q = state)."""
    product = 1.0
    for stream in range(len(codes)):
        product *= tables.emission[stream, state, value, codes[stream]]
    return product
