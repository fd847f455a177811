"""The cost of one pronunciation coming out as each of many: W o C o D, without building it.

Composing a word with all of CMUdict makes millions of states. Walking the sorted pronunciations
gives the same costs from one small table, since neighbours share the rows of their common prefix.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Floats, Ints
from synface._support.jit import kernel, leaf
from synface.words.alphabet import PAUSE, Phones
from synface.words.confusions import INSERTED, Confusions

Codes = NDArray[np.uint8]
IMPOSSIBLE = 1e6  # any cost from here up means that the model has no such path


class Pronunciations:
    """Distinct pronunciations, sorted and packed."""

    def __init__(self, pronunciations: Iterable[Phones]) -> None:
        self.phones = sorted(set(pronunciations))
        self.codes = np.frombuffer(b"".join(self.phones), np.uint8)
        self.edges = np.cumsum([0, *map(len, self.phones)], dtype=np.int64)


class _Query(NamedTuple):
    costs: Floats  # (strings, said phones); string 0 is the deletion
    insertions: Floats  # (PAUSE,)
    longer: Ints  # (strings, PAUSE): the string with one more phone in front, or 0


class Matcher:
    """A confusion model laid out for the kernels."""

    def __init__(self, model: Confusions) -> None:
        self.model = model
        outcomes = {got for row in model.rows.values() for got in row}
        self._strings = sorted({b"", *(got[k:] for got in outcomes for k in range(len(got)))})
        self._numbers = {string: number for number, string in enumerate(self._strings)}
        self._longer = np.zeros((len(self._strings), PAUSE), np.int64)
        for number, string in enumerate(self._strings[1:], 1):
            self._longer[self._numbers[string[1:]], string[0]] = number
        self._insertions = np.full(PAUSE, IMPOSSIBLE, np.float32)
        for got, cost in model.outcomes(INSERTED).items():
            self._insertions[got[0]] = cost
        self._columns: dict[Phones, Floats] = {}

    def costs(self, said: Phones, targets: Pronunciations) -> Floats:
        """(targets,): the cost of the best path from `said` to each."""
        return self.prefix_costs(self.model.units(said), targets)[:, -1]

    def prefix_costs(self, units: Sequence[Phones], targets: Pronunciations) -> Floats:
        """(targets, 1 + units): the same for the first 0, 1, 2 ... units."""
        return _match(self._query(units), targets.codes, targets.edges)

    def path(self, said: Phones, got: Phones) -> list[tuple[Phones, Phones]]:
        """The (row, outcome) of each mapping on the best path, which must exist."""
        units, rows = self.model.units(said), self.model.rows
        steps = []
        for at, start, end in _trace(self._query(units), np.frombuffer(got, np.uint8)).tolist():
            unit, outcome = INSERTED if at < 0 else units[at], got[start:end]
            general = rows.get(unit[1:2], {}).get(outcome, IMPOSSIBLE)
            own = len(unit) < 3 or rows[unit].get(outcome, IMPOSSIBLE) < general
            steps.append((unit if own else unit[1:2], outcome))
        return steps[::-1]

    def _query(self, units: Sequence[Phones]) -> _Query:
        costs = np.empty((len(self._strings), len(units)), np.float32)
        for at, unit in enumerate(units):
            if unit not in self._columns:
                row = self.model.outcomes(unit)
                self._columns[unit] = np.full(len(self._strings), IMPOSSIBLE, np.float32)
                self._columns[unit][[self._numbers[got] for got in row]] = list(row.values())
            costs[:, at] = self._columns[unit]
        return _Query(costs, self._insertions, self._longer)


@kernel
def _match(query: _Query, codes: Codes, edges: Ints) -> Floats:
    longest = 0
    for k in range(len(edges) - 1):
        longest = max(longest, edges[k + 1] - edges[k])
    table = np.empty((longest + 1, query.costs.shape[1] + 1), np.float32)
    out = np.empty((len(edges) - 1, table.shape[1]), np.float32)
    _fill(query, codes, 0, 0, 0, table)
    for k in range(len(out)):
        start, length, shared = edges[k], edges[k + 1] - edges[k], 0
        most = min(length, start - edges[k - 1]) if k else 0
        while shared < most and codes[start + shared] == codes[edges[k - 1] + shared]:
            shared += 1
        _fill(query, codes, start, shared + 1, length, table)
        for i in range(table.shape[1]):
            out[k, i] = table[length, i]
    return out


@leaf
def _fill(query: _Query, codes: Codes, start: int, first: int, last: int, table: Floats) -> None:
    """table[j, i] is the cost of i said phones coming out as codes[start : start + j]."""
    costs, insertions, longer = query
    for j in range(first, last + 1):
        for i in range(table.shape[1]):
            if j:
                table[j, i] = table[j - 1, i] + insertions[codes[start + j - 1]]
            else:
                table[j, i] = IMPOSSIBLE if i else 0.0
        string = 0
        for back in range(1, j + 1):
            string = longer[string, codes[start + j - back]]
            if not string:
                break
            for i in range(costs.shape[1]):
                table[j, i + 1] = min(table[j, i + 1], table[j - back, i] + costs[string, i])
        for i in range(costs.shape[1]):
            table[j, i + 1] = min(table[j, i + 1], table[j, i] + costs[0, i])


@kernel
def _trace(query: _Query, got: Codes) -> Ints:
    """From the end: (said position or -1, start, end in `got`) of each step of the best path."""
    costs, insertions, longer = query
    i, j, count = costs.shape[1], len(got), 0
    table, steps = np.empty((j + 1, i + 1), np.float32), np.empty((i + j, 3), np.int64)
    _fill(query, got, 0, 0, j, table)
    while i or j:
        best, at, taken = (table[j - 1, i] + insertions[got[j - 1]] if j else np.inf), -1, 1
        string = 0
        for back in range(j + 1 if i else 0):
            if back:
                string = longer[string, got[j - back]]
                if not string:
                    break
            if table[j - back, i - 1] + costs[string, i - 1] <= best:
                best, at, taken = table[j - back, i - 1] + costs[string, i - 1], i - 1, back
        steps[count, 0], steps[count, 1], steps[count, 2] = at, j - taken, j
        i, j, count = i - (at >= 0), j - taken, count + 1
    return steps[:count]
