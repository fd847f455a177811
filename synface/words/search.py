"""Searches a graph of phone HMMs with the Viterbi algorithm.

The graph decides what is found: any string of phones, the times of known words, or the words of a
grammar.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Floats, Ints
from synface._support.jit import kernel
from synface.words.alphabet import PAUSE, Phones, TimedPhone
from synface.words.transducers import EPSILON, Arc, Fst, arcs_of, remove_epsilons

_UNREACHABLE = 1e9  # the cost of what cannot happen
_MAX_PATH_COST = _UNREACHABLE / 2  # a path that costs more went through something unreachable
_UNLIMITED_BEAM = _UNREACHABLE / 4
_PHONE_BONUS = 1.0  # nats; without it, a phone loop deletes many more phones than it inserts

_Link = tuple[int, float]  # the node that it comes from, and its cost
_Visits = tuple[tuple[int, int], ...]  # a path's nodes in order, each with the frame after its last


class HmmGraph(NamedTuple):
    """A graph in which each node is one phone's left-to-right HMM."""

    phones: Ints  # each node's phone code
    words: Ints  # the label of the word that each node completes, or EPSILON
    initial_costs: Floats  # of starting in each node
    final_costs: Floats  # of ending in each node
    link_offsets: Ints  # the links into node n are from link_offsets[n] up to link_offsets[n + 1]
    link_sources: Ints  # the node that each link comes from
    link_costs: Floats


class HmmCosts(NamedTuple):
    """The costs in nats of the phone HMMs on one utterance. Phones are indexed by their codes."""

    emissions: Floats  # (frames, PAUSE + 1, states): of being in a state in a frame
    stay: Floats  # (PAUSE + 1, states): of staying in a state for another frame
    leave: Floats  # (PAUSE + 1, states): of moving on from a state
    frame_step: float  # 10 ms frames in one frame of `emissions`

    def between(self, start: float, end: float) -> "HmmCosts":
        """Return the costs of a part of the utterance, whose times are in 10 ms frames."""
        first = max(round(start / self.frame_step), 0)
        stop = max(round(end / self.frame_step), 0)
        return self._replace(emissions=self.emissions[first:stop])


class Hypothesis(NamedTuple):
    """One path through a graph."""

    phones: list[TimedPhone]  # pauses included
    words: list[int]  # labels of the grammar; only a word graph gives any

    @property
    def phone_string(self) -> Phones:
        """The codes of its phones, without the pauses."""
        return bytes(timed.phone for timed in self.phones if timed.phone != PAUSE)


def phone_loop_graph(bigram: Floats) -> HmmGraph:
    """Return the graph of any sequence of phones and pauses in which none directly repeats.

    Args:
        bigram: `bigram[a, b]` is the probability of phone b after phone a. A recording is taken to
            begin after a pause and to end before one.
    """
    costs = -np.log(bigram) - _PHONE_BONUS
    phones = list(range(1, PAUSE + 1))  # so a phone's node is its code less 1
    links = []
    for phone in phones:
        links.append([(before - 1, costs[before, phone]) for before in phones if before != phone])
    return _pack_graph(
        phones=phones,
        words=[EPSILON] * len(phones),
        initial_costs=[*costs[PAUSE, 1:PAUSE], 0.0],
        final_costs=[*costs[1:PAUSE, PAUSE], 0.0],
        links=links,
    )


def forced_alignment_graph(words: Sequence[Phones]) -> HmmGraph:
    """Return the graph of these words in order, with an optional pause around each."""
    phones = [PAUSE]
    for word in words:
        phones += [*word, PAUSE]
    links: list[list[_Link]] = [[] for _ in phones]
    for node in range(1, len(phones)):
        links[node].append((node - 1, 0.0))
        if node >= 2 and phones[node - 1] == PAUSE:
            links[node].append((node - 2, 0.0))  # skips the pause
    initial_costs = [0.0 if node < 2 else _UNREACHABLE for node in range(len(phones))]
    return _pack_graph(phones, [EPSILON] * len(phones), initial_costs, initial_costs[::-1], links)


def word_graph(fst: Fst) -> HmmGraph:
    """Return the graph of a transducer from phone codes to words, whose epsilons it removes.

    Each arc becomes a node. A pause may come first, and after each word.
    """
    remove_epsilons(fst)
    arcs = list(arcs_of(fst))
    pause_states = {fst.start, *(arc.target for arc in arcs if arc.output != EPSILON)}
    arcs += [Arc(state, state, PAUSE, EPSILON) for state in sorted(pause_states)]
    nodes_into = defaultdict(list)  # each state of the transducer
    for node, arc in enumerate(arcs):
        nodes_into[arc.target].append(node)
    links = []
    for node, arc in enumerate(arcs):
        links.append([(before, arc.cost) for before in nodes_into[arc.source] if before != node])
    return _pack_graph(
        phones=[arc.input for arc in arcs],
        words=[arc.output for arc in arcs],
        initial_costs=[arc.cost if arc.source == fst.start else _UNREACHABLE for arc in arcs],
        final_costs=[min(fst.final(arc.target).value, _UNREACHABLE) for arc in arcs],
        links=links,
    )


