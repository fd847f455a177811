"""The confusion model: the cost, in nats, of each way for a phone to come out."""

from dataclasses import dataclass

from synface.words.alphabet import GAP, PAUSE, Phones

Row = dict[Phones, float]  # what comes out -> its cost. No phones is a deletion.
INSERTED = b""


@dataclass(frozen=True)
class Confusions:
    """A row is keyed by one phone, by three for a phone between two others, or by `INSERTED`."""

    rows: dict[Phones, Row]

    def units(self, word: Phones) -> list[Phones]:
        """The key of each phone of a word: in context where there is a row for that."""
        return [unit if unit in self.rows else unit[1:2] for unit in in_context(word)]

    def outcomes(self, unit: Phones) -> Row:
        """A unit's row. A phone in context also keeps the paths that it has anywhere."""
        row = self.rows.get(unit, {})
        if len(unit) < 3:
            return row
        general = self.rows.get(unit[1:2], {})
        return general | {got: cost for got, cost in row.items() if cost < general.get(got, 1e9)}


def edit_distance() -> Confusions:
    """Plain string matching: every substitution, insertion and deletion costs 1."""
    strings = [INSERTED, *(bytes([code]) for code in range(1, PAUSE))]
    return Confusions({a: {b: float(a != b) for b in strings if a + b} for a in strings})


def in_context(word: Phones) -> list[Phones]:
    padded = bytes([GAP, *word, GAP])
    return [padded[i : i + 3] for i in range(len(word))]
