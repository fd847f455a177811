"""How late phone boundaries come, and how many never do, for each class of transition."""

from collections.abc import Iterable

import numpy as np

from synface._support.arrays import Ints
from synface.evaluation.metrics import UNPAIRED, onset_lags
from synface.phones import SILENCE, VISEMES
from synface.recognition.model import Model
from synface.timebase import FRAME_MS

_VOWELS = VISEMES[VISEMES.index("aa") :]
_GLIDES = ("W", "Y")  # consonants that may be shown as vowels


def transition_classes(model: Model) -> dict[str, np.ndarray]:
    """A mask over (phone before, phone after) for each. The last two halve the pairs of sounds."""
    header, similarity = model.header, model.arrays["similarity"]
    pause = np.array([phone == SILENCE for phone in header.phones])
    vowel = np.array(
        [(header.visemes[p] in _VOWELS and p not in _GLIDES) or p == "ER" for p in header.phones]
    )
    kinds = {"vowel": vowel, "consonant": ~vowel & ~pause}
    sounds = np.outer(~pause, ~pause)
    is_similar = similarity > np.median(similarity[sounds])
    return {
        **{f"{a}_to_{b}": np.outer(kinds[a], kinds[b]) for a in kinds for b in kinds},
        "pause": ~sounds,
        "similar": sounds & is_similar,
        "dissimilar": sounds & ~is_similar,
    }


def score_boundaries(
    model: Model, truths: Iterable[Ints], heard: Iterable[Ints]
) -> dict[str, float]:
    """A boundary is missed if its phone does not begin within 100 ms of it."""
    total, found, late = np.zeros((3, *model.arrays["similarity"].shape))
    for truth, shown in zip(truths, heard, strict=True):
        lags = onset_lags(truth, shown)
        paired = np.flatnonzero(lags != UNPAIRED)
        true, met = np.flatnonzero(np.diff(truth)) + 1, paired - lags[paired]
        np.add.at(total, (truth[true - 1], truth[true]), 1)
        np.add.at(found, (truth[met - 1], truth[met]), 1)
        np.add.at(late, (truth[met - 1], truth[met]), FRAME_MS * lags[paired])
    scores = {}
    with np.errstate(invalid="ignore"):  # a class that never occurs scores NaN
        for name, pairs in transition_classes(model).items():
            scores[f"delay_ms_{name}"] = float(late[pairs].sum() / found[pairs].sum())
            scores[f"missed_{name}"] = float(100 - 100 * found[pairs].sum() / total[pairs].sum())
    return scores
