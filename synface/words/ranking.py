"""Ranks the words that a word would be mistaken for, after Fosler-Lussier et al.

In the paper's terms, the ranking is W o P^-1 o C o P o L: the word, its pronunciations, their
confusions, the words with those pronunciations, and a language model.
"""

import bisect
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints
from synface.errors import SynfaceError
from synface.words.alphabet import Phones
from synface.words.confusions import Confusions
from synface.words.dictionary import unigram_cost
from synface.words.lexicon import Lexicon
from synface.words.matching import IMPOSSIBLE, Matcher, Pronunciations
from synface.words.transducers import Arc, Fst, best_paths, build_fst

MAX_COMPARED_ENTRIES = 2000
_EVERYDAY_COST = 12.0  # the unigram cost of a word that comes about six times in a million
_RARITY_WEIGHT = 0.4  # of the unigram cost beyond that
_WORD_PENALTY = 1.0  # nats; keeps a phrase from falling into syllables
_WORDS_PER_SPAN = 30  # in a phrase's lattice, unless more results are asked for
_PATHS_PER_PHRASE = 30  # one phrase has many paths, which differ in where its words begin


class Competitor(NamedTuple):
    """A pronunciation that an entry may be taken for."""

    cost: float  # nats
    phones: Phones
    spellings: list[str]  # the commonest first


class Risk(NamedTuple):
    """The probability that one entry of a list is taken for another."""

    said: str
    taken_for: str
    probability: float


class Ranker:
    """Searches one lexicon under one confusion model."""

    def __init__(self, confusions: Confusions, lexicon: Lexicon) -> None:
        self._matcher = Matcher(confusions)
        self._lexicon = lexicon
        self._spellings: dict[Phones, list[str]] = defaultdict(list)
        for entry, variants in lexicon.items():
            for phones in variants:
                self._spellings[phones].append(entry)
        self._targets = Pronunciations(self._spellings)

    def entry_costs(self, variants: list[Phones]) -> Floats:
        """Return the cost of a word being taken for each entry, in the lexicon's order.

        Each cost is between the nearest of the word's pronunciations, `variants`, and the entry's.
        """
        target_numbers, entry_starts = self._entry_layout
        return np.minimum.reduceat(self._target_costs(variants)[target_numbers], entry_starts)

    def nearest_entries(
        self, entry: str, variants: list[Phones], count: int, penalise_rare: bool = False
    ) -> list[Competitor]:
        """Return the other entries that one is likeliest to be taken for, best first.

        Args:
            entry: What was said. It is left out of the results.
            variants: Its pronunciations.
            count: The most results. Entries with the same pronunciation share one.
            penalise_rare: Whether rare words cost more.
        """
        costs = self._target_costs(variants)
        competitors: list[Competitor] = []
        listed = {entry}
        for k in np.argsort(costs, kind="stable"):
            cost = float(costs[k])
            cost_to_beat = competitors[count - 1].cost if len(competitors) >= count else IMPOSSIBLE
            if cost >= cost_to_beat:
                break
            phones = self._targets.phones[k]
            unlisted = set(self._spellings[phones]) - listed
            if not unlisted:
                continue
            spellings = sorted(unlisted, key=lambda word: (unigram_cost(word), word))
            if penalise_rare:
                cost += _rarity_penalty(spellings[0])
            bisect.insort(competitors, Competitor(cost, phones, spellings))
            listed.update(spellings)
        return competitors[:count]

    def nearest_phrases(self, entry: str, reference: Phones, count: int) -> list[Competitor]:
        """Return the sequences of words that a phrase is likeliest to be taken for, best first.

        Their word boundaries may fall anywhere. Each pronunciation has its commonest spelling, and
        rare words cost more.

        Args:
            entry: What was said. It is left out of the results.
            reference: Its pronunciation.
            count: The most results.
        """
        words = [min(self._spellings[phones], key=unigram_cost) for phones in self._targets.phones]
        penalties = np.array([_WORD_PENALTY + _rarity_penalty(word) for word in words], np.float32)
        lattice = self._word_lattice(reference, penalties, max(_WORDS_PER_SPAN, count + 1))
        competitors: dict[str, Competitor] = {}
        for labels, cost in best_paths(lattice, count * _PATHS_PER_PHRASE):
            text = " ".join(words[label - 1] for label in labels)
            phones = b"".join(self._targets.phones[label - 1] for label in labels)
            if text != entry and cost < IMPOSSIBLE:
                competitors.setdefault(text, Competitor(cost, phones, [text]))
        return list(competitors.values())[:count]

    def _word_lattice(self, reference: Phones, penalties: Floats, words_per_span: int) -> Fst:
        """Return an acceptor with the cheapest targets for every span of the reference's phones.

        State n comes after n phones, and label k + 1 is target k.
        """
        units = self._matcher.confusions.units(reference)
        kept = min(words_per_span, len(penalties))
        arcs = []
        for start in range(len(units)):
            span_costs = self._matcher.prefix_costs(units[start:], self._targets)
            for length in range(1, span_costs.shape[1]):
                costs = span_costs[:, length] + penalties
                for k in np.argpartition(costs, kept - 1)[:kept].tolist():
                    arcs.append(Arc(start, start + length, k + 1, k + 1, float(costs[k])))
        return build_fst(arcs, {len(units): 0.0})

    def _target_costs(self, variants: list[Phones]) -> Floats:
        """Return each target's cost from the nearest of some pronunciations."""
        return np.min([self._matcher.costs(phones, self._targets) for phones in variants], axis=0)

    @cached_property
    def _entry_layout(self) -> tuple[Ints, Ints]:
        """The targets' numbers in the lexicon's order, and where each entry starts among those."""
        number_of = {phones: k for k, phones in enumerate(self._targets.phones)}
        numbers = [number_of[phones] for variants in self._lexicon.values() for phones in variants]
        return np.array(numbers), np.cumsum([0, *map(len, self._lexicon.values())])[:-1]


