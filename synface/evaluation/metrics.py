"""Scores of decoded phones against labelled ones, frame by frame. See docs/benchmarks.md.

Each clip gives a vector of counts. Counts add, so any set of clips, or a bootstrap sample of them,
is scored from a sum.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from synface._support.arrays import Ints
from synface._support.jit import kernel
from synface.phones import VISEMES
from synface.timebase import FRAME_MS, to_frame

(
    SPEECH, VISEME_HITS, PHONE_HITS, PAUSE, RESTED, TRUE_CHANGES, SHOWN_CHANGES, PAIRED, LAG,
    ON_TIME, TRUE_CLOSURES, FOUND, SHOWN_CLOSURES, JUSTIFIED, PHONES, EDITS, DELETIONS, INSERTIONS,
    COUNTS,
) = range(19)  # fmt: skip
_REST, _SHUT = VISEMES.index("sil"), VISEMES.index("PP")
_CLOSURE_SLACK = 3  # frames by which a closure may miss its p, b or m
ONSET_SLACK = 2  # frames within which an onset is on time
_ONSET_SEARCH = 10  # frames within which two onsets are paired
UNPAIRED = 99


def label_frames(changes: Iterable[tuple[float, int]], frames: int, rest: int) -> Ints:
    """Spread (seconds, label) changes over frames; a label holds until the next change."""
    labels = np.full(frames, rest, np.int64)
    for seconds, label in changes:
        labels[max(to_frame(seconds), 0) :] = label
    return labels


def count_clip(truth: Ints, heard: Ints, visemes: Ints, silence: int, edits: bool = True) -> Ints:
    """Counts for two equally long rows of phones. `visemes` maps a phone to its viseme."""
    counts = count_visemes(visemes[truth], visemes[heard], truth != silence)
    counts[PHONE_HITS] = np.count_nonzero((truth == heard) & (truth != silence))
    if edits:
        said, got = (row[_starts(row)] for row in (truth, heard))
        said, got = said[said != silence], got[got != silence]
        counts[PHONES] = len(said)
        counts[[EDITS, DELETIONS, INSERTIONS]] = _edits(said, got)
    return counts


@kernel
def count_visemes(truth: Ints, shown: Ints, speech: np.ndarray) -> Ints:
    counts = np.zeros(COUNTS, np.int64)
    for t in range(len(truth)):
        if speech[t]:
            counts[SPEECH] += 1
            counts[VISEME_HITS] += shown[t] == truth[t]
        else:
            counts[PAUSE] += 1
            counts[RESTED] += shown[t] == _REST
        if t:
            counts[TRUE_CHANGES] += truth[t] != truth[t - 1]
            counts[SHOWN_CHANGES] += shown[t] != shown[t - 1]
    for lag in onset_lags(truth, shown):
        if lag != UNPAIRED:
            counts[PAIRED] += 1
            counts[LAG] += lag
            counts[ON_TIME] += abs(lag) <= ONSET_SLACK
    counts[TRUE_CLOSURES], counts[FOUND] = _closures(truth, shown)
    counts[SHOWN_CLOSURES], counts[JUSTIFIED] = _closures(shown, truth)
    return counts


@kernel
def onset_lags(truth: Ints, shown: Ints) -> Ints:
    """For each shown frame that is the nearest free onset to a true one, how late it is."""
    lags = np.full(len(shown), UNPAIRED, np.int64)
    for t in range(1, len(truth)):
        if truth[t] != truth[t - 1]:
            for attempt in range(2 * _ONSET_SEARCH + 1):  # 0, -1, 1, -2, 2 ...
                at = t + (-(attempt + 1) // 2 if attempt % 2 else attempt // 2)
                free = 0 < at < len(shown) and lags[at] == UNPAIRED
                if free and shown[at] == truth[t] and shown[at - 1] != truth[t]:
                    lags[at] = at - t
                    break
    return lags


def summarise(counts: Sequence[int] | Ints) -> dict[str, float]:
    """Percentages, except for the lag and the ratio of shown to true viseme changes."""

    def ratio(above: int, below: int) -> float:
        return float(counts[above] / max(counts[below], 1))

    recall, precision = ratio(FOUND, TRUE_CLOSURES), ratio(JUSTIFIED, SHOWN_CLOSURES)
    changes = max(counts[TRUE_CHANGES] + counts[SHOWN_CHANGES], 1)
    scores = {
        "viseme_accuracy": 100 * ratio(VISEME_HITS, SPEECH),
        "closure_f1": 200 * recall * precision / max(recall + precision, 1e-9),
        "onset_f1": float(200 * counts[ON_TIME] / changes),
        "onset_lag_ms": FRAME_MS * ratio(LAG, PAIRED),
        "rest_in_pauses": 100 * ratio(RESTED, PAUSE),
        "change_ratio": ratio(SHOWN_CHANGES, TRUE_CHANGES),
    }
    if counts[PHONES]:
        scores["phone_accuracy"] = 100 * ratio(PHONE_HITS, SPEECH)
        scores["phone_error_rate"] = 100 * ratio(EDITS, PHONES)
    return scores


def merit(scores: dict[str, float]) -> float:
    """Right shapes, onsets and closures, at the speaker's own rate of change and without lag."""
    gain = (
        scores["viseme_accuracy"]
        + 0.6 * scores["onset_f1"]
        + 0.3 * scores["closure_f1"]
        + 0.15 * scores["rest_in_pauses"]
    )
    flicker, lag = abs(scores["change_ratio"] - 1) - 0.05, abs(scores["onset_lag_ms"]) - 4.5
    return gain - 20 * max(flicker, 0) - 0.15 * max(lag, 0)


def _starts(row: Ints) -> Ints:
    return np.flatnonzero(np.diff(row, prepend=-1))


@kernel
def _closures(these: Ints, those: Ints) -> tuple[int, int]:
    """How many closures `these` has, and how many of them have one of `those` nearby."""
    total = met = start = 0
    for end in range(1, len(these) + 1):
        if end == len(these) or these[end] != these[start]:
            if these[start] == _SHUT:
                total += 1
                for t in range(
                    max(start - _CLOSURE_SLACK, 0), min(end + _CLOSURE_SLACK, len(those))
                ):
                    if those[t] == _SHUT:
                        met += 1
                        break
            start = end
    return total, met


@kernel
def _edits(said: Ints, got: Ints) -> tuple[int, int, int]:
    """The edit distance, and the deletions and insertions of the alignment with fewest of them."""
    edit = 1 << 20  # one number holds both: edits in the high bits, deletions in the low
    row = np.arange(len(got) + 1) * edit
    for phone in said:
        diagonal = row[0]
        row[0] += edit + 1
        for j in range(1, len(row)):
            best = min(
                diagonal + edit * (phone != got[j - 1]), row[j] + edit + 1, row[j - 1] + edit
            )
            diagonal, row[j] = row[j], best
    deletions = row[-1] % edit
    return row[-1] // edit, deletions, deletions + len(got) - len(said)
