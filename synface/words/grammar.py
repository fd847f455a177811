"""Builds the grammar of what may be said, from a word list, sentence patterns or a bigram.

It is the M of the cascade.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from synface.errors import SynfaceError
from synface.words.lexicon import Lexicon, LocatedLine, make_lexicon, read_lines, split_words
from synface.words.transducers import EPSILON, Arc, Fst, build_fst

MAX_WORDS = 100_000  # running words in a grammar or in a bigram's sentences
_CLOSING_BRACKETS = {"(": ")", "[": "]"}
_START = 0  # the state in which every sentence begins
_END = 1  # the state in which a single entry or a pattern ends
_SENTENCE_EDGE = 0  # in a bigram, the label of a sentence's start and of its end


@dataclass(frozen=True)
class Grammar:
    """The sentences that may be said, and the pronunciations of their words."""

    lexicon: Lexicon
    sentences: Fst  # an acceptor; label n is the nth entry of the lexicon, from 1


def one_of(lexicon: Lexicon) -> Grammar:
    """Return the grammar whose sentences are the lexicon's single entries, all equally likely."""
    labels = range(1, len(lexicon) + 1)
    arcs = (Arc(_START, _END, label, label) for label in labels)
    return Grammar(lexicon, build_fst(arcs, {_END: 0.0}))


def any_sequence(lexicon: Lexicon) -> Grammar:
    """Return the grammar of any sequence of the lexicon's entries, each at the same cost."""
    labels = range(1, len(lexicon) + 1)
    cost = math.log(len(lexicon) + 1)
    arcs = (Arc(_START, _START, label, label, cost) for label in labels)
    return Grammar(lexicon, build_fst(arcs, {_START: 0.0}))


def read_patterns(path: str | Path, known: Lexicon) -> Grammar:
    """Read a file with a sentence pattern on each line, as `from_patterns` takes them.

    Raises:
        SynfaceError: The file is unreadable, empty or too long, or `from_patterns` refuses it.
    """
    return from_patterns(_read_sentences(path), known)


def from_patterns(lines: list[LocatedLine], known: Lexicon) -> Grammar:
    """Return the grammar that allows any one of some sentence patterns.

    Args:
        lines: Sentences with `(this | that)` and `[optional]` parts, which may nest.
        known: Pronunciations to use before CMUdict's.

    Raises:
        SynfaceError: Brackets do not match, or a word has no pronunciation.
    """
    words = _WordTable()
    new_states = itertools.count(_END + 1)
    arcs = []
    for location, pattern in lines:
        arcs += _pattern_arcs(location, pattern, words, new_states)
    return Grammar(words.lexicon(known), build_fst(arcs, {_END: 0.0}))


def read_bigram(path: str | Path, known: Lexicon) -> Grammar:
    """Estimate a Witten-Bell bigram from a file with an example sentence on each line.

    Args:
        path: The file.
        known: More entries that the bigram backs off to, and pronunciations to use before
            CMUdict's.

    Raises:
        SynfaceError: The file is unreadable, empty, too long or an ARPA model, or a word has no
            pronunciation.
    """
    words = _WordTable()
    pair_counts: Counter[tuple[int, int]] = Counter()
    for location, line in _read_sentences(path):
        if line == "\\data\\":
            raise SynfaceError(f"{path} is an ARPA model; give example sentences, one a line")
        labels = [_SENTENCE_EDGE, *words.labels(location, line), _SENTENCE_EDGE]
        pair_counts.update(itertools.pairwise(labels))
    for entry in known:
        words.label("", entry)
    lexicon = words.lexicon(known)
    return Grammar(lexicon, _bigram_acceptor(pair_counts, len(lexicon)))


class _WordTable:
    """Numbers entries from 1 as they are met, and keeps where each first was, for errors."""

    def __init__(self) -> None:
        self._labels: dict[str, int] = {}
        self._first_uses: list[LocatedLine] = []

    def label(self, location: str, entry: str) -> int:
        if entry not in self._labels:
            self._labels[entry] = len(self._labels) + 1
            self._first_uses.append((location, entry))
        return self._labels[entry]

    def labels(self, location: str, text: str) -> list[int]:
        return [self.label(location, word) for word in split_words(text)]

    def lexicon(self, known: Lexicon) -> Lexicon:
        return make_lexicon(self._first_uses, known)


