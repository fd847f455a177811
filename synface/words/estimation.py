"""Estimates a confusion model by counting the pairs in aligned words.

The methods are those of Howell et al. and of Fosler-Lussier et al.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from synface._support.schema import Between
from synface.errors import SynfaceError
from synface.words.alignment import AlignedPair, AlignedWord, hypothesis_of, reference_of
from synface.words.alphabet import GAP, Phones, vowels
from synface.words.confusions import (
    INSERTED,
    SIMPLE_STRINGS,
    Confusions,
    Row,
    centre_phone,
    is_triphone,
    triphones,
)
from synface.words.smoothing import DEFAULT_STRENGTHS, Smoothing, smooth

_Counts = dict[Phones, Counter[Phones]]  # a unit -> how often it had each outcome
# A reference phone -> the mean offset of its pairs, and how far from that a pair may be, in frames.
_TimingWindows = dict[int, tuple[float, float]]


@dataclass(frozen=True)
class Estimation:
    """How a confusion model is estimated. The fields are keys of a recipe; see docs/channels.md.

    Attributes:
        matrix: "identity" ignores the counts, and leaves only the smoothing.
        utterances: "errors" counts only the words that were misrecognised.
        timing_window: A pair is dropped if the time between its two phones is more than this many
            standard deviations from the reference phone's mean. None drops none.
        vowel_consonant: Whether a pair of a vowel and a consonant counts.
        longest: The most phones in one outcome.
        min_count: Mappings that were seen less often are dropped.
        context: Whether triphones get rows: "alone", or "combined" with the context-free counts.
        smoothing: How unseen confusions get their probability.
        strength: The parameter of `smooth`. None takes the method's default.

    Raises:
        SynfaceError: The strength of "base" or "viseme" smoothing is 1 or more.
    """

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


def estimate(words: Sequence[AlignedWord], settings: Estimation) -> Confusions:
    """Return the confusion model of some aligned words. Only its context-free rows are smoothed."""
    counts = _count_mappings(words, settings) if settings.matrix == "counted" else {}
    rows = _context_free_rows({} if settings.context == "alone" else counts, settings)
    for unit, outcome_counts in counts.items():
        if is_triphone(unit) and outcome_counts:
            rows[unit] = _triphone_row(outcome_counts, is_discounted=settings.context == "combined")
    return Confusions(rows)


def _context_free_rows(counts: _Counts, settings: Estimation) -> dict[Phones, Row]:
    """Return the smoothed rows of insertions and of single phones."""
    long_outcomes = {outcome for row in counts.values() for outcome in row if len(outcome) > 1}
    outcomes = [*SIMPLE_STRINGS, *sorted(long_outcomes)]
    table = []
    for unit in SIMPLE_STRINGS:
        outcome_counts = counts.get(unit, Counter())
        table.append([outcome_counts[outcome] for outcome in outcomes])
    strength = settings.strength
    if strength is None:
        strength = DEFAULT_STRENGTHS[settings.smoothing]
    matrix = smooth(np.array(table, float), settings.smoothing, strength)
    rows = {}
    for unit, probabilities in zip(SIMPLE_STRINGS, matrix.tolist(), strict=True):
        rows[unit] = {
            outcome: -math.log(probability)
            for outcome, probability in zip(outcomes, probabilities, strict=True)
            if probability and (unit or outcome)  # inserting nothing is not a mapping
        }
    return rows


def _triphone_row(outcome_counts: Counter[Phones], is_discounted: bool) -> Row:
    """Return the costs of relative frequencies.

    With `is_discounted`, Witten-Bell discounting leaves a share for the context-free outcomes.
    """
    total = outcome_counts.total()
    if is_discounted:
        total += len(outcome_counts) + 1
    return {outcome: math.log(total / count) for outcome, count in outcome_counts.items()}


def _count_mappings(words: Sequence[AlignedWord], settings: Estimation) -> _Counts:
    windows = _timing_windows(words, settings.timing_window) if settings.timing_window else {}
    counts: _Counts = defaultdict(Counter)
    for word in words:
        reference = reference_of(word)
        if settings.utterances == "errors" and reference == hypothesis_of(word):
            continue
        outcomes = _outcomes(word, settings.longest)
        for triphone, (pair, outcome, inserted) in zip(triphones(reference), outcomes, strict=True):
            counts[INSERTED][b""] += 1  # after each phone, the insertions stop once
            counts[INSERTED].update(bytes([phone]) for phone in inserted)
            if _is_plausible(pair, windows, settings.vowel_consonant):
                counts[centre_phone(triphone)][outcome] += 1
                if settings.context != "none":
                    counts[triphone][outcome] += 1
    frequent: _Counts = {}
    for unit, row in counts.items():
        kept = {outcome: count for outcome, count in row.items() if count >= settings.min_count}
        frequent[unit] = Counter(kept)
    return frequent


def _outcomes(word: AlignedWord, max_phones: int) -> Iterator[tuple[AlignedPair, Phones, Phones]]:
    """Yield each reference phone's pair, its outcome, and the insertions that did not fit in that.

    Insertions go with the phone before them, or with the first phone of the word.
    """
    positions = [position for position, pair in enumerate(word) if pair.reference != GAP]
    starts = [0, *positions[1:]]
    ends = [*positions[1:], len(word)]
    for position, start, end in zip(positions, starts, ends, strict=True):
        pair = word[position]
        with_insertions = hypothesis_of(word[start:end])
        if max_phones > 1 and len(with_insertions) <= max_phones:
            yield pair, with_insertions, b""
        else:
            insertions = word[start:position] + word[position + 1 : end]
            yield pair, hypothesis_of([pair]), hypothesis_of(insertions)


def _timing_windows(words: Sequence[AlignedWord], deviations: float) -> _TimingWindows:
    offsets = defaultdict(list)
    for word in words:
        for pair in word:
            if GAP not in (pair.reference, pair.hypothesis):
                offsets[pair.reference].append(pair.offset_frames)
    return {
        phone: (float(np.mean(values)), deviations * float(np.std(values)) + 1e-9)
        for phone, values in offsets.items()
    }


def _is_plausible(pair: AlignedPair, windows: _TimingWindows, allow_vowel_consonant: bool) -> bool:
    """Return whether a pair looks like a real confusion, and not an accident of the alignment."""
    if pair.hypothesis == GAP:
        return True
    mean_offset, tolerance = windows.get(pair.reference, (0.0, math.inf))
    is_on_time = abs(pair.offset_frames - mean_offset) <= tolerance
    is_same_kind = (pair.reference in vowels()) == (pair.hypothesis in vowels())
    return is_on_time and (allow_vowel_consonant or is_same_kind)
