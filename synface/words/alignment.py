"""Recognised phones lined up with reference phones, by phonetic distance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles, Ints
from synface._support.jit import kernel
from synface.words.alphabet import GAP, PAUSE, Phones, Timed, distances


class Pair(NamedTuple):
    """`said` is GAP for an insertion, and `got` for a deletion."""

    said: int
    got: int
    offset: float = 0.0  # frames between the two phones' centres


Token = list[Pair]  # one spoken word


def align(said: Phones, got: Phones) -> list[tuple[int, int]]:
    """The cheapest pairing, as positions in the two strings; -1 is a gap."""
    rows = _align(_codes(said), _codes(got), distances())
    return [(i, j) for i, j in rows.tolist()]


def align_words(words: Sequence[Sequence[Timed]], recognised: Sequence[Timed]) -> list[Token]:
    """Align a whole utterance and cut it into its words. An insertion joins the nearer word."""
    said = [(phone, number) for number, word in enumerate(words) for phone in word]
    got = [phone for phone in recognised if phone.phone != PAUSE]
    if not said:
        return []
    tokens: list[Token] = [[] for _ in words]
    last = 0
    for i, j in align(bytes(p.phone for p, _ in said), bytes(p.phone for p in got)):
        if i < 0:
            before, after = said[max(last - 1, 0)], said[min(last, len(said) - 1)]
            nearer = got[j].start - before[0].end <= after[0].start - got[j].end
            tokens[(before if nearer else after)[1]].append(Pair(GAP, got[j].phone))
            continue
        (phone, word), last = said[i], i + 1
        if j < 0:
            tokens[word].append(Pair(phone.phone, GAP))
        else:
            offset = abs(phone.start + phone.end - got[j].start - got[j].end) / 2
            tokens[word].append(Pair(phone.phone, got[j].phone, offset))
    return [token for token in tokens if token]


def sides(token: Token) -> tuple[Phones, Phones]:
    """What was said, and what was recognised."""
    return bytes(p.said for p in token if p.said), bytes(p.got for p in token if p.got)


def _codes(phones: Phones) -> Ints:
    return np.frombuffer(phones, np.uint8).astype(np.int64)


@kernel
def _align(said: Ints, got: Ints, distance: Doubles) -> Ints:
    cost = np.zeros((len(said) + 1, len(got) + 1))
    moves = np.zeros(cost.shape, np.int8)  # bit 0: takes a said phone; bit 1: a recognised one
    for i in range(len(said) + 1):
        for j in range(len(got) + 1):
            for move in (3, 1, 2):
                di, dj = move & 1, move >> 1
                if i >= di and j >= dj:
                    step = distance[said[i - 1] if di else GAP, got[j - 1] if dj else GAP]
                    if not moves[i, j] or cost[i - di, j - dj] + step < cost[i, j] - 1e-9:
                        cost[i, j], moves[i, j] = cost[i - di, j - dj] + step, move
    i, j = len(said), len(got)
    path, at = np.empty((i + j, 2), np.int64), i + j
    while i or j:
        di, dj, at = moves[i, j] & 1, moves[i, j] >> 1, at - 1
        i, j = i - di, j - dj
        path[at, 0], path[at, 1] = i if di else -1, j if dj else -1
    return path[at:]
