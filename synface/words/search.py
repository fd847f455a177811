"""Viterbi search over a graph of phone HMMs, for forced alignment, phone strings and words."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Floats, Ints
from synface._support.jit import kernel
from synface.words.alphabet import PAUSE, Phones, Timed
from synface.words.transducers import Fst, arcs_of, without_empty_arcs

NEVER = 1e9
_PHONE_BONUS = 1.0  # nats; without it, a free search drops many more phones than it adds


class HmmGraph(NamedTuple):
    """Each node is one phone's left-to-right HMM."""

    phones: Ints
    words: Ints  # the word that a node completes, or 0
    opening: Floats  # the cost of starting in each node
    closing: Floats
    edges: Ints  # the links into node n are edges[n] to edges[n + 1]
    sources: Ints
    costs: Floats


class Evidence(NamedTuple):
    """Costs in nats. Phones are indexed by code."""

    frames: Floats  # (frames, PAUSE + 1, states)
    stay: Floats  # (PAUSE + 1, states)
    leave: Floats
    step: float  # 10 ms frames in one of these frames

    def between(self, start: float, end: float) -> "Evidence":
        first, last = max(round(start / self.step), 0), max(round(end / self.step), 0)
        return self._replace(frames=self.frames[first:last])


class Hypothesis(NamedTuple):
    phones: list[Timed]
    words: list[int]

    @property
    def string(self) -> Phones:
        return bytes(timed.phone for timed in self.phones if timed.phone != PAUSE)


def phone_loop(chances: Floats) -> HmmGraph:
    """Any phones. `chances[a, b]` is that of b after a; a recording begins as after a pause."""
    bigram = -np.log(chances) - _PHONE_BONUS
    codes = list(range(1, PAUSE + 1))
    links = [[(a - 1, bigram[a, b]) for a in codes if a != b] for b in codes]
    opening, closing = ([*row[1:PAUSE], 0.0] for row in (bigram[PAUSE], bigram[:, PAUSE]))
    return _graph(codes, [0] * PAUSE, opening, closing, links)


def chain(words: Sequence[Phones]) -> HmmGraph:
    """These words in order, with a pause allowed around each."""
    codes = [PAUSE, *(code for word in words for code in (*word, PAUSE))]
    links = [
        [(n - back, 0.0) for back in (1, 2) if n >= back and (back == 1 or codes[n - 1] == PAUSE)]
        for n in range(len(codes))
    ]
    opening = [0.0 if n < 2 else NEVER for n in range(len(codes))]
    return _graph(codes, [0] * len(codes), opening, opening[::-1], links)


def word_graph(fst: Fst) -> HmmGraph:
    """From phones to words as `fst` has it. A pause may follow each word."""
    arcs = list(arcs_of(without_empty_arcs(fst)))
    rests = {fst.start, *(arc.target for arc in arcs if arc.output)}
    nodes = [*arcs, *((state, state, PAUSE, 0, 0.0) for state in sorted(rests))]
    arriving = defaultdict(list)
    for number, (_, target, *_) in enumerate(nodes):
        arriving[target].append(number)
    return _graph(
        [node[2] for node in nodes],
        [node[3] for node in nodes],
        [node[4] if node[0] == fst.start else NEVER for node in nodes],
        [min(fst.final(node[1]).value, NEVER) for node in nodes],
        [[(a, node[4]) for a in arriving[node[0]] if a != n] for n, node in enumerate(nodes)],
    )


