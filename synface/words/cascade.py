"""Words from N-best phone strings, through the WFST cascade P* o C o D o M of Howell et al."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from synface.errors import SynfaceError
from synface.words.alignment import align
from synface.words.alphabet import GAP, Phones
from synface.words.confusions import INSERTED, Confusions
from synface.words.grammar import Grammar
from synface.words.transducers import Arc, Fst, arcs_of, best_paths, build, compose

N_BEST = 9
MAX_ARCS = 200_000  # of D o M
MAX_SEARCH = 4_000_000  # arcs of D o M times recognised phones; bounds time and memory


class Cascade:
    def __init__(self, model: Confusions, grammar: Grammar) -> None:
        labels: dict[Phones, int] = {}

        def spelling(phones: Phones) -> list[int]:
            return [labels.setdefault(unit, len(labels) + 1) for unit in model.units(phones)]

        self._entries = list(grammar.lexicon)
        self._sentences = spoken(grammar, spelling)
        self._confusions = confusion_transducer(model, labels)
        self._size = sum(map(self._sentences.num_arcs, range(self._sentences.num_states)))

    def read(self, strings: Sequence[Phones]) -> list[str] | None:
        """The likeliest entries for phone strings, best first. None if the model allows none."""
        length = max(map(len, strings))
        if length * self._size > MAX_SEARCH:
            raise SynfaceError(
                f"{length} phones are too many for so many words: the limit is "
                f"{MAX_SEARCH // self._size}. Use a shorter recording or fewer words"
            )
        meant = compose(merge(strings), self._confusions)
        paths = best_paths(compose(meant, self._sentences))
        return [self._entries[label - 1] for label in paths[0][0]] if paths else None


def merge(strings: Sequence[Phones]) -> Fst:
    """P*: the strings aligned with the first, as a row of slots in which each string votes."""
    slots: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
    for string in strings:
        place = (-1, 0)  # a position in the first string, and how many insertions follow it
        for i, j in align(strings[0], string):
            place = (i, 0) if i >= 0 else (place[0], place[1] + 1)
            if j >= 0:
                slots[place][string[j]] += 1
    arcs = []
    for at, (_, votes) in enumerate(sorted(slots.items())):
        votes[GAP] = len(strings) - votes.total()
        arcs += [Arc(at, at + 1, p, p, math.log(len(strings) / n)) for p, n in votes.items() if n]
    return build(arcs, {len(slots): 0.0})


def confusion_transducer(model: Confusions, labels: dict[Phones, int]) -> Fst:
    """C: from recognised phones to the labels of the units that may have been said."""
    arcs, states = [], {b"": 0}  # the other states are partway through a string of phones
    for unit, label in {INSERTED: 0, **labels}.items():
        for got, cost in model.outcomes(unit).items():
            for k in range(1, len(got)):
                if got[:k] not in states:
                    states[got[:k]] = len(states)
                    arcs.append(Arc(states[got[: k - 1]], states[got[:k]], got[k - 1], 0))
            arcs.append(Arc(states[got[:-1]], 0, got[-1] if got else 0, label, cost))
    return build(arcs, {0: 0.0})


def spoken(grammar: Grammar, spelling: Callable[[Phones], Iterable[int]] = list) -> Fst:
    """D o M: from the labels that spell each pronunciation to the entries of a sentence.

    Each state of M gets a prefix tree of its own words. A general composition would try the tree of
    all words at every state, since a word is only known at its end.
    """
    sentences, variants = grammar.sentences, [[], *grammar.lexicon.values()]
    arcs, tree = list[Arc](), dict[tuple[int, int], int]()
    for arc in arcs_of(sentences):
        arcs += [arc] * (not arc.output)
        for phones in variants[arc.output]:
            *stem, last = spelling(phones)
            at = arc.source
            for label in stem:
                if (at, label) not in tree:
                    tree[at, label] = sentences.num_states + len(tree)
                    arcs.append(Arc(at, tree[at, label], label, 0))
                at = tree[at, label]
            arcs.append(arc._replace(source=at, input=last))
        if len(arcs) > MAX_ARCS:
            raise SynfaceError(f"too many words: spelled out, they exceed {MAX_ARCS:,} phones")
    finals = {state: sentences.final(state).value for state in range(sentences.num_states)}
    return build(arcs, {state: cost for state, cost in finals.items() if math.isfinite(cost)})