def decode(
    graph: HmmGraph, costs: HmmCosts, count: int = 1, beam: float = _UNLIMITED_BEAM
) -> list[Hypothesis]:
    """Return the best paths through a graph, best first; none if there are too few frames.

    Args:
        graph: The sequences of phones to consider.
        costs: How well each HMM state fits each frame.
        count: The most paths. They differ in their nodes, and not only in their times. A path other
            than the best keeps the phone boundaries that the Viterbi pass left.
        beam: A state is pruned when it costs this many nats more than the best of its frame.
    """
    if not len(costs.emissions):
        return []
    exit_costs, entry_frames = _viterbi(graph, costs.emissions, costs.stay, costs.leave, beam)
    last_frame = len(exit_costs) - 1
    totals = exit_costs[last_frame] + graph.final_costs
    # Each item is the end of a path, to be traced further back from a node that it leaves after
    # some frame: (the whole path's cost, that frame, that node, the visits that follow).
    heap: list[tuple[float, int, int, _Visits]] = [
        (float(totals[node]), last_frame, node, ()) for node in _cheapest(totals, count)
    ]
    hypotheses: list[Hypothesis] = []
    while heap and len(hypotheses) < count:
        total, frame, node, visits = heapq.heappop(heap)
        if not total < _MAX_PATH_COST:
            break
        while True:
            visits = ((node, frame + 1), *visits)
            frame = int(entry_frames[frame, node]) - 1
            if frame < 0:
                break
            links = slice(graph.link_offsets[node], graph.link_offsets[node + 1])
            sources = graph.link_sources[links]
            entry_costs = exit_costs[frame, sources] + graph.link_costs[links]
            # Follow the best link back, and queue the next best as other paths.
            best, *others = _cheapest(entry_costs, count - len(hypotheses))
            for other in others:
                other_total = total + float(entry_costs[other] - entry_costs[best])
                heapq.heappush(heap, (other_total, frame, int(sources[other]), visits))
            node = int(sources[best])
        hypotheses.append(_make_hypothesis(graph, visits, costs.frame_step))
    return hypotheses


def _cheapest(costs: Floats, count: int) -> list[int]:
    """Return the indices of the `count` lowest costs, the lowest first."""
    return [int(costs.argmin())] if count == 1 else np.argsort(costs)[:count].tolist()


def _make_hypothesis(graph: HmmGraph, visits: _Visits, frame_step: float) -> Hypothesis:
    nodes = [node for node, _ in visits]
    ends = [end for _, end in visits]
    starts = [0, *ends[:-1]]
    spans = zip(graph.phones[nodes].tolist(), starts, ends, strict=True)
    phones = [
        TimedPhone(phone, start * frame_step, end * frame_step) for phone, start, end in spans
    ]
    return Hypothesis(phones, [word for word in graph.words[nodes].tolist() if word != EPSILON])


def _pack_graph(
    phones: list[int],
    words: list[int],
    initial_costs: list[float],
    final_costs: list[float],
    links: list[list[_Link]],
) -> HmmGraph:
    """Turn lists with an item for each node into arrays. `links` has the links into each."""
    return HmmGraph(
        phones=np.array(phones, np.int64),
        words=np.array(words, np.int64),
        initial_costs=np.array(initial_costs, np.float32),
        final_costs=np.array(final_costs, np.float32),
        link_offsets=np.cumsum([0, *map(len, links)], dtype=np.int64),
        link_sources=np.array([source for incoming in links for source, _ in incoming], np.int64),
        link_costs=np.array([cost for incoming in links for _, cost in incoming], np.float32),
    )


@kernel
def _viterbi(
    graph: HmmGraph, emissions: Floats, stay: Floats, leave: Floats, beam: float
) -> tuple[Floats, NDArray[np.int32]]:
    """Run the forward pass, with beam pruning.

    Returns:
        Two arrays shaped (frames, nodes): the least cost of leaving each node after each frame,
        and the frame at which that path entered the node.
    """
    phones, _, initial_costs, _, link_offsets, link_sources, link_costs = graph
    node_count = len(phones)
    state_count = emissions.shape[2]
    unreachable = np.float32(_UNREACHABLE)
    exit_costs = np.full((len(emissions), node_count), unreachable, np.float32)
    entry_frames = np.empty((len(emissions), node_count), np.int32)
    # The best path into each state so far: its cost, and the frame at which it entered the node.
    state_costs = np.full((node_count, state_count), unreachable, np.float32)
    state_entries = np.zeros((node_count, state_count), np.int32)
    is_active = np.zeros(node_count, np.bool_)
    threshold = np.float32(_MAX_PATH_COST)
    for t in range(len(emissions)):
        best = unreachable
        for node in range(node_count):
            if t:
                entry_cost = unreachable
                for link in range(link_offsets[node], link_offsets[node + 1]):
                    through_link = exit_costs[t - 1, link_sources[link]] + link_costs[link]
                    entry_cost = min(entry_cost, through_link)
            else:
                entry_cost = initial_costs[node]
            if entry_cost > threshold and not is_active[node]:
                continue
            phone = phones[node]
            is_active[node] = False
            # Backwards, so that the state before this one still holds the previous frame's path.
            for s in range(state_count - 1, -1, -1):
                cost = state_costs[node, s] + stay[phone, s]
                advanced = state_costs[node, s - 1] + leave[phone, s - 1] if s else entry_cost
                if advanced < cost:
                    cost = advanced
                    state_entries[node, s] = state_entries[node, s - 1] if s else t
                survives = cost <= threshold
                state_costs[node, s] = cost + emissions[t, phone, s] if survives else unreachable
                is_active[node] |= survives
                best = min(best, state_costs[node, s])
            exit_costs[t, node] = state_costs[node, -1] + leave[phone, -1]
            entry_frames[t, node] = state_entries[node, -1]
        threshold = np.float32(np.minimum(best + beam, _MAX_PATH_COST))
    return exit_costs, entry_frames
