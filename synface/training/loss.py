"""The training loss: cross-entropies of the HMM state, the viseme and the articulatory features.

A head's outputs are the states, and then the classes of each articulatory group. Each of those
ranges has a softmax, and a viseme's posterior is the sum of its states'.
"""

import numpy as np
import torch
from torch import Tensor, nn

from synface.phones import VISEMES
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.model import ModelHeader
from synface.training.recipe import Schedule

_MIN_LOGIT = -60  # relative to a frame's largest


class Objective(nn.Module):
    """The loss for a model with this header, with the schedule's weights.

    Each term is minus the log of a ratio: the summed odds of the right outputs, over those of all
    the outputs in their softmax. One product with a matrix of ones and zeros gives all those sums,
    which is far quicker than a small softmax for each term.
    """

    _members: Tensor  # (outputs, sums): which outputs each sum takes
    _factors: Tensor  # (states, sums): the factor on each sum's log, in the loss for each target

    def __init__(self, header: ModelHeader, schedule: Schedule) -> None:
        super().__init__()
        outputs = np.eye(header.outputs)
        states = outputs[: header.states]
        phone_visemes = [VISEMES.index(header.visemes[phone]) for phone in header.phones]
        visemes = np.repeat(phone_visemes, STATES_PER_PHONE)
        phone_values, group_edges = header.feature_layout()
        values = (phone_values + header.states).repeat(STATES_PER_PHONE, axis=0)

        # A term has a weight, the right outputs for each target state, and its softmax's outputs.
        terms = [(1.0, states, states.sum(axis=0))]
        terms.append((schedule.viseme_weight, (visemes[:, None] == visemes) @ states, terms[0][2]))
        for group, members in enumerate(np.split(outputs[header.states :], group_edges[1:])[:-1]):
            terms.append((schedule.feature_weight, outputs[values[:, group]], members.sum(axis=0)))
        sums = []
        factors = []
        for weight, right, whole in terms:
            classes, class_of_state = np.unique(right, axis=0, return_inverse=True)
            sums += [*classes, whole]
            factors += [-weight * np.eye(len(classes))[class_of_state.ravel()]]
            factors += [np.full((header.states, 1), weight)]
        self.register_buffer("_members", torch.tensor(np.array(sums).T, dtype=torch.float32))
        self.register_buffer("_factors", torch.tensor(np.hstack(factors), dtype=torch.float32))

    def forward(self, logits: Tensor, states: Tensor, weights: Tensor) -> Tensor:
        """Return the mean loss of logits (..., outputs) against `Targets` shaped (..., entries)."""
        logits = logits.float()
        # One shift serves all of a frame's softmaxes, since none lies 60 nats below another.
        odds = (logits - logits.detach().amax(-1, keepdim=True)).clamp(min=_MIN_LOGIT).exp()
        factors = nn.functional.embedding_bag(
            states.flatten(0, -2).long(),
            self._factors,
            mode="sum",
            per_sample_weights=weights.flatten(0, -2).float(),
        )
        return (factors * (odds.flatten(0, -2) @ self._members).log()).sum() / len(factors)
