"""Turns the N best phone strings into words, with the transducer cascade of Howell et al.

The answer is the best path through the composition P* o C o D o M, where

- P* is the recognised phone strings, merged (`merge_n_best`);
- C maps recognised phones to those that may have been said (`confusion_transducer`);
- D is the dictionary and M the grammar, which are built as one (`compose_dictionary`).
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from synface.errors import SynfaceError
from synface.words.alignment import align
from synface.words.alphabet import GAP, Phones
from synface.words.confusions import INSERTED, Confusions
from synface.words.grammar import Grammar
from synface.words.transducers import EPSILON, Arc, Fst, arcs_of, best_paths, build_fst, compose

N_BEST = 9  # phone strings that are merged into P*
MAX_ARCS = 200_000  # of D o M
MAX_SEARCH_SIZE = 4_000_000  # arcs of D o M times recognised phones; bounds time and memory


class Cascade:
    """The transducers C and D o M of a confusion model and a grammar, built once for many inputs.

    Raises:
        SynfaceError: The grammar's pronunciations need more than `MAX_ARCS` arcs.
    """

    def __init__(self, confusions: Confusions, grammar: Grammar) -> None:
        unit_labels: dict[Phones, int] = {}  # numbered from 1, as the dictionary meets them

        def labels_of(pronunciation: Phones) -> list[int]:
            units = confusions.units(pronunciation)
            return [unit_labels.setdefault(unit, len(unit_labels) + 1) for unit in units]

        self._entries = list(grammar.lexicon)
        self._sentences = compose_dictionary(grammar, labels_of)
        self._confusions = confusion_transducer(confusions, unit_labels)
        self._arc_count = sum(map(self._sentences.num_arcs, range(self._sentences.num_states)))

    def recognise(self, n_best: Sequence[Phones]) -> list[str] | None:
        """Return the entries of the likeliest sentence, or None if the confusions lead to none.

        Args:
            n_best: One or more phone strings recognised from the same speech, best first.

        Raises:
            SynfaceError: The search would be larger than `MAX_SEARCH_SIZE`.
        """
        length = max(map(len, n_best))
        if length * self._arc_count > MAX_SEARCH_SIZE:
            raise SynfaceError(
                f"{length} phones are too many for so many words: the limit is "
                f"{MAX_SEARCH_SIZE // self._arc_count}. Use a shorter recording or fewer words"
            )
        possibly_said = compose(merge_n_best(n_best), self._confusions)
        paths = best_paths(compose(possibly_said, self._sentences))
        if not paths:
            return None
        labels, _ = paths[0]
        return [self._entries[label - 1] for label in labels]


def merge_n_best(n_best: Sequence[Phones]) -> Fst:
    """Build P*, a confusion network of phone strings.

    The strings are aligned with the first, which gives a row of slots. In each slot every string
    votes for a phone or for none, and an arc costs the negative log of its share of the votes.
    """
    # A slot's key is a position in the first string, and the count of insertions after it.
    slots: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
    for string in n_best:
        position = -1
        insertions = 0
        for i, j in align(n_best[0], string):
            if i >= 0:
                position = i
                insertions = 0
            else:
                insertions += 1
            if j >= 0:
                slots[position, insertions][string[j]] += 1
    arcs = []
    for state, (_, votes) in enumerate(sorted(slots.items())):
        votes[GAP] = len(n_best) - votes.total()
        for phone, count in votes.items():
            if count:
                arcs.append(Arc(state, state + 1, phone, phone, math.log(len(n_best) / count)))
    return build_fst(arcs, {len(slots): 0.0})


def confusion_transducer(confusions: Confusions, unit_labels: dict[Phones, int]) -> Fst:
    """Build C, which maps recognised phones to the units that may have been said.

    Args:
        confusions: The cost of each unit's outcomes.
        unit_labels: The units to include, each with its output label.
    """
    arcs = []
    # State 0 is between outcomes. Each other state has read a prefix of a longer outcome.
    states = {b"": 0}
    for unit, label in {INSERTED: EPSILON, **unit_labels}.items():
        for outcome, cost in confusions.outcomes(unit).items():
            for length in range(1, len(outcome)):
                prefix = outcome[:length]
                if prefix not in states:
                    states[prefix] = len(states)
                    arcs.append(Arc(states[prefix[:-1]], states[prefix], prefix[-1], EPSILON))
            last_phone = outcome[-1] if outcome else EPSILON
            arcs.append(Arc(states[outcome[:-1]], 0, last_phone, label, cost))
    return build_fst(arcs, {0: 0.0})


def compose_dictionary(
    grammar: Grammar, labels_of: Callable[[Phones], Iterable[int]] = list
) -> Fst:
    """Build D o M, which maps pronunciations to the entries of a grammar's sentences.

    Each state of M gets a prefix tree of its own words. A general composition would try the tree of
    all words at every state, since a word is only known at its end.

    Args:
        grammar: M, with the pronunciations of its entries.
        labels_of: Gives the input labels of a pronunciation. By default they are its phone codes.

    Raises:
        SynfaceError: It would need more than `MAX_ARCS` arcs.
    """
    sentences = grammar.sentences
    pronunciations = list(grammar.lexicon.values())
    arcs = []
    children: dict[tuple[int, int], int] = {}  # (state, input label) -> a state of a prefix tree
    for word_arc in arcs_of(sentences):
        if word_arc.output == EPSILON:
            arcs.append(word_arc)
        else:
            for phones in pronunciations[word_arc.output - 1]:
                *prefix, last_label = labels_of(phones)
                state = word_arc.source
                for label in prefix:
                    if (state, label) not in children:
                        children[state, label] = sentences.num_states + len(children)
                        arcs.append(Arc(state, children[state, label], label, EPSILON))
                    state = children[state, label]
                arcs.append(word_arc._replace(source=state, input=last_label))
        if len(arcs) > MAX_ARCS:
            raise SynfaceError(f"too many words: spelled out, they exceed {MAX_ARCS:,} phones")
    costs = {state: sentences.final(state).value for state in range(sentences.num_states)}
    return build_fst(arcs, {state: cost for state, cost in costs.items() if math.isfinite(cost)})