class _Group(NamedTuple):
    """Part of a pattern in brackets, or all of it. Its alternatives run between two states."""

    closing_bracket: str  # empty for the whole pattern
    first_state: int
    last_state: int


def _pattern_arcs(
    location: str, pattern: str, words: _WordTable, new_states: Iterator[int]
) -> list[Arc]:
    """Return the arcs that lead from `_START` to `_END` through one pattern."""
    arcs = []
    state = _START
    open_groups = [_Group("", _START, _END)]
    # The pattern is runs of plain text. Each ends at a bracket, a bar, or the pattern's end ("").
    pieces = re.split(r"([][()|])", pattern)
    for text, mark in zip(pieces[::2], [*pieces[1::2], ""], strict=True):
        group = open_groups[-1]
        labels = words.labels(location, text)
        opens_group = mark in _CLOSING_BRACKETS
        if not opens_group and mark not in ("|", group.closing_bracket):
            if mark:
                raise SynfaceError(f"{location}this {mark} closes nothing")
            raise SynfaceError(f"{location}a {group.closing_bracket} is missing")
        if not opens_group and not labels:
            labels = [EPSILON]  # an alternative needs an arc to end with
        for label in labels:
            arcs.append(Arc(state, next(new_states), label, label))
            state = arcs[-1].target
        if opens_group:
            inner = _Group(_CLOSING_BRACKETS[mark], state, next(new_states))
            open_groups.append(inner)
            if mark == "[":
                arcs.append(Arc(state, inner.last_state, EPSILON, EPSILON))
            continue
        arcs[-1] = arcs[-1]._replace(target=group.last_state)
        if mark == "|":
            state = group.first_state
        else:
            state = group.last_state
            open_groups.pop()
    return arcs


def _bigram_acceptor(pair_counts: Counter[tuple[int, int]], entry_count: int) -> Fst:
    """Return a bigram that is interpolated with an add-one unigram, by Witten-Bell's weights.

    There is a backoff state. Every other state's number is the label of the previous word.
    """
    backoff = entry_count + 1
    history_counts: Counter[int] = Counter()  # how often anything followed each word
    distinct_followers: Counter[int] = Counter()
    unigram_counts = Counter(range(backoff))
    for (history, word), count in pair_counts.items():
        history_counts[history] += count
        distinct_followers[history] += 1
        unigram_counts[word] += count

    total = unigram_counts.total()
    probabilities = {(backoff, word): count / total for word, count in unigram_counts.items()}
    for (history, word), count in pair_counts.items():
        followers = distinct_followers[history]
        smoothed_count = count + followers * unigram_counts[word] / total
        probabilities[history, word] = smoothed_count / (history_counts[history] + followers)

    arcs = []
    final_costs = {}
    for (state, word), probability in probabilities.items():
        if word == _SENTENCE_EDGE:
            final_costs[state] = -math.log(probability)
        else:
            arcs.append(Arc(state, word, word, word, -math.log(probability)))
    for history in range(backoff):
        cost = math.log(1 + history_counts[history] / (distinct_followers[history] or 1))
        arcs.append(Arc(history, backoff, EPSILON, EPSILON, cost))
    return build_fst(arcs, final_costs)


def _read_sentences(path: str | Path) -> list[LocatedLine]:
    lines = read_lines(path)
    word_count = sum(len(re.findall(r"[^][()|\s]+", line)) for _, line in lines)
    if word_count > MAX_WORDS:
        raise SynfaceError(f"{path} has {word_count:,} words; the limit is {MAX_WORDS:,}")
    if not word_count:
        raise SynfaceError(f"{path} has no sentences")
    for location, line in lines:
        if "=" in line:
            raise SynfaceError(f"{location}pronunciations go in the word list, not among sentences")
    return lines
