"""Aligns recognised phones (the hypothesis) with the phones that were said (the reference)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles, Ints
from synface._support.jit import kernel
from synface.words.alphabet import GAP, PAUSE, Phones, TimedPhone, phone_distances, without_times

# The moves of an alignment. Bit 0 consumes a reference phone, and bit 1 a hypothesis phone.
_DELETION = 1
_INSERTION = 2
_SUBSTITUTION = 3  # or a match
_TIE = 1e-9  # costs this close count as equal, and the move that was tried first is kept


class AlignedPair(NamedTuple):
    """One step of an alignment: a match, a substitution, an insertion or a deletion."""

    reference: int  # a phone code, or GAP for an insertion
    hypothesis: int  # a phone code, or GAP for a deletion
    offset_frames: float = 0.0  # the distance between the two phones' centres


AlignedWord = list[AlignedPair]  # the alignment of one spoken word


def align(reference: Phones, hypothesis: Phones) -> list[tuple[int, int]]:
    """Return the alignment with the least phonetic distance.

    Each step is a position in `reference` and one in `hypothesis`. A position of -1 is a gap.
    """
    steps = _align(_as_array(reference), _as_array(hypothesis), phone_distances())
    return [(i, j) for i, j in steps.tolist()]


def align_words(
    words: Sequence[Sequence[TimedPhone]], recognised: Sequence[TimedPhone]
) -> list[AlignedWord]:
    """Align a whole utterance, and cut the alignment into its words.

    Args:
        words: The reference phones of each word.
        recognised: The hypothesis for the whole utterance. Its pauses are ignored.

    Returns:
        The alignment of each word that has phones. An insertion between two words joins the one
        that is nearer in time.
    """
    reference = [timed for word in words for timed in word]
    word_of_phone = [number for number, word in enumerate(words) for _ in word]
    hypothesis = [timed for timed in recognised if timed.phone != PAUSE]
    if not reference:
        return []
    aligned: list[AlignedWord] = [[] for _ in words]
    consumed = 0  # reference phones so far
    for i, j in align(without_times(reference), without_times(hypothesis)):
        if i < 0:
            neighbour = _nearer_neighbour(reference, consumed, hypothesis[j])
            aligned[word_of_phone[neighbour]].append(AlignedPair(GAP, hypothesis[j].phone))
            continue
        consumed = i + 1
        said = reference[i]
        if j < 0:
            pair = AlignedPair(said.phone, GAP)
        else:
            offset = abs(said.start + said.end - hypothesis[j].start - hypothesis[j].end) / 2
            pair = AlignedPair(said.phone, hypothesis[j].phone, offset)
        aligned[word_of_phone[i]].append(pair)
    return [word for word in aligned if word]


def reference_of(pairs: Sequence[AlignedPair]) -> Phones:
    """Return the phones that were said, without the gaps."""
    return bytes(pair.reference for pair in pairs if pair.reference != GAP)


def hypothesis_of(pairs: Sequence[AlignedPair]) -> Phones:
    """Return the phones that were recognised, without the gaps."""
    return bytes(pair.hypothesis for pair in pairs if pair.hypothesis != GAP)


def _nearer_neighbour(reference: Sequence[TimedPhone], position: int, inserted: TimedPhone) -> int:
    """Return the index of the phone that is nearer in time to one inserted before `position`."""
    before = max(position - 1, 0)
    after = min(position, len(reference) - 1)
    gap_before = inserted.start - reference[before].end
    gap_after = reference[after].start - inserted.end
    return before if gap_before <= gap_after else after


def _as_array(phones: Phones) -> Ints:
    return np.frombuffer(phones, np.uint8).astype(np.int64)


@kernel
def _align(reference: Ints, hypothesis: Ints, distances: Doubles) -> Ints:
    """Return the steps of `align`, shaped (steps, 2), by weighted edit distance."""
    costs = np.zeros((len(reference) + 1, len(hypothesis) + 1))
    backpointers = np.zeros(costs.shape, np.int8)  # the best move into each cell; 0 for none yet
    for i in range(len(reference) + 1):
        for j in range(len(hypothesis) + 1):
            for move in (_SUBSTITUTION, _DELETION, _INSERTION):
                di = move & 1
                dj = move >> 1
                if i >= di and j >= dj:
                    said = reference[i - 1] if di else GAP
                    recognised = hypothesis[j - 1] if dj else GAP
                    cost = costs[i - di, j - dj] + distances[said, recognised]
                    if not backpointers[i, j] or cost < costs[i, j] - _TIE:
                        costs[i, j] = cost
                        backpointers[i, j] = move
    i = len(reference)
    j = len(hypothesis)
    path = np.empty((i + j, 2), np.int64)  # filled from its end
    first = i + j
    while i or j:
        di = backpointers[i, j] & 1
        dj = backpointers[i, j] >> 1
        i -= di
        j -= dj
        first -= 1
        path[first, 0] = i if di else -1
        path[first, 1] = j if dj else -1
    return path[first:]
