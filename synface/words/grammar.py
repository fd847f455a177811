"""M, the sentences that may be read: a word list, sentence patterns, or a bigram."""

import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from synface.errors import SynfaceError
from synface.words.lexicon import Lexicon, make_lexicon, numbered_lines, split_words
from synface.words.transducers import Arc, Fst, build

MAX_WORDS = 100_000  # running words in a grammar or in a bigram's sentences
_CLOSERS = {"(": ")", "[": "]"}


@dataclass(frozen=True)
class Grammar:
    lexicon: Lexicon
    sentences: Fst  # an acceptor; label n is the nth entry of the lexicon, from 1


def one_of(lexicon: Lexicon) -> Grammar:
    labels = range(1, len(lexicon) + 1)
    return Grammar(lexicon, build((Arc(0, 1, n, n) for n in labels), {1: 0.0}))


def any_sequence(lexicon: Lexicon) -> Grammar:
    labels, cost = range(1, len(lexicon) + 1), math.log(len(lexicon) + 1)
    return Grammar(lexicon, build((Arc(0, 0, n, n, cost) for n in labels), {0: 0.0}))


def read_patterns(path: str | Path, known: Lexicon) -> Grammar:
    return from_patterns(_sentences(path), known)


def from_patterns(lines: list[tuple[str, str]], known: Lexicon) -> Grammar:
    """Each (message prefix, line) is a sentence, with `(this | that)` and `[optional]` parts."""
    words, arcs, fresh = _Words(), list[Arc](), itertools.count(2)
    for where, line in lines:
        at, groups = 0, [("", 0, 1)]  # for each open group: its closer, first state and last state
        pieces = re.split(r"([][()|])", line)
        for text, mark in zip(pieces[::2], [*pieces[1::2], ""], strict=True):
            closer, first, last = groups[-1]
            labels, ends = words.labels(where, text), mark not in _CLOSERS
            if ends and mark not in ("|", closer):
                problem = f"this {mark} closes nothing" if mark else f"a {closer} is missing"
                raise SynfaceError(f"{where}{problem}")
            for label in labels or [0] * ends:
                arcs.append(Arc(at, next(fresh), label, label))
                at = arcs[-1].target
            if ends:
                arcs[-1], at = arcs[-1]._replace(target=last), last
            if mark == "|":
                at = first
            elif ends:
                groups.pop()
            else:
                groups.append((_CLOSERS[mark], at, next(fresh)))
                arcs += [Arc(at, groups[-1][2], 0, 0)] * (mark == "[")
    return Grammar(words.lexicon(known), build(arcs, {1: 0.0}))


def read_bigram(path: str | Path, known: Lexicon) -> Grammar:
    """A Witten-Bell bigram of example sentences. It backs off to their words and to `known`."""
    words, pairs = _Words(), Counter[tuple[int, int]]()
    for where, line in _sentences(path):
        if line == "\\data\\":
            raise SynfaceError(f"{path} is an ARPA model; give example sentences, one a line")
        labels = [0, *words.labels(where, line), 0]  # 0 is the edge of a sentence
        pairs.update(itertools.pairwise(labels))
    for entry in known:
        words.label("", entry)
    lexicon = words.lexicon(known)
    backoff = len(lexicon) + 1  # every other state is the label of the last word
    seen, kinds, ends = Counter[int](), Counter[int](), Counter(range(backoff))
    for (first, second), count in pairs.items():
        seen[first] += count
        kinds[first] += 1
        ends[second] += count
    total = ends.total()
    moves = {(backoff, word): count / total for word, count in ends.items()}
    for (first, second), count in pairs.items():
        share = count + kinds[first] * ends[second] / total
        moves[first, second] = share / (seen[first] + kinds[first])
    arcs = [Arc(a, b, b, b, -math.log(p)) for (a, b), p in moves.items() if b]
    for word in range(backoff):
        arcs.append(Arc(word, backoff, 0, 0, math.log(1 + seen[word] / (kinds[word] or 1))))
    return Grammar(lexicon, build(arcs, {a: -math.log(p) for (a, b), p in moves.items() if not b}))


def _sentences(path: str | Path) -> list[tuple[str, str]]:
    lines = list(numbered_lines(path))
    if (count := sum(len(re.findall(r"[^][()|\s]+", line)) for _, line in lines)) > MAX_WORDS:
        raise SynfaceError(f"{path} has {count:,} words; the limit is {MAX_WORDS:,}")
    if not count:
        raise SynfaceError(f"{path} has no sentences")
    for where, line in lines:
        if "=" in line:
            raise SynfaceError(f"{where}pronunciations go in the word list, not among sentences")
    return lines


class _Words:
    """Numbers words as they are met, and remembers where."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[int, str]] = {}

    def label(self, where: str, entry: str) -> int:
        return self._found.setdefault(entry, (len(self._found) + 1, where))[0]

    def labels(self, where: str, text: str) -> list[int]:
        return [self.label(where, word) for word in split_words(text)]

    def lexicon(self, known: Lexicon) -> Lexicon:
        return make_lexicon(((where, word) for word, (_, where) in self._found.items()), known)
