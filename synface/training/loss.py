"""The training loss: phone state, viseme and articulatory features, in one pass over the logits.

Seven small softmaxes for each head cost a quarter of a step in torch, hence the kernel.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from synface._support.arrays import Floats, Ints, Shorts
from synface._support.jit import kernel
from synface.phones import VISEMES
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.model import ModelHeader
from synface.training.recipe import Schedule

_VISEME_COUNT = len(VISEMES)


class Objective(NamedTuple):
    visemes: Ints  # (states,): the viseme that each shows
    edges: Ints  # (groups + 1,): where each feature group starts among a head's outputs
    feature_targets: Ints  # (states, groups): the output that is true for a state
    viseme_weight: float
    feature_weight: float

    def __call__(self, logits: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """The mean cross-entropy of logits (..., outputs) against `Targets` (..., entries)."""
        rows = (tensor.flatten(0, -2).contiguous() for tensor in (logits.float(), states, weights))
        return _Loss.apply(*rows, self)


def make_objective(header: ModelHeader, schedule: Schedule) -> Objective:
    shown = np.array([VISEMES.index(header.visemes[phone]) for phone in header.phones], np.int64)
    values, edges = header.feature_layout()
    return Objective(
        shown.repeat(STATES_PER_PHONE),
        edges + header.states,
        (values + header.states).repeat(STATES_PER_PHONE, axis=0),
        float(schedule.viseme_weight),
        float(schedule.feature_weight),
    )


class _Loss(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, logits: Tensor, states: Tensor, weights: Tensor, objective: Objective
    ) -> Tensor:
        # One shift serves every group: no group lies 60 nats below another.
        ctx.gradient = (logits - logits.amax(1, keepdim=True)).clamp_(min=-60).exp_()
        arrays = (tensor.numpy() for tensor in (ctx.gradient, states, weights))
        return torch.tensor(_descend(objective, *arrays))

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, None, None, None]:
        return ctx.gradient.mul_(outer[0] / len(ctx.gradient)), None, None, None


@kernel
def _descend(objective: Objective, odds: Floats, states: Shorts, weights: Floats) -> float:
    """Return the mean loss, and overwrite exp(logits) with each row's gradient."""
    visemes, edges, feature_targets, viseme_weight, feature_weight = objective
    heard, pull = np.empty(_VISEME_COUNT, np.float32), np.empty(_VISEME_COUNT, np.float32)
    loss = 0.0
    for row in range(len(odds)):
        out = odds[row]
        _share_out(out[: len(visemes)], 1.0)
        for group in range(len(edges) - 1):
            _share_out(out[edges[group] : edges[group + 1]], feature_weight)
        heard[:], pull[:] = 0.0, 1 + viseme_weight
        for state in range(len(visemes)):
            heard[visemes[state]] += out[state]
        for entry in range(states.shape[1]):
            state, weight = states[row, entry], weights[row, entry]
            shown, features = heard[visemes[state]], 1.0
            for target in feature_targets[state]:
                features *= out[target] / feature_weight if feature_weight else 1.0
            loss -= weight * (np.log(out[state]) + viseme_weight * np.log(shown))
            loss -= weight * feature_weight * np.log(features)
            pull[visemes[state]] -= viseme_weight * weight / shown
        for state in range(len(visemes)):
            out[state] *= pull[visemes[state]]
        for entry in range(states.shape[1]):
            state, weight = states[row, entry], weights[row, entry]
            out[state] -= weight
            for target in feature_targets[state]:
                out[target] -= feature_weight * weight
    return loss / len(odds)


@kernel
def _share_out(values: Floats, total: float) -> None:
    scale = np.float32(total) / values.sum()
    for k in range(len(values)):
        values[k] *= scale
