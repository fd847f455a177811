"""The training target of each frame: its label, mixed with the teacher's posteriors."""

from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints, Shorts
from synface.training.augment.take import NO_ORIGIN


class Targets(NamedTuple):
    """A sparse distribution over the HMM states for each frame.

    Attributes:
        states: The states that have any weight, shaped (..., entries).
        weights: Their probabilities, of the same shape. A frame's sum to 1.
    """

    states: Shorts
    weights: Floats


def mix_targets(
    labels: Shorts, origins: Ints, soft_targets: Targets | None, teacher_weight: float
) -> Targets:
    """Return targets whose entry 0 is the label, and whose other entries are the teacher's.

    Args:
        labels: The HMM state of each frame, in any shape.
        origins: The corpus frame that each came from. One that is NO_ORIGIN has only its label.
        soft_targets: The teacher's targets for every frame of the corpus, or None for labels alone.
        teacher_weight: The share of a frame's weight that the teacher's entries get.
    """
    if soft_targets is None:
        return Targets(labels[..., None], np.ones((*labels.shape, 1), np.float32))
    shares = np.where(origins == NO_ORIGIN, 0, teacher_weight).astype(np.float32)[..., None]
    return Targets(
        np.concatenate([labels[..., None], soft_targets.states[origins]], -1),
        np.concatenate([1 - shares, shares * soft_targets.weights[origins]], -1),
    )
