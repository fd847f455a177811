"""Wraps the weighted finite-state transducers (WFSTs) of OpenFst, which come through kaldifst."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import kaldifst

Fst: TypeAlias = kaldifst.StdVectorFst
EPSILON = 0  # the label of an arc that reads or writes nothing


class Arc(NamedTuple):
    """A transition between two states, which reads an input label and writes an output label."""

    source: int
    target: int
    input: int
    output: int
    cost: float = 0.0


def build_fst(arcs: Iterable[Arc], final_costs: Mapping[int, float]) -> Fst:
    """Return a transducer that starts in state 0, and may end in the states of `final_costs`."""
    arcs = list(arcs)
    last_state = max([0, *final_costs, *(max(arc.source, arc.target) for arc in arcs)])
    fst = Fst()
    for _ in range(last_state + 1):
        fst.add_state()
    fst.start = 0
    for arc in arcs:
        fst.add_arc(arc.source, kaldifst.StdArc(arc.input, arc.output, arc.cost, arc.target))
    for state, cost in final_costs.items():
        fst.set_final(state, cost)
    kaldifst.arcsort(fst, "ilabel")
    return fst


def compose(left: Fst, right: Fst) -> Fst:
    """Return the transducer that feeds the output of `left` to `right`.

    It sorts the arcs of `left` in place, and is quickest if `right` has fewer arcs from each state.
    """
    kaldifst.arcsort(left, "olabel")
    return kaldifst.compose(left, right, match_side="left")


def remove_epsilons(fst: Fst) -> None:
    """Change a transducer into an equivalent one in which every arc reads or writes something."""
    kaldifst.rmepsilon(fst)


def arcs_of(fst: Fst) -> Iterator[Arc]:
    """Yield all arcs, in the order of their source states."""
    for state in range(fst.num_states):
        for arc in kaldifst.ArcIterator(fst, state):
            yield Arc(state, arc.nextstate, arc.ilabel, arc.olabel, arc.weight.value)


def best_paths(fst: Fst, count: int = 1) -> list[tuple[list[int], float]]:
    """Return the output labels and the cost of up to `count` cheapest paths, best first."""
    if not fst.num_states:
        return []
    paths = []
    for linear_fst in kaldifst.convert_nbest_to_vector(kaldifst.shortest_path(fst, count)):
        _, _, output_labels, weight = kaldifst.get_linear_symbol_sequence(linear_fst)
        paths.append((output_labels, weight.value))
    return sorted(paths, key=lambda path: path[1])
