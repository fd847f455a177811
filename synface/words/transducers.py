"""Weighted finite-state transducers (WFSTs), from OpenFst through kaldifst. Label 0 is epsilon."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import kaldifst

Fst: TypeAlias = kaldifst.StdVectorFst


class Arc(NamedTuple):
    source: int
    target: int
    input: int
    output: int
    cost: float = 0.0


def build(arcs: Iterable[Arc], finals: Mapping[int, float]) -> Fst:
    """A transducer that starts in state 0."""
    fst, arcs = Fst(), list(arcs)
    for _ in range(1 + max([0, *finals, *(max(arc[:2]) for arc in arcs)])):
        fst.add_state()
    fst.start = 0
    for arc in arcs:
        fst.add_arc(arc.source, kaldifst.StdArc(arc.input, arc.output, arc.cost, arc.target))
    for state, cost in finals.items():
        fst.set_final(state, cost)
    kaldifst.arcsort(fst, "ilabel")
    return fst


def compose(left: Fst, right: Fst) -> Fst:
    """Quickest where `right` has the fewer arcs from each state. Sorts the arcs of `left`."""
    kaldifst.arcsort(left, "olabel")
    return kaldifst.compose(left, right, match_side="left")


def without_empty_arcs(fst: Fst) -> Fst:
    kaldifst.rmepsilon(fst)
    return fst


def arcs_of(fst: Fst) -> Iterator[Arc]:
    for state in range(fst.num_states):
        for arc in kaldifst.ArcIterator(fst, state):
            yield Arc(state, arc.nextstate, arc.ilabel, arc.olabel, arc.weight.value)


def best_paths(fst: Fst, count: int = 1) -> list[tuple[list[int], float]]:
    """The output labels and cost of the cheapest paths, best first."""
    if not fst.num_states:
        return []
    paths = kaldifst.convert_nbest_to_vector(kaldifst.shortest_path(fst, count))
    found = (kaldifst.get_linear_symbol_sequence(path) for path in paths)
    return sorted(((labels, cost.value) for _, _, labels, cost in found), key=lambda path: path[1])
