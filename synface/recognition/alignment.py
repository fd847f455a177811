"""Forced alignment: the best path of a known string of phones through a network's scores."""

from collections.abc import Sequence

import numpy as np

from synface._support.arrays import Floats, Ints, Shorts
from synface._support.jit import kernel
from synface.recognition.hmm import STATES_PER_PHONE, states_of

_IMPOSSIBLE = -1e30


def force_align(scores: Floats, phones: Sequence[int], optional: Sequence[bool]) -> Ints | None:
    """The frames that each phone spends in each of its states: (phones, STATES_PER_PHONE).

    `scores` is (frames, states), in nats. A phone that is `optional` may get none; two such must
    not be neighbours. Returns None if there are too few frames for the phones.
    """
    states = states_of(phones)
    lengths = _viterbi(scores, states.ravel().astype(np.int16), np.array(optional, bool))
    return lengths.reshape(states.shape) if lengths.any() else None


@kernel
def _viterbi(scores: Floats, states: Shorts, optional: np.ndarray) -> Ints:
    count, skip = len(states), STATES_PER_PHONE + 1
    best = np.full(count + 1, _IMPOSSIBLE)  # best[n + 1] ends in state n, and best[0] is the start
    best[0] = 0.0
    may_skip = np.zeros(count + 1, np.bool_)
    may_skip[skip::STATES_PER_PHONE] = optional[:-1]
    steps = np.zeros((len(scores), count + 1), np.int8)
    for t in range(len(scores)):
        for n in range(count, 0, -1):
            step = 1 if best[n - 1] > best[n] else 0
            if may_skip[n] and best[n - skip] > best[n - step]:
                step = skip
            best[n], steps[t, n] = best[n - step] + scores[t, states[n - 1]], step
        best[0] = _IMPOSSIBLE
    early = count - STATES_PER_PHONE
    n = early if optional[-1] and best[early] > best[count] else count
    lengths = np.zeros(count, np.int64)
    if best[n] > _IMPOSSIBLE / 2:
        for t in range(len(scores) - 1, -1, -1):
            lengths[n - 1] += 1
            n -= steps[t, n]
    return lengths
