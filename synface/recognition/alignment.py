"""Forced alignment: finds the best path of known phones through a network's scores."""

from collections.abc import Sequence

import numpy as np

from synface._support.arrays import Floats, Ints, Shorts
from synface._support.jit import kernel
from synface.recognition.hmm import STATES_PER_PHONE, states_of

_IMPOSSIBLE = -1e30  # stands for log(0)


def force_align(scores: Floats, phones: Sequence[int], optional: Sequence[bool]) -> Ints | None:
    """Align phones with frames by a left-to-right Viterbi search, with no transition costs.

    Args:
        scores: (frames, states). The log score of each HMM state in each frame, in nats.
        phones: The phones in their order, as indices into the model's phones.
        optional: Whether each phone may be left out. Two such phones must not be neighbours.

    Returns:
        The number of frames that each phone spends in each of its states, shaped
        (phones, STATES_PER_PHONE); or None if there are too few frames for the phones.
    """
    states = states_of(phones)
    lengths = _align_states(scores, states.ravel().astype(np.int16), np.array(optional, bool))
    return lengths.reshape(states.shape) if lengths.any() else None


@kernel
def _align_states(scores: Floats, states: Shorts, optional: np.ndarray) -> Ints:
    """Return the frames spent in each of `states`, or all zeros if no path exists.

    Node 0 is the start, and node n is states[n - 1]. A backpointer is how many nodes a path has
    advanced in a frame: 0 to stay, 1 to move on, or `skip` to jump over an optional phone.
    """
    last_node = len(states)
    skip = STATES_PER_PHONE + 1
    best = np.full(last_node + 1, _IMPOSSIBLE)  # the score of the best path to each node
    best[0] = 0.0
    follows_optional = np.zeros(last_node + 1, np.bool_)
    follows_optional[skip::STATES_PER_PHONE] = optional[:-1]
    backpointers = np.zeros((len(scores), last_node + 1), np.int8)
    for t in range(len(scores)):
        for node in range(last_node, 0, -1):  # backwards, so that `best` can be updated in place
            step = 1 if best[node - 1] > best[node] else 0
            if follows_optional[node] and best[node - skip] > best[node - step]:
                step = skip
            best[node] = best[node - step] + scores[t, states[node - 1]]
            backpointers[t, node] = step
        best[0] = _IMPOSSIBLE

    early_end = last_node - STATES_PER_PHONE  # of a path that leaves out the last phone
    node = early_end if optional[-1] and best[early_end] > best[last_node] else last_node
    lengths = np.zeros(last_node, np.int64)
    if best[node] > _IMPOSSIBLE / 2:
        for t in range(len(scores) - 1, -1, -1):
            lengths[node - 1] += 1
            node -= backpointers[t, node]
    return lengths