def decode(
    graph: HmmGraph, evidence: Evidence, count: int = 1, beam: float = NEVER / 4
) -> list[Hypothesis]:
    """Up to `count` paths through different nodes, best first; none if the evidence is too short.

    A path other than the best keeps the phone boundaries that the Viterbi pass left.
    """
    if not len(evidence.frames):
        return []
    exits, starts = _forward(graph, evidence.frames, evidence.stay, evidence.leave, beam)
    # Each item is a path known from some frame to the end: (cost, frame, node, the nodes after).
    totals, last = exits[-1] + graph.closing, len(exits) - 1
    heap: list[tuple[float, int, int, tuple[tuple[int, int], ...]]] = [
        (float(totals[node]), last, node, ()) for node in _least(totals, count)
    ]
    paths: list[Hypothesis] = []
    while heap and heap[0][0] < NEVER / 2 and len(paths) < count:
        total, frame, node, tail = heapq.heappop(heap)
        while True:
            tail, frame = ((node, frame + 1), *tail), int(starts[frame, node]) - 1
            if frame < 0:
                break
            links = slice(graph.edges[node], graph.edges[node + 1])
            sources = graph.sources[links]
            costs = exits[frame, sources] + graph.costs[links]
            best, *others = _least(costs, count - len(paths))
            for k in others:
                detour = total + float(costs[k] - costs[best])
                heapq.heappush(heap, (detour, frame, int(sources[k]), tail))
            node = int(sources[best])
        paths.append(_path(graph, tail, evidence.step))
    return paths


def _least(costs: Floats, count: int) -> list[int]:
    return [int(costs.argmin())] if count == 1 else np.argsort(costs)[:count].tolist()


def _path(graph: HmmGraph, visits: Sequence[tuple[int, int]], step: float) -> Hypothesis:
    nodes, ends = (list(column) for column in zip(*visits, strict=True))
    spans = zip(graph.phones[nodes].tolist(), [0, *ends], ends, strict=False)
    timed = [Timed(phone, start * step, end * step) for phone, start, end in spans]
    return Hypothesis(timed, [word for word in graph.words[nodes].tolist() if word])


def _graph(
    phones: list[int],
    words: list[int],
    opening: list[float],
    closing: list[float],
    links: list[list[tuple[int, float]]],
) -> HmmGraph:
    return HmmGraph(
        np.array(phones, np.int64),
        np.array(words, np.int64),
        np.array(opening, np.float32),
        np.array(closing, np.float32),
        np.cumsum([0, *map(len, links)], dtype=np.int64),
        np.array([source for row in links for source, _ in row], np.int64),
        np.array([cost for row in links for _, cost in row], np.float32),
    )


@kernel
def _forward(
    graph: HmmGraph, frames: Floats, stay: Floats, leave: Floats, beam: float
) -> tuple[Floats, NDArray[np.int32]]:
    """(frames, nodes): the least cost of leaving a node after a frame, and when it was entered."""
    phones, _, opening, _, edges, sources, costs = graph
    nodes, states, never = len(phones), frames.shape[2], np.float32(NEVER)
    exits = np.full((len(frames), nodes), never, np.float32)
    starts = np.empty((len(frames), nodes), np.int32)
    scores = np.full((nodes, states), never, np.float32)
    entered = np.zeros((nodes, states), np.int32)
    alive = np.zeros(nodes, np.bool_)
    limit = np.float32(NEVER / 2)
    for t in range(len(frames)):
        best = never
        for n in range(nodes):
            entry = never if t else opening[n]
            if t:
                for link in range(edges[n], edges[n + 1]):
                    entry = min(entry, exits[t - 1, sources[link]] + costs[link])
            if entry > limit and not alive[n]:
                continue
            phone, alive[n] = phones[n], False
            for s in range(states - 1, -1, -1):
                held = scores[n, s] + stay[phone, s]
                moved = scores[n, s - 1] + leave[phone, s - 1] if s else entry
                if moved < held:
                    held, entered[n, s] = moved, entered[n, s - 1] if s else t
                scores[n, s] = held + frames[t, phone, s] if held <= limit else never
                alive[n] |= held <= limit
                best = min(best, scores[n, s])
            exits[t, n], starts[t, n] = scores[n, -1] + leave[phone, -1], entered[n, -1]
        limit = np.float32(np.minimum(best + beam, NEVER / 2))
    return exits, starts
