"""The training loss: phone state, viseme and articulatory features, in one pass over the logits.

Seven small softmaxes for each head cost a quarter of a step in torch, hence the kernel.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from synface.arrays import Floats, Ints
from synface.jit import kernel


@dataclass
class Objective:
    same_viseme: Floats  # (states, states): 1 where two states show the same viseme
    edges: Ints  # where the states, then each feature group, start and end among a head's outputs
    feature_targets: Ints  # (states, groups): the output that is true for a state
    viseme_weight: float
    feature_weight: float

    def __call__(self, logits: Tensor, states: Tensor) -> Tensor:
        """The mean loss of logits (..., outputs) against true states (...)."""
        return _Loss.apply(logits.flatten(0, -2).float(), states.flatten(), self)


class _Loss(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, logits: Tensor, states: Tensor, objective: Objective) -> Tensor:
        # One shift serves every group: no group lies 60 nats below another.
        ctx.gradient = (logits - logits.amax(1, keepdim=True)).clamp_(min=-60).exp_()
        return torch.tensor(_descend(ctx.gradient.numpy(), states.numpy(), **vars(objective)))

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, None, None]:
        return ctx.gradient.mul_(outer[0] / len(ctx.gradient)), None, None


@kernel
def _descend(
    odds: Floats,
    states: Ints,
    same_viseme: Floats,
    edges: Ints,
    feature_targets: Ints,
    viseme_weight: float,
    feature_weight: float,
) -> float:
    """Return the mean loss, and overwrite exp(logits) with each row's gradient."""
    loss, count = 0.0, same_viseme.shape[0]
    for row in range(len(odds)):
        out, state = odds[row], states[row]
        total = viseme = np.float32(0.0)
        for k in range(count):
            total += out[k]
            viseme += out[k] * same_viseme[state, k]
        loss -= np.log(out[state] / total) + viseme_weight * np.log(viseme / total)
        every, within = np.float32((1 + viseme_weight) / total), np.float32(viseme_weight / viseme)
        for k in range(count):
            out[k] *= every - within * same_viseme[state, k]
        out[state] -= 1
        likelihood = 1.0
        for group in range(feature_targets.shape[1]):
            values, target = out[edges[group + 1] : edges[group + 2]], feature_targets[state, group]
            total = values.sum()
            likelihood *= out[target] / total
            for k in range(len(values)):
                values[k] *= feature_weight / total
            out[target] -= feature_weight
        loss -= feature_weight * np.log(likelihood)
    return loss / len(odds)
