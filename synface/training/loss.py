"""The training loss: cross-entropies of the HMM state, the viseme and the articulatory features.

A head's outputs are the states, and then the classes of each articulatory group. Each of those
ranges has a softmax, and a viseme's posterior is the sum of its states'. Seven small softmaxes for
each head cost a quarter of a step in torch, so one kernel computes the loss and its gradient.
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
_MIN_LOGIT = -60  # relative to a frame's largest


class Objective(NamedTuple):
    """The loss of one head. It is a named tuple so that the kernel can take it.

    Attributes:
        state_visemes: The viseme of each state.
        group_edges: The first output of each articulatory group, and the end of the last group.
        feature_targets: The correct output of each group for each state, shaped (states, groups).
        viseme_weight: Of the viseme term. The state term has a weight of 1.
        feature_weight: Of each articulatory group's term.
    """

    state_visemes: Ints
    group_edges: Ints
    feature_targets: Ints
    viseme_weight: float
    feature_weight: float

    def __call__(self, logits: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """Return the mean loss of logits (..., outputs) against `Targets` shaped (..., entries)."""
        by_frame = [x.flatten(0, -2).contiguous() for x in (logits.float(), states, weights)]
        return _Loss.apply(*by_frame, self)


def make_objective(header: ModelHeader, schedule: Schedule) -> Objective:
    """Return the loss for a model with this header, with the schedule's weights."""
    phone_visemes = [VISEMES.index(header.visemes[phone]) for phone in header.phones]
    phone_features, group_edges = header.feature_layout()
    return Objective(
        state_visemes=np.array(phone_visemes, np.int64).repeat(STATES_PER_PHONE),
        group_edges=group_edges + header.states,
        feature_targets=(phone_features + header.states).repeat(STATES_PER_PHONE, axis=0),
        viseme_weight=float(schedule.viseme_weight),
        feature_weight=float(schedule.feature_weight),
    )


class _Loss(torch.autograd.Function):
    """Computes the gradient during the forward pass, so that the backward pass only scales it."""

    @staticmethod
    def forward(
        ctx: Any, logits: Tensor, states: Tensor, weights: Tensor, objective: Objective
    ) -> Tensor:
        # One shift serves all of a frame's softmaxes, since none lies 60 nats below another.
        shifted = logits - logits.amax(1, keepdim=True)
        buffer = shifted.clamp_(min=_MIN_LOGIT).exp_()
        loss = _loss_and_gradient(objective, buffer.numpy(), states.numpy(), weights.numpy())
        ctx.gradient = buffer
        return torch.tensor(loss)

    @staticmethod
    def backward(ctx: Any, *grad_outputs: Tensor) -> tuple[Tensor, None, None, None]:
        return ctx.gradient.mul_(grad_outputs[0] / len(ctx.gradient)), None, None, None


@kernel
def _loss_and_gradient(
    objective: Objective, exp_logits: Floats, states: Shorts, weights: Floats
) -> float:
    """Return the mean loss, and overwrite each frame of `exp_logits` with its loss's gradient."""
    visemes, group_edges, feature_targets, viseme_weight, feature_weight = objective
    viseme_posteriors = np.empty(_VISEME_COUNT, np.float32)
    # A state's gradient is its posterior times its viseme's factor, less its target weight.
    viseme_factors = np.empty(_VISEME_COUNT, np.float32)
    loss = 0.0
    for frame in range(len(exp_logits)):
        # The softmaxes. An articulatory group's is scaled by its weight, as its gradient will be.
        out = exp_logits[frame]
        _normalise(out[: len(visemes)], 1.0)
        for group in range(len(group_edges) - 1):
            _normalise(out[group_edges[group] : group_edges[group + 1]], feature_weight)
        viseme_posteriors[:] = 0.0
        viseme_factors[:] = 1 + viseme_weight
        for state in range(len(visemes)):
            viseme_posteriors[visemes[state]] += out[state]

        # The loss.
        for entry in range(states.shape[1]):
            state = states[frame, entry]
            weight = weights[frame, entry]
            viseme_posterior = viseme_posteriors[visemes[state]]
            feature_posterior = 1.0  # the product over all groups
            for target in feature_targets[state]:
                feature_posterior *= out[target] / feature_weight if feature_weight else 1.0
            loss -= weight * (np.log(out[state]) + viseme_weight * np.log(viseme_posterior))
            loss -= weight * feature_weight * np.log(feature_posterior)
            viseme_factors[visemes[state]] -= viseme_weight * weight / viseme_posterior

        # The gradient.
        for state in range(len(visemes)):
            out[state] *= viseme_factors[visemes[state]]
        for entry in range(states.shape[1]):
            state = states[frame, entry]
            weight = weights[frame, entry]
            out[state] -= weight
            for target in feature_targets[state]:
                out[target] -= feature_weight * weight
    return loss / len(exp_logits)


@kernel
def _normalise(values: Floats, total: float) -> None:
    """Scale values in place, so that they sum to `total`."""
    scale = np.float32(total) / values.sum()
    for k in range(len(values)):
        values[k] *= scale
