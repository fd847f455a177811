"""A Viterbi search through a script's words, which may leave the script and re-enter at any word.

Outside the script, a frame scores as the unconstrained decoder's own choice does, minus a small
cost. So the script's words win wherever they are nearly as likely as that choice, and nowhere else.

The graph has nodes, which take a frame, and junctions, which do not. There is a junction before and
after each word. Each pronunciation is a chain of nodes from the word's one junction to the other,
and a pause is a chain from a junction to itself. Node 0 stands for all speech outside the script,
and is entered from junction 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints
from synface._support.jit import stage
from synface.recognition.hmm import STATES_PER_PHONE, states_of

OUTSIDE = -1  # in place of a word's index, and of an HMM state
Pronunciations = Sequence[Sequence[int]]  # of one word, as indices into the model's phones

_JUMP_COST_NATS = 25.0  # to enter the script, or to move to another place in it
_SKIP_COST_NATS = 12.0  # to leave one word out
_IMPOSSIBLE = np.float32(-1e30)  # stands for log(0)
_NO_JUNCTION = -1


class ScriptGraph(NamedTuple):
    """The search graph for some of a script's words.

    Attributes:
        states: (nodes,). The HMM state of each node, or OUTSIDE for node 0.
        words: (nodes,). The index of each node's word in the script, or OUTSIDE if it is in none.
        chain_starts: (chains + 1,). The first node of each chain, and then the end of the last.
        entries: (chains,). The junction before each chain.
        exits: (chains,). The junction after each chain.
        follows_word: (junctions,). Whether one word lies between the junction before and this one.
        start: The junction at which the speaker is expected to be.
    """

    states: Ints
    words: Ints
    chain_starts: Ints
    entries: Ints
    exits: Ints
    follows_word: np.ndarray
    start: int


class _Chain(NamedTuple):
    """One pronunciation of a word, or a pause, between two junctions."""

    word: int
    entry: int
    exit: int
    phones: Sequence[int]


def make_graph(words: dict[int, Pronunciations], expected: int, silence: int) -> ScriptGraph:
    """Build the graph of the words that may be spoken, with an optional pause between any two.

    Args:
        words: The pronunciations of each candidate, by its index in the script.
        expected: The index of the word that should come next. Starting there costs nothing.
        silence: The index of silence among the model's phones.
    """
    boundaries = sorted({*words, *(word + 1 for word in words)})
    junction_before = {word: junction for junction, word in enumerate(boundaries, 1)}
    chains = [_Chain(OUTSIDE, at, at, [silence]) for at in junction_before.values()]
    for word, pronunciations in words.items():
        for phones in pronunciations:
            chains.append(_Chain(word, junction_before[word], junction_before[word + 1], phones))
    sizes = STATES_PER_PHONE * np.array([len(chain.phones) for chain in chains])
    all_phones = [phone for chain in chains for phone in chain.phones]
    return ScriptGraph(
        states=np.append(OUTSIDE, states_of(all_phones)),
        words=np.append(OUTSIDE, np.repeat([chain.word for chain in chains], sizes)),
        chain_starts=np.cumsum([1, *sizes]),
        entries=np.array([chain.entry for chain in chains]),
        exits=np.array([chain.exit for chain in chains]),
        follows_word=np.array([False, *(word - 1 in words for word in boundaries)]),
        start=junction_before.get(expected, 0),
    )


def best_path(graph: ScriptGraph, scores: Floats, outside_scores: Floats, is_end: bool) -> Ints:
    """Return the node of each frame on the best path through the graph.

    Args:
        graph: The graph.
        scores: (frames, states). The log score of each HMM state, in nats.
        outside_scores: (frames,). The log score of being outside the script.
        is_end: Whether the recording ends here. The path may then not end inside a chain.
    """
    frames = len(scores)
    nodes = len(graph.states)
    junctions = len(graph.follows_word)
    node_scores = np.full(nodes, _IMPOSSIBLE)
    junction_scores = np.full(junctions, np.float32(-_JUMP_COST_NATS))
    junction_scores[[0, graph.start]] = 0
    was_entered = np.zeros((frames, nodes), bool)
    backpointers = np.zeros((frames + 1, junctions), np.int32)
    _forward(graph, scores, outside_scores, node_scores, junction_scores, was_entered, backpointers)

    if not is_end:
        node = int(node_scores.argmax())
    elif junction_scores[0] > node_scores[0]:
        node = backpointers[frames, 0]
    else:
        node = 0
    junction_before = np.full(nodes, _NO_JUNCTION)
    junction_before[0] = 0
    junction_before[graph.chain_starts[:-1]] = graph.entries
    path = np.empty(frames, np.int64)
    for t in range(frames - 1, -1, -1):
        path[t] = node
        if was_entered[t, node]:
            junction = junction_before[node]
            node = node - 1 if junction == _NO_JUNCTION else backpointers[t, junction]
    return path


@stage
def _forward(
    graph: ScriptGraph,
    scores: Floats,
    outside_scores: Floats,
    node_scores: Floats,
    junction_scores: Floats,
    was_entered: np.ndarray,
    backpointers: np.ndarray,
) -> None:
    """Run the Viterbi recursion over all frames.

    Args:
        graph: The graph.
        scores: As for `best_path`.
        outside_scores: As for `best_path`.
        node_scores: (nodes,). The score of the best path to each node, which is updated.
        junction_scores: (junctions,). The same for each junction.
        was_entered: (frames, nodes). Receives whether that path entered the node at each frame, and
            was not in it already.
        backpointers: (frames + 1, junctions). Row t receives the node from which each junction was
            reached, just before frame t.
    """
    states = graph.states
    chain_starts = graph.chain_starts
    entries = graph.entries
    exits = graph.exits
    for t in range(len(scores)):
        frame_scores = scores[t]
        entered = was_entered[t]
        sources = backpointers[t + 1]

        # Each node is reached by staying in it, or from the node or the junction before it.
        entered[0] = junction_scores[0] > node_scores[0]
        node_scores[0] = max(junction_scores[0], node_scores[0]) + outside_scores[t]
        for chain in range(len(entries)):
            move_score = junction_scores[entries[chain]]
            for node in range(chain_starts[chain], chain_starts[chain + 1]):
                stay_score = node_scores[node]
                entered[node] = move_score > stay_score
                node_scores[node] = max(move_score, stay_score) + frame_scores[states[node]]
                move_score = stay_score

        # Each junction is reached by a jump from outside the script,
        for junction in range(len(junction_scores)):
            junction_scores[junction] = node_scores[0] - _JUMP_COST_NATS
            sources[junction] = 0
        # or from the end of a chain, which may also leave the script at no cost,
        for chain in range(len(exits)):
            last_node = chain_starts[chain + 1] - 1
            if node_scores[last_node] > junction_scores[exits[chain]]:
                junction_scores[exits[chain]] = node_scores[last_node]
                sources[exits[chain]] = last_node
            if node_scores[last_node] > junction_scores[0]:
                junction_scores[0] = node_scores[last_node]
                sources[0] = last_node
        # or by skipping the word before it.
        for junction in range(1, len(junction_scores)):
            skip_score = junction_scores[junction - 1] - _SKIP_COST_NATS
            if graph.follows_word[junction] and skip_score > junction_scores[junction]:
                junction_scores[junction] = skip_score
                sources[junction] = sources[junction - 1]
