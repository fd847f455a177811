"""Defines the confusion model: the cost, in nats, of each way for a phone to be recognised.

What was said is a *unit*: one phone, or a triphone (a phone between its two neighbours), or
`INSERTED`. What was recognised for it is an *outcome*: a string of phones, empty for a deletion.
A unit with one of its outcomes is a *mapping*.
"""

from dataclasses import dataclass

from synface.words.alphabet import GAP, PAUSE, Phones

Row = dict[Phones, float]  # each outcome of one unit -> its cost
INSERTED = b""  # the unit whose outcomes are inserted phones
# No phone, and then each speech phone, in the order of their codes.
SIMPLE_STRINGS = (INSERTED, *(bytes([code]) for code in range(1, PAUSE)))
_ABSENT_COST = 1e9


@dataclass(frozen=True)
class Confusions:
    """A confusion model, as a row for each unit. A mapping that is not listed is impossible."""

    rows: dict[Phones, Row]

    def units(self, word: Phones) -> list[Phones]:
        """Return the unit of each phone of a word: its triphone if that has a row, else itself."""
        return [unit if unit in self.rows else centre_phone(unit) for unit in triphones(word)]

    def outcomes(self, unit: Phones) -> Row:
        """Return a unit's row. A triphone also has its centre phone's outcomes, where cheaper."""
        row = self.rows.get(unit, {})
        if not is_triphone(unit):
            return row
        context_free = self.rows.get(centre_phone(unit), {})
        cheaper_in_context = {
            outcome: cost
            for outcome, cost in row.items()
            if cost < context_free.get(outcome, _ABSENT_COST)
        }
        return context_free | cheaper_in_context


def edit_distance() -> Confusions:
    """Return the model of plain string matching: a substitution, insertion or deletion costs 1."""
    rows = {}
    for unit in SIMPLE_STRINGS:
        outcomes = [outcome for outcome in SIMPLE_STRINGS if unit or outcome]
        rows[unit] = {outcome: float(outcome != unit) for outcome in outcomes}
    return Confusions(rows)


def triphones(word: Phones) -> list[Phones]:
    """Return each phone of a word between its neighbours, with `GAP` beyond the word's edges."""
    padded = bytes([GAP, *word, GAP])
    return [padded[i : i + 3] for i in range(len(word))]


def is_triphone(unit: Phones) -> bool:
    """Return whether a unit is a phone in context."""
    return len(unit) == 3


def centre_phone(triphone: Phones) -> Phones:
    """Return a triphone's context-free unit."""
    return triphone[1:2]
