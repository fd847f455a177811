"""Takes the optimiser steps of a round, by truncated back-propagation through time."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.optim.swa_utils import AveragedModel

from synface.training.devices import mixed_precision
from synface.training.examples import Examples
from synface.training.loss import Objective
from synface.training.network import TorchNetwork
from synface.training.optimiser import Optimiser
from synface.training.recipe import Recipe

_HEAD_STRIDE = 2  # neighbouring frames teach a head much the same, so each sees every other one
# The share of examples that start from the final state of an earlier one, as in an endless stream.
_CARRY_OVER_SHARE = 0.5


class Trainer:
    """Trains a network, one round of examples at a time. `Schedule` explains the terms.

    An example is fed in chunks, and the recurrent state carries across them. The groups take turns
    in a random order, so that one batch says little about the next.

    Args:
        recipe: Gives the schedule and the seed.
        network: Is trained in place, on the device that it is on.
        objective: The loss.
        rank: This process's number, from 0.

    Attributes:
        recurrent_states: The network's state for each group. It outlasts a round, so a checkpoint
            needs it from every process, besides `state_dict()`.
    """

    def __init__(
        self, recipe: Recipe, network: TorchNetwork, objective: Objective, rank: int
    ) -> None:
        schedule = recipe.schedule
        self.network = network
        self.device = network.input.weight.device
        self.recurrent_states = [network.zero_state(schedule.rows) for _ in range(schedule.groups)]
        self._schedule = schedule
        self._seed = recipe.seed
        self._objective = objective.to(self.device)
        self._rank = rank
        self._average = AveragedModel(network) if schedule.average_share else None
        self._module: torch.nn.Module = network
        if torch.distributed.is_initialized():
            self._module = torch.nn.parallel.DistributedDataParallel(network)
        self._optimiser = Optimiser(network, network.blocks, schedule)

    def train_round(self, number: int, groups: Sequence[Examples]) -> Iterator[Tensor]:
        """Train on one round's examples, and yield the loss after each optimiser step.

        Args:
            number: The round's number, from 0.
            groups: The examples of each group, on the network's device.
        """
        schedule = self._schedule
        # The last number keeps these draws apart from those that made the examples.
        rng = np.random.default_rng([self._seed, number, self._rank, 1])
        self._reset_some_states(rng)
        next_frames = [0] * schedule.groups
        turns = rng.permutation(np.repeat(range(schedule.groups), schedule.chunks))
        total_steps = schedule.rounds * len(turns)
        for step, group in enumerate(turns.tolist(), number * len(turns)):
            loss = self._chunk_loss(groups[group], group, next_frames[group], step)
            next_frames[group] += schedule.frames
            self._optimiser.optimise_step(loss, step, total_steps)
            if self._average and step + 1 > (1 - schedule.average_share) * total_steps:
                self._average.update_parameters(self.network)
            yield loss.detach()

    def result(self) -> TorchNetwork:
        """Return a copy of the network on the CPU. Once averaging begins, it has the mean."""
        network = copy.deepcopy(self.network).cpu()
        if self._average and self._average.n_averaged:
            network.load_state_dict(self._average.module.state_dict())
        return network

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the network and the optimisers, which all processes share."""
        optimisers = [optimiser.state_dict() for optimiser in self._optimiser.parts]
        average = self._average.state_dict() if self._average else None
        return {"network": self.network.state_dict(), "optimisers": optimisers, "average": average}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self.network.load_state_dict(saved["network"])
        for optimiser, state in zip(self._optimiser.parts, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)
        if self._average and saved.get("average"):
            self._average.load_state_dict(saved["average"])

    def _chunk_loss(self, examples: Examples, group: int, start: int, step: int) -> Tensor:
        """Run the network on a group's chunk from frame `start`, and return its mean loss."""
        end = start + self._schedule.frames
        batch = examples.features[:, start:end].transpose(0, 1).contiguous()
        state = self.recurrent_states[group]
        with mixed_precision(self.device):
            logits, self.recurrent_states[group] = self._module(batch, state, _HEAD_STRIDE, step)
        # At frame t, a head has the target of frame t - delay, or else that of the first frame.
        frames = [
            np.arange(start + (head + step) % _HEAD_STRIDE, end, _HEAD_STRIDE) - delay
            for head, delay in enumerate(self.network.shape.delays)
        ]
        rows = torch.from_numpy(np.concatenate(frames).clip(min=0)).to(self.device)
        targets = (part.transpose(0, 1)[rows] for part in (examples.states, examples.weights))
        loss: Tensor = self._objective(torch.cat(logits), *targets)
        return loss

    def _reset_some_states(self, rng: Generator) -> None:
        for state in self.recurrent_states:
            is_reset = rng.random(self._schedule.rows) > _CARRY_OVER_SHARE
            state.masked_fill_(torch.from_numpy(is_reset)[:, None].to(self.device), 0)
