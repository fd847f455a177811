"""Measures how late phone boundaries are, and how many are missed, by class of transition."""

from collections.abc import Iterable

import numpy as np

from synface._support.arrays import Ints
from synface.evaluation.metrics import UNPAIRED, onset_lags
from synface.phones import SILENCE, VISEMES
from synface.recognition.model import Model
from synface.timebase import FRAME_MS

_VOWEL_VISEMES = VISEMES[VISEMES.index("aa") :]
_GLIDES = ("W", "Y")  # consonants that may be shown as vowels


def transition_classes(model: Model) -> dict[str, np.ndarray]:
    """Return a mask for each class of transition, indexed by (phone before, phone after).

    The classes are the four pairings of vowel and consonant, such as `vowel_to_consonant`; `pause`,
    to or from silence; and `similar` and `dissimilar`, which split the pairs of speech sounds at
    their median similarity.
    """
    phones = model.header.phones
    visemes = model.header.visemes
    is_pause = np.array([phone == SILENCE for phone in phones])
    is_vowel = np.array([_is_vowel(phone, visemes[phone]) for phone in phones])
    kinds = {"vowel": is_vowel, "consonant": ~is_vowel & ~is_pause}
    classes = {}
    for before in kinds:
        for after in kinds:
            classes[f"{before}_to_{after}"] = np.outer(kinds[before], kinds[after])
    are_both_speech = np.outer(~is_pause, ~is_pause)
    similarity = model.arrays["similarity"]
    are_similar = similarity > np.median(similarity[are_both_speech])
    classes["pause"] = ~are_both_speech
    classes["similar"] = are_both_speech & are_similar
    classes["dissimilar"] = are_both_speech & ~are_similar
    return classes


def score_boundaries(
    model: Model, references: Iterable[Ints], hypotheses: Iterable[Ints]
) -> dict[str, float]:
    """Score the boundaries of each class. One is missed unless its phone begins within 100 ms.

    Args:
        model: Gives the phones and their similarity.
        references: For each clip, the labelled phone's number in each frame.
        hypotheses: The same for the decoded phones.

    Returns:
        For each class, `delay_ms_CLASS`, the mean lag of the boundaries that were found, and
        `missed_CLASS`, in percent. A class that never occurs scores NaN.
    """
    # Each is indexed by (phone before, phone after).
    total, found, lag_sum_ms = np.zeros((3, *model.arrays["similarity"].shape))
    for reference, hypothesis in zip(references, hypotheses, strict=True):
        boundaries = np.flatnonzero(np.diff(reference)) + 1
        np.add.at(total, (reference[boundaries - 1], reference[boundaries]), 1)
        lags = onset_lags(reference, hypothesis)
        paired_onsets = np.flatnonzero(lags != UNPAIRED)
        found_boundaries = paired_onsets - lags[paired_onsets]
        transitions = (reference[found_boundaries - 1], reference[found_boundaries])
        np.add.at(found, transitions, 1)
        np.add.at(lag_sum_ms, transitions, FRAME_MS * lags[paired_onsets])
    scores = {}
    with np.errstate(invalid="ignore"):
        for name, mask in transition_classes(model).items():
            scores[f"delay_ms_{name}"] = float(lag_sum_ms[mask].sum() / found[mask].sum())
            scores[f"missed_{name}"] = float(100 - 100 * found[mask].sum() / total[mask].sum())
    return scores


def _is_vowel(phone: str, viseme: str) -> bool:
    # ER is a vowel, though it is shown with the shape of R.
    return phone == "ER" or (viseme in _VOWEL_VISEMES and phone not in _GLIDES)
