"""Which words are mistaken for which, after Fosler-Lussier et al."""

import bisect
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints
from synface.errors import SynfaceError
from synface.words.alphabet import Phones
from synface.words.confusions import Confusions
from synface.words.dictionary import rarity
from synface.words.lexicon import Lexicon
from synface.words.matching import IMPOSSIBLE, Matcher, Pronunciations
from synface.words.transducers import Arc, best_paths, build

MAX_LIST = 2000  # entries that are compared with each other
_RARITY_WEIGHT = 0.4  # of a word's language-model cost
_EVERYDAY = 12.0  # nats: about six times in a million words
_WORD_COST = 1.0  # nats; keeps a phrase from falling into syllables
_WORDS_PER_SPAN = 30
_PATHS_PER_ROW = 30  # one phrase has many paths, by where its words begin


class Rival(NamedTuple):
    cost: float  # nats
    phones: Phones
    spellings: list[str]  # the commonest first


class Risk(NamedTuple):
    said: str
    taken_for: str
    chance: float


class Ranker:
    """A vocabulary, ready to be searched under one confusion model."""

    def __init__(self, model: Confusions, lexicon: Lexicon) -> None:
        self._matcher, self._spellings = Matcher(model), defaultdict(list)
        for word, variants in lexicon.items():
            for phones in variants:
                self._spellings[phones].append(word)
        self._lexicon, self._targets = lexicon, Pronunciations(self._spellings)

    def entry_costs(self, variants: list[Phones]) -> Floats:
        """The cost of each entry of the vocabulary, between the nearest pronunciations."""
        columns, firsts = self._layout
        return np.minimum.reduceat(self._costs(variants)[columns], firsts)

    def words(
        self, entry: str, variants: list[Phones], count: int, favour_known: bool = False
    ) -> list[Rival]:
        """The likeliest other entries, one row for each pronunciation: W o P^-1 o C o P.

        `favour_known` adds the L of `_obscurity`.
        """
        costs, rivals, listed = self._costs(variants), list[Rival](), {entry}
        for k in np.argsort(costs, kind="stable"):
            cost, phones = float(costs[k]), self._targets.phones[k]
            if cost >= (rivals[count - 1].cost if len(rivals) >= count else IMPOSSIBLE):
                break
            if fresh := sorted(set(self._spellings[phones]) - listed, key=lambda w: (rarity(w), w)):
                cost += favour_known * _obscurity(fresh[0])
                bisect.insort(rivals, Rival(cost, phones, fresh))
                listed.update(fresh)
        return rivals[:count]

    def phrases(self, entry: str, said: Phones, count: int) -> list[Rival]:
        """The likeliest other sequences of words, one row for each: W o P^-1 o C o P o L."""
        usual = [min(self._spellings[phones], key=rarity) for phones in self._targets.phones]
        prior = np.array([_WORD_COST + _obscurity(word) for word in usual], np.float32)
        units, arcs = self._matcher.model.units(said), []
        for start in range(len(units)):
            spans = self._matcher.prefix_costs(units[start:], self._targets)
            for length in range(1, spans.shape[1]):
                costs = spans[:, length] + prior
                kept = min(max(_WORDS_PER_SPAN, count + 1), len(costs))
                for k in np.argpartition(costs, kept - 1)[:kept].tolist():
                    arcs.append(Arc(start, start + length, k + 1, k + 1, float(costs[k])))
        rivals: dict[str, Rival] = {}
        for labels, cost in best_paths(build(arcs, {len(units): 0.0}), count * _PATHS_PER_ROW):
            text = " ".join(usual[label - 1] for label in labels)
            phones = b"".join(self._targets.phones[label - 1] for label in labels)
            if text != entry and cost < IMPOSSIBLE:
                rivals.setdefault(text, Rival(cost, phones, [text]))
        return list(rivals.values())[:count]

    def _costs(self, variants: list[Phones]) -> Floats:
        return np.min([self._matcher.costs(said, self._targets) for said in variants], axis=0)

    @cached_property
    def _layout(self) -> tuple[Ints, Ints]:
        """Where each entry's pronunciations are among the targets, and where each entry starts."""
        place = {phones: k for k, phones in enumerate(self._targets.phones)}
        columns = [place[phones] for variants in self._lexicon.values() for phones in variants]
        return np.array(columns), np.cumsum([0, *map(len, self._lexicon.values())])[:-1]


def _obscurity(word: str) -> float:
    """L: flat over everyday words, so that only their sound ranks them, and rising beyond."""
    return _RARITY_WEIGHT * max(rarity(word) - _EVERYDAY, 0.0)


def assess(model: Confusions, lexicon: Lexicon, count: int) -> tuple[float, list[Risk]]:
    """The chance that an entry is told from the others, and the riskiest pairs.

    Each entry is taken for each, itself included, in proportion to exp(-cost). A pair is listed
    once, in its riskier direction.
    """
    if not 2 <= len(lexicon) <= MAX_LIST:
        raise SynfaceError(f"comparing takes 2 to {MAX_LIST:,} entries, not {len(lexicon):,}")
    ranker, entries = Ranker(model, lexicon), list(lexicon)
    costs = np.array([ranker.entry_costs(said) for said in lexicon.values()])
    chances = np.exp(costs.min(axis=1, keepdims=True) - costs.astype(float))
    chances /= chances.sum(axis=1, keepdims=True)
    said, taken = np.triu_indices(len(entries), 1)
    turned = chances[taken, said] > chances[said, taken]
    said, taken = np.where(turned, taken, said), np.where(turned, said, taken)
    order = np.argsort(-chances[said, taken], kind="stable")[:count]
    risks = [
        Risk(entries[a], entries[b], float(chances[a, b]))
        for a, b in zip(said[order], taken[order], strict=True)
    ]
    return float(chances.diagonal().mean()), risks