def assess_list(confusions: Confusions, lexicon: Lexicon, count: int) -> tuple[float, list[Risk]]:
    """Estimate how well the entries of a list can be told from each other.

    Each entry is taken for each entry, itself included, in proportion to exp(-cost).

    Returns:
        The mean probability that an entry is taken for itself, and the `count` riskiest pairs. A
        pair is listed once, in its riskier direction.

    Raises:
        SynfaceError: There are fewer than 2 entries, or more than `MAX_COMPARED_ENTRIES`.
    """
    if not 2 <= len(lexicon) <= MAX_COMPARED_ENTRIES:
        raise SynfaceError(
            f"comparing takes 2 to {MAX_COMPARED_ENTRIES:,} entries, not {len(lexicon):,}"
        )
    ranker = Ranker(confusions, lexicon)
    entries = list(lexicon)
    costs = np.array([ranker.entry_costs(variants) for variants in lexicon.values()])
    probabilities = np.exp(costs.min(axis=1, keepdims=True) - costs.astype(float))
    probabilities /= probabilities.sum(axis=1, keepdims=True)

    first, second = np.triu_indices(len(entries), 1)
    is_reverse_riskier = probabilities[second, first] > probabilities[first, second]
    said = np.where(is_reverse_riskier, second, first)
    taken_for = np.where(is_reverse_riskier, first, second)
    riskiest = np.argsort(-probabilities[said, taken_for], kind="stable")[:count]
    risks = [
        Risk(entries[row], entries[column], float(probabilities[row, column]))
        for row, column in zip(said[riskiest], taken_for[riskiest], strict=True)
    ]
    return float(probabilities.diagonal().mean()), risks


def _rarity_penalty(word: str) -> float:
    """Return a word's cost in L. It is 0 for everyday words, so that only their sound counts."""
    return _RARITY_WEIGHT * max(unigram_cost(word) - _EVERYDAY_COST, 0.0)
