"""Viterbi through a script's words, with a way out of the script and back in at any word.

Outside the script, a frame scores as the free decoder's own choice does, less a small cost. So the
words win wherever they are nearly as likely as what was heard, and nowhere else.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints
from synface._support.jit import stage
from synface.recognition.hmm import STATES_PER_PHONE, states_of

OUTSIDE = -1  # in place of a word's number, and of a state
_JUMP = 25.0  # nats to enter the script, or to move in it
_SKIP = 12.0  # to leave one word out
_IMPOSSIBLE = np.float32(-1e30)
Ways = Sequence[Sequence[int]]  # a word's pronunciations, as the model's phones


class ScriptGraph(NamedTuple):
    """Chains of nodes between junctions. Node 0 is outside the script; junction 0 leads there."""

    states: Ints  # (nodes,): of the HMM
    words: Ints  # (nodes,): each one's number in the script, or OUTSIDE in a pause
    edges: Ints  # (chains + 1,): the first node of each
    entries: Ints  # (chains,): the junction before each,
    exits: Ints  # and after it
    follows: np.ndarray  # (junctions,): one word lies between the junction before and this one
    start: int  # the junction at which the speaker is expected


def make_graph(words: dict[int, Ways], expected: int, silence: int) -> ScriptGraph:
    """`words` are those that may come, by their numbers. A pause may lie between any two."""
    junctions = {n: at for at, n in enumerate(sorted({*words, *(n + 1 for n in words)}), 1)}
    chains = [(OUTSIDE, at, at, [silence]) for at in junctions.values()]
    chains += [(n, junctions[n], junctions[n + 1], list(w)) for n in words for w in words[n]]
    numbers, entries, exits, phones = zip(*chains, strict=True)
    sizes = STATES_PER_PHONE * np.array([len(chain) for chain in phones])
    return ScriptGraph(
        np.append(OUTSIDE, states_of([phone for chain in phones for phone in chain])),
        np.append(OUTSIDE, np.repeat(numbers, sizes)),
        np.cumsum([1, *sizes]),
        np.array(entries),
        np.array(exits),
        np.array([False, *(n - 1 in words for n in junctions)]),
        junctions.get(expected, 0),
    )


def best_nodes(graph: ScriptGraph, scores: Floats, outside: Floats, is_end: bool) -> Ints:
    """Each frame's node, from `scores` (frames, states) and the score `outside` (frames,)."""
    frames, nodes, junctions = len(scores), len(graph.states), len(graph.follows)
    path, sources = np.empty(frames, np.int64), np.zeros((frames + 1, junctions), np.int32)
    moved, entry_of = np.zeros((frames, nodes), bool), np.full(nodes, -1)
    entry_of[0], entry_of[graph.edges[:-1]] = 0, graph.entries
    best, ready = np.full(nodes, _IMPOSSIBLE), np.full(junctions, np.float32(-_JUMP))
    ready[[0, graph.start]] = 0
    _forward(graph, scores, outside, best, ready, moved, sources)
    node = sources[frames, 0] if is_end and ready[0] > best[0] else 0 if is_end else best.argmax()
    for t in range(frames - 1, -1, -1):
        path[t] = node
        if moved[t, node]:
            node = node - 1 if entry_of[node] < 0 else sources[t, entry_of[node]]
    return path


@stage
def _forward(
    graph: ScriptGraph, scores: Floats, outside: Floats, best: Floats, ready: Floats,
    moved: np.ndarray, sources: np.ndarray,
) -> None:  # fmt: skip
    """`ready` is each junction's score, and sources[t] the node that gave it before frame t."""
    states, edges, entries, exits = graph.states, graph.edges, graph.entries, graph.exits
    for t in range(len(scores)):
        frame, has_moved, source = scores[t], moved[t], sources[t + 1]
        has_moved[0] = ready[0] > best[0]
        best[0] = max(ready[0], best[0]) + outside[t]
        for chain in range(len(entries)):
            before = ready[entries[chain]]
            for node in range(edges[chain], edges[chain + 1]):
                own = best[node]
                has_moved[node] = before > own
                best[node], before = max(before, own) + frame[states[node]], own
        for junction in range(len(ready)):
            ready[junction], source[junction] = best[0] - _JUMP, 0
        for chain in range(len(exits)):
            last = edges[chain + 1] - 1
            if best[last] > ready[exits[chain]]:
                ready[exits[chain]], source[exits[chain]] = best[last], last
            if best[last] > ready[0]:
                ready[0], source[0] = best[last], last
        for junction in range(1, len(ready)):
            if graph.follows[junction] and ready[junction - 1] - _SKIP > ready[junction]:
                ready[junction], source[junction] = (
                    ready[junction - 1] - _SKIP,
                    source[junction - 1],
                )
