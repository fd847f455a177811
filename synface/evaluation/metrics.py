"""Scores a hypothesis, which is what was decoded, against a reference, which is what was labelled.

Each has one phone or viseme for every 10 ms frame. Comparing them gives a vector of counts for a
clip. Counts add, so any set of clips, or a bootstrap sample of them, is scored from a sum.
docs/benchmarks.md defines the scores.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from synface._support.arrays import Ints
from synface._support.jit import kernel
from synface.phones import VISEMES
from synface.timebase import FRAME_MS, to_frame

# The places in a vector of counts.
SPEECH = 0  # frames that are labelled as speech
VISEME_HITS = 1  # of those, the ones with the right viseme
PHONE_HITS = 2  # and with the right phone
PAUSE = 3  # frames that are labelled as silence
REST_HITS = 4  # of those, the ones with the mouth at rest
REFERENCE_CHANGES = 5  # of viseme
HYPOTHESIS_CHANGES = 6
PAIRED_ONSETS = 7  # of visemes, as `onset_lags` pairs them
LAG_SUM = 8  # of those, in frames
ON_TIME_ONSETS = 9  # of those, the ones within `ON_TIME_FRAMES`
REFERENCE_CLOSURES = 10  # of the lips, for p, b and m
FOUND_CLOSURES = 11  # of those, the ones that the hypothesis has too
HYPOTHESIS_CLOSURES = 12
CORRECT_CLOSURES = 13  # of those, the ones that the reference has too
PHONES = 14  # in the reference, without silences
EDITS = 15  # substitutions, deletions and insertions of phones
DELETIONS = 16
INSERTIONS = 17
_COUNTS_LENGTH = 18

ON_TIME_FRAMES = 2  # an onset is on time within this distance of the reference's
UNPAIRED = 99  # in place of a lag
_MAX_PAIRING_FRAMES = 10  # between two onsets that are paired
_CLOSURE_TOLERANCE_FRAMES = 3  # by which a closure may miss its p, b or m
_REST_VISEME = VISEMES.index("sil")
_CLOSURE_VISEME = VISEMES.index("PP")


def label_frames(changes: Iterable[tuple[float, int]], frames: int, rest: int) -> Ints:
    """Return a label for each frame, from the times at which the label changes.

    Args:
        changes: (seconds, label) in order. Each label holds until the next change.
        frames: The length of the result.
        rest: The label before the first change.
    """
    labels = np.full(frames, rest, np.int64)
    for seconds, label in changes:
        labels[max(to_frame(seconds), 0) :] = label
    return labels


def count_clip(
    reference: Ints, hypothesis: Ints, visemes: Ints, silence: int, edits: bool = True
) -> Ints:
    """Compare the phones of one clip, and return its vector of counts.

    Args:
        reference: The labelled phone's number in each frame.
        hypothesis: The decoded phone's number in each of the same frames.
        visemes: Each phone's viseme, as an index into `VISEMES`.
        silence: The number of the silence phone.
        edits: Whether to count the edit distance too, which is slower.
    """
    is_speech = reference != silence
    counts = count_visemes(visemes[reference], visemes[hypothesis], is_speech)
    counts[PHONE_HITS] = np.count_nonzero((reference == hypothesis) & is_speech)
    if edits:
        spoken = _phone_sequence(reference, silence)
        decoded = _phone_sequence(hypothesis, silence)
        counts[PHONES] = len(spoken)
        counts[[EDITS, DELETIONS, INSERTIONS]] = _count_edits(spoken, decoded)
    return counts


@kernel
def count_visemes(reference: Ints, hypothesis: Ints, is_speech: np.ndarray) -> Ints:
    """Compare the visemes of one clip, and return its vector of counts. Those of phones are 0.

    Args:
        reference: The labelled viseme in each frame, as an index into `VISEMES`.
        hypothesis: The viseme that is shown in each of the same frames.
        is_speech: Whether each frame is labelled as speech.
    """
    counts = np.zeros(_COUNTS_LENGTH, np.int64)
    for t in range(len(reference)):
        if is_speech[t]:
            counts[SPEECH] += 1
            counts[VISEME_HITS] += hypothesis[t] == reference[t]
        else:
            counts[PAUSE] += 1
            counts[REST_HITS] += hypothesis[t] == _REST_VISEME
        if t:
            counts[REFERENCE_CHANGES] += reference[t] != reference[t - 1]
            counts[HYPOTHESIS_CHANGES] += hypothesis[t] != hypothesis[t - 1]
    for lag in onset_lags(reference, hypothesis):
        if lag != UNPAIRED:
            counts[PAIRED_ONSETS] += 1
            counts[LAG_SUM] += lag
            counts[ON_TIME_ONSETS] += abs(lag) <= ON_TIME_FRAMES
    counts[REFERENCE_CLOSURES], counts[FOUND_CLOSURES] = _match_closures(reference, hypothesis)
    counts[HYPOTHESIS_CLOSURES], counts[CORRECT_CLOSURES] = _match_closures(hypothesis, reference)
    return counts


@kernel
def onset_lags(reference: Ints, hypothesis: Ints) -> Ints:
    """Pair each reference onset with the nearest unpaired onset of that label in the hypothesis.

    Returns:
        For each frame of the hypothesis that is a paired onset, how many frames late it is, from
        -10 to 10. All other frames have `UNPAIRED`.
    """
    lags = np.full(len(hypothesis), UNPAIRED, np.int64)
    for t in range(1, len(reference)):
        label = reference[t]
        if label == reference[t - 1]:
            continue
        for attempt in range(2 * _MAX_PAIRING_FRAMES + 1):
            distance = (attempt + 1) // 2
            lag = -distance if attempt % 2 else distance  # 0, -1, 1, -2, 2 ...
            at = t + lag
            is_free = 0 < at < len(hypothesis) and lags[at] == UNPAIRED
            if is_free and hypothesis[at] == label and hypothesis[at - 1] != label:
                lags[at] = lag
                break
    return lags


def summarise(counts: Sequence[int] | Ints) -> dict[str, float]:
    """Return the scores for a vector of counts. Those of phones are there if edits were counted.

    All are percentages, except for `onset_lag_ms`, and for `change_ratio`, which is the number of
    viseme changes in the hypothesis over that in the reference.
    """

    def ratio(numerator: int, denominator: int) -> float:
        return float(counts[numerator] / max(counts[denominator], 1))

    recall = ratio(FOUND_CLOSURES, REFERENCE_CLOSURES)
    precision = ratio(CORRECT_CLOSURES, HYPOTHESIS_CLOSURES)
    all_changes = max(counts[REFERENCE_CHANGES] + counts[HYPOTHESIS_CHANGES], 1)
    scores = {
        "viseme_accuracy": 100 * ratio(VISEME_HITS, SPEECH),
        "closure_f1": 200 * recall * precision / max(recall + precision, 1e-9),
        "onset_f1": float(200 * counts[ON_TIME_ONSETS] / all_changes),
        "onset_lag_ms": FRAME_MS * ratio(LAG_SUM, PAIRED_ONSETS),
        "rest_in_pauses": 100 * ratio(REST_HITS, PAUSE),
        "change_ratio": ratio(HYPOTHESIS_CHANGES, REFERENCE_CHANGES),
    }
    if counts[PHONES]:
        scores["phone_accuracy"] = 100 * ratio(PHONE_HITS, SPEECH)
        scores["phone_error_rate"] = 100 * ratio(EDITS, PHONES)
    return scores


def bootstrap(counts: Ints) -> Ints:
    """Return the summed counts of 500 bootstrap samples, from counts with a row for each clip.

    The samples depend only on the number of clips, so those of two systems are paired.
    """
    clips = len(counts)
    rng = np.random.default_rng(0)
    return np.array([counts[rng.integers(clips, size=clips)].sum(axis=0) for _ in range(500)])


def interval(samples: Sequence[float]) -> tuple[float, float]:
    """Return the 95% interval of a score, from its value in each sample of `bootstrap`."""
    low, high = np.percentile(samples, [2.5, 97.5])
    return float(low), float(high)


def merit(scores: dict[str, float]) -> float:
    """Combine the scores of `summarise` into the one number that tuning maximises.

    It rewards right shapes, onsets, closures and rests. It penalises a rate of change that is more
    than 5% from the speaker's own, and a mean lag or lead of more than 4.5 ms.
    """
    reward = (
        scores["viseme_accuracy"]
        + 0.6 * scores["onset_f1"]
        + 0.3 * scores["closure_f1"]
        + 0.15 * scores["rest_in_pauses"]
    )
    excess_change = max(abs(scores["change_ratio"] - 1) - 0.05, 0)
    excess_lag_ms = max(abs(scores["onset_lag_ms"]) - 4.5, 0)
    return reward - 20 * excess_change - 0.15 * excess_lag_ms


def _phone_sequence(frames: Ints, silence: int) -> Ints:
    """Return one phone for each run of equal frames, without the silences."""
    phones = frames[np.flatnonzero(np.diff(frames, prepend=-1))]
    return phones[phones != silence]


@kernel
def _match_closures(visemes: Ints, others: Ints) -> tuple[int, int]:
    """Return how many closures `visemes` has, and how many of them have one of `others` nearby."""
    total = 0
    matched = 0
    start = 0
    for end in range(1, len(visemes) + 1):
        if end < len(visemes) and visemes[end] == visemes[start]:
            continue
        if visemes[start] == _CLOSURE_VISEME:
            total += 1
            near_start = max(start - _CLOSURE_TOLERANCE_FRAMES, 0)
            near_end = min(end + _CLOSURE_TOLERANCE_FRAMES, len(others))
            for t in range(near_start, near_end):
                if others[t] == _CLOSURE_VISEME:
                    matched += 1
                    break
        start = end
    return total, matched


@kernel
def _count_edits(reference: Ints, hypothesis: Ints) -> tuple[int, int, int]:
    """Return the edit distance of two sequences, and the deletions and the insertions in it.

    Of the alignments with that distance, the one with the fewest deletions is taken.
    """
    # A cost has the edits in its high bits and the deletions in its low ones, to break ties.
    edit = 1 << 20
    row = np.arange(len(hypothesis) + 1) * edit
    for phone in reference:
        diagonal = row[0]
        row[0] += edit + 1
        for j in range(1, len(row)):
            substitution = diagonal + edit * (phone != hypothesis[j - 1])
            deletion = row[j] + edit + 1
            insertion = row[j - 1] + edit
            diagonal = row[j]
            row[j] = min(substitution, deletion, insertion)
    deletions = row[-1] % edit
    insertions = deletions + len(hypothesis) - len(reference)
    return row[-1] // edit, deletions, insertions
