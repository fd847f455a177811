"""What the network should say in each frame: the label, and what the teacher heard there."""

from typing import NamedTuple

import numpy as np

from synface._support.arrays import Floats, Ints, Shorts
from synface.training.augment.take import MADE_UP

LIKELIEST = 6  # states of the teacher's that are kept for each frame


class Targets(NamedTuple):
    """A sparse distribution over HMM states for each frame. Both are (..., entries)."""

    states: Shorts
    weights: Floats  # they sum to 1


def mix_targets(labels: Shorts, origins: Ints, taught: Targets | None, share: float) -> Targets:
    """Entry 0 is the label. The teacher's states for the corpus frames `origins` get `share`."""
    if taught is None:
        return Targets(labels[..., None], np.ones((*labels.shape, 1), np.float32))
    shares = np.where(origins == MADE_UP, 0, share).astype(np.float32)[..., None]
    return Targets(
        np.concatenate([labels[..., None], taught.states[origins]], -1),
        np.concatenate([1 - shares, shares * taught.weights[origins]], -1),
    )
