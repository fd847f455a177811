"""Confusion models from aligned words, after Howell et al. and Fosler-Lussier et al."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from synface._support.schema import Between
from synface.errors import SynfaceError
from synface.words.alignment import Pair, Token, sides
from synface.words.alphabet import GAP, PAUSE, Phones, vowels
from synface.words.confusions import INSERTED, Confusions, Row, in_context
from synface.words.smoothing import STRENGTHS, Smoothing, smooth

Counts = dict[Phones, Counter[Phones]]
Windows = dict[int, tuple[float, float]]  # a phone -> the offsets at which a pairing is believed


@dataclass(frozen=True)
class Estimation:
    """See docs/words.md."""

    matrix: Literal["counted", "identity"] = "counted"
    utterances: Literal["all", "errors"] = "all"
    timing_window: Annotated[float, Between(0.1, 10)] | None = None
    vowel_consonant: bool = True
    longest: Annotated[int, Between(1, 4)] = 1
    min_count: Annotated[int, Between(1)] = 1
    context: Literal["none", "alone", "combined"] = "none"
    smoothing: Smoothing = "phonetic"
    strength: Annotated[float, Between(0, 500)] | None = None

    def __post_init__(self) -> None:
        if self.smoothing in ("base", "viseme") and (self.strength or 0) >= 1:
            raise SynfaceError(f"the strength of {self.smoothing} smoothing must be below 1")


def estimate(tokens: Sequence[Token], settings: Estimation) -> Confusions:
    counts = _count(tokens, settings) if settings.matrix == "counted" else {}
    general = {} if settings.context == "alone" else counts
    strings = [INSERTED, *(bytes([code]) for code in range(1, PAUSE))]
    longer = {got for row in general.values() for got in row if len(got) > 1}
    columns = [*strings, *sorted(longer)]
    table = np.array([[general.get(s, Counter())[got] for got in columns] for s in strings], float)
    strength = STRENGTHS[settings.smoothing] if settings.strength is None else settings.strength
    matrix = smooth(table, settings.smoothing, strength)
    rows = {
        said: {got: -math.log(p) for got, p in zip(columns, row, strict=True) if p and said + got}
        for said, row in zip(strings, matrix.tolist(), strict=True)
    }
    for unit, seen in counts.items():
        if len(unit) == 3 and seen:
            rows[unit] = _in_context(seen, settings.context == "combined")
    return Confusions(rows)


def _in_context(seen: Counter[Phones], discounted: bool) -> Row:
    """Witten-Bell discounting leaves the context-free paths their share."""
    total = seen.total() + discounted * (len(seen) + 1)
    return {got: math.log(total / count) for got, count in seen.items()}


def _count(tokens: Sequence[Token], settings: Estimation) -> Counts:
    windows = _windows(tokens, settings.timing_window) if settings.timing_window else {}
    counts: Counts = defaultdict(Counter)
    for token in tokens:
        said, got = sides(token)
        if settings.utterances == "errors" and said == got:
            continue
        groups = _groups(token, settings.longest)
        for unit, (pair, outcome, extra) in zip(in_context(said), groups, strict=True):
            counts[INSERTED].update([b"", *(bytes([phone]) for phone in extra)])
            if _believed(pair, windows, settings.vowel_consonant):
                counts[unit[1:2]][outcome] += 1
                if settings.context != "none":
                    counts[unit][outcome] += 1
    return {
        unit: Counter({got: n for got, n in row.items() if n >= settings.min_count})
        for unit, row in counts.items()
    }


def _groups(token: Token, longest: int) -> Iterator[tuple[Pair, Phones, Phones]]:
    """For each said phone: its pair, the string it became, and insertions that did not fit in it.

    Insertions go with the phone before them, or with the first phone of the word.
    """
    places = [at for at, pair in enumerate(token) if pair.said != GAP]
    for at, start, end in zip(places, [0, *places[1:]], [*places[1:], len(token)], strict=True):
        whole = sides(token[start:end])[1]
        if longest > 1 and len(whole) <= longest:
            yield token[at], whole, b""
        else:
            others = token[start:at] + token[at + 1 : end]
            yield token[at], sides([token[at]])[1], sides(others)[1]


def _windows(tokens: Sequence[Token], deviations: float) -> Windows:
    offsets = defaultdict(list)
    for token in tokens:
        for pair in token:
            if GAP not in (pair.said, pair.got):
                offsets[pair.said].append(pair.offset)
    return {
        phone: (float(np.mean(values)), deviations * float(np.std(values)) + 1e-9)
        for phone, values in offsets.items()
    }


def _believed(pair: Pair, windows: Windows, vowel_consonant: bool) -> bool:
    if pair.got == GAP:
        return True
    centre, reach = windows.get(pair.said, (0.0, math.inf))
    same_kind = (pair.said in vowels()) == (pair.got in vowels())
    return abs(pair.offset - centre) <= reach and (vowel_consonant or same_kind)
