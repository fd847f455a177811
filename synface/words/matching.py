"""Computes the cost of one pronunciation being recognised as each of many others.

This is an edit distance whose costs come from a confusion model. It equals the best path through
the transducers of the word, the confusions and the dictionary (W o C o D), but composing a word
with all of CMUdict makes millions of states. Walking the sorted pronunciations gives the same costs
from one small table, since neighbours share the rows of their common prefix.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Floats, Ints
from synface._support.jit import kernel, leaf
from synface.words.alphabet import PAUSE, Phones
from synface.words.confusions import INSERTED, Confusions, centre_phone, is_triphone

IMPOSSIBLE = 1e6  # any cost from here up means that the model has no such path
_EMPTY = 0  # the number of the empty outcome, which is a deletion
_Codes = NDArray[np.uint8]


class Pronunciations:
    """A set of pronunciations, sorted and packed for the kernels.

    Attributes:
        phones: The distinct pronunciations, in order. Costs are returned in this order.
        codes: All their phone codes, end to end.
        offsets: Pronunciation k is `codes[offsets[k] : offsets[k + 1]]`.
    """

    def __init__(self, pronunciations: Iterable[Phones]) -> None:
        self.phones = sorted(set(pronunciations))
        self.codes = np.frombuffer(b"".join(self.phones), np.uint8)
        self.offsets = np.cumsum([0, *map(len, self.phones)], dtype=np.int64)


class _Query(NamedTuple):
    """What the kernels need to know of the model, for the units of one reference."""

    costs: Floats  # (outcomes, units)
    insertion_costs: Floats  # (PAUSE,), by phone code
    # (outcomes, PAUSE): the number of the outcome that has one more phone in front, or else _EMPTY.
    # So it is a trie, which the kernels walk backwards from an outcome's last phone.
    extended: Ints


class Matcher:
    """Matches pronunciations under one confusion model, which it lays out as arrays."""

    def __init__(self, confusions: Confusions) -> None:
        self.confusions = confusions
        # Outcomes are numbered in sorted order, with all their suffixes, which the trie needs.
        outcomes = {outcome for row in confusions.rows.values() for outcome in row}
        suffixes = {outcome[k:] for outcome in outcomes for k in range(len(outcome))}
        self._numbers = {suffix: number for number, suffix in enumerate([b"", *sorted(suffixes)])}
        self._extended = np.full((len(self._numbers), PAUSE), _EMPTY, np.int64)
        for suffix in suffixes:
            self._extended[self._numbers[suffix[1:]], suffix[0]] = self._numbers[suffix]
        self._insertion_costs = np.full(PAUSE, IMPOSSIBLE, np.float32)
        for outcome, cost in confusions.outcomes(INSERTED).items():
            self._insertion_costs[outcome[0]] = cost
        self._unit_costs: dict[Phones, Floats] = {}  # a cache of the columns of `_Query.costs`

    def costs(self, reference: Phones, targets: Pronunciations) -> Floats:
        """Return the cost of the best path from `reference` to each target, shaped (targets,)."""
        return self.prefix_costs(self.confusions.units(reference), targets)[:, -1]

    def prefix_costs(self, units: Sequence[Phones], targets: Pronunciations) -> Floats:
        """Return the costs from the first 0, 1, 2 ... units, shaped (targets, 1 + units)."""
        return _match_all(self._make_query(units), targets.codes, targets.offsets)

    def best_path(self, reference: Phones, hypothesis: Phones) -> list[tuple[Phones, Phones]]:
        """Return the (unit, outcome) of each mapping on the best path, which must exist.

        The unit is the one whose row gave the cost, so a triphone may give way to its centre phone.
        """
        units = self.confusions.units(reference)
        rows = self.confusions.rows
        steps = _trace_back(self._make_query(units), np.frombuffer(hypothesis, np.uint8))
        mappings = []
        for position, start, end in reversed(steps.tolist()):
            unit = INSERTED if position < 0 else units[position]
            outcome = hypothesis[start:end]
            if is_triphone(unit):
                context_free_cost = rows.get(centre_phone(unit), {}).get(outcome, IMPOSSIBLE)
                if rows[unit].get(outcome, IMPOSSIBLE) >= context_free_cost:
                    unit = centre_phone(unit)
            mappings.append((unit, outcome))
        return mappings

    def _make_query(self, units: Sequence[Phones]) -> _Query:
        costs = np.empty((len(self._numbers), len(units)), np.float32)
        for position, unit in enumerate(units):
            if unit not in self._unit_costs:
                row = self.confusions.outcomes(unit)
                column = np.full(len(self._numbers), IMPOSSIBLE, np.float32)
                column[[self._numbers[outcome] for outcome in row]] = list(row.values())
                self._unit_costs[unit] = column
            costs[:, position] = self._unit_costs[unit]
        return _Query(costs, self._insertion_costs, self._extended)


@kernel
def _match_all(query: _Query, codes: _Codes, offsets: Ints) -> Floats:
    """Return `Matcher.prefix_costs` for packed, sorted targets."""
    max_length = 0
    for k in range(len(offsets) - 1):
        max_length = max(max_length, offsets[k + 1] - offsets[k])
    table = np.empty((max_length + 1, query.costs.shape[1] + 1), np.float32)
    out = np.empty((len(offsets) - 1, table.shape[1]), np.float32)
    _fill_rows(query, codes, 0, 0, 0, table)
    for k in range(len(out)):
        start = offsets[k]
        length = offsets[k + 1] - start
        # The table still holds the rows of the prefix that this target shares with the one before.
        max_shared = min(length, start - offsets[k - 1]) if k else 0
        shared = 0
        while shared < max_shared and codes[start + shared] == codes[offsets[k - 1] + shared]:
            shared += 1
        _fill_rows(query, codes, start, shared + 1, length, table)
        for i in range(table.shape[1]):
            out[k, i] = table[length, i]
    return out


@leaf
def _fill_rows(
    query: _Query, codes: _Codes, start: int, first_row: int, last_row: int, table: Floats
) -> None:
    """Fill some rows of the edit table, the last included, from the rows above them.

    table[j, i] is the cost of the first i units being recognised as codes[start : start + j].
    """
    costs, insertion_costs, extended = query
    for j in range(first_row, last_row + 1):
        # The last phone was inserted,
        for i in range(table.shape[1]):
            if j:
                table[j, i] = table[j - 1, i] + insertion_costs[codes[start + j - 1]]
            else:
                table[j, i] = IMPOSSIBLE if i else 0.0
        # or the last `length` phones are the outcome of the last unit,
        outcome = _EMPTY
        for length in range(1, j + 1):
            outcome = extended[outcome, codes[start + j - length]]
            if outcome == _EMPTY:
                break
            for i in range(costs.shape[1]):
                table[j, i + 1] = min(table[j, i + 1], table[j - length, i] + costs[outcome, i])
        # or the last unit was deleted.
        for i in range(costs.shape[1]):
            table[j, i + 1] = min(table[j, i + 1], table[j, i] + costs[_EMPTY, i])


@kernel
def _trace_back(query: _Query, hypothesis: _Codes) -> Ints:
    """Return the steps of the best path, the last first, shaped (steps, 3).

    A step is its unit's position (-1 for an insertion), and its outcome's start and end in
    `hypothesis`.
    """
    costs, insertion_costs, extended = query
    i = costs.shape[1]
    j = len(hypothesis)
    table = np.empty((j + 1, i + 1), np.float32)
    _fill_rows(query, hypothesis, 0, 0, j, table)
    steps = np.empty((i + j, 3), np.int64)
    count = 0
    while i or j:
        # Try an insertion, and then each outcome of the last unit that ends here.
        best_cost = table[j - 1, i] + insertion_costs[hypothesis[j - 1]] if j else np.inf
        best_position = -1
        best_length = 1
        outcome = _EMPTY
        for length in range(j + 1 if i else 0):
            if length:
                outcome = extended[outcome, hypothesis[j - length]]
                if outcome == _EMPTY:
                    break
            cost = table[j - length, i - 1] + costs[outcome, i - 1]
            if cost <= best_cost:
                best_cost = cost
                best_position = i - 1
                best_length = length
        steps[count, 0] = best_position
        steps[count, 1] = j - best_length
        steps[count, 2] = j
        count += 1
        j -= best_length
        if best_position >= 0:
            i -= 1
    return steps[:count]
