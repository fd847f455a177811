"""Takes the optimiser steps of a round, by truncated back-propagation through time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from synface.training.loss import Objective
from synface.training.network import TorchNetwork
from synface.training.optimiser import Optimiser
from synface.training.recipe import Recipe
from synface.training.teacher.precision import has_bfloat16

_HEAD_STRIDE = 2  # neighbouring frames teach a head much the same, so each sees every other one
# The share of examples that start from the final state of an earlier one, as in an endless stream.
_CARRY_OVER_SHARE = 0.5


class Trainer:
    """Trains a network, one round of examples at a time. `Schedule` explains the terms.

    An example is fed in chunks, and the recurrent state carries across them. The groups take turns
    in a random order, so that one batch says little about the next.

    Args:
        recipe: Gives the schedule and the seed.
        network: Is trained in place.
        objective: The loss of one head.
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
        self.recurrent_states = [network.zero_state(schedule.rows) for _ in range(schedule.groups)]
        self._schedule = schedule
        self._seed = recipe.seed
        self._objective = objective
        self._rank = rank
        self._use_bfloat16 = has_bfloat16()
        self._module: torch.nn.Module = network
        if torch.distributed.is_initialized():
            self._module = torch.nn.parallel.DistributedDataParallel(network)
        self._optimiser = Optimiser(network, network.blocks, schedule)

    def train_round(
        self, number: int, features: Tensor, targets: Sequence[Tensor]
    ) -> Iterator[float]:
        """Train on one round's examples, and yield the loss after each optimiser step.

        Args:
            number: The round's number, from 0.
            features: Shaped (examples, frames, FEATURES).
            targets: The states and the weights of `Targets`, shaped (examples, frames, entries).
        """
        schedule = self._schedule
        delays = self.network.shape.delays
        # The last number keeps these draws apart from those that made the examples.
        rng = np.random.default_rng([self._seed, number, self._rank, 1])
        self._reset_some_states(rng)
        targets_by_head = _delayed_targets(targets, delays)
        next_frames = [0] * schedule.groups
        turns = rng.permutation(np.repeat(range(schedule.groups), schedule.chunks))
        for step, group in enumerate(turns, number * len(turns)):
            examples = slice(group * schedule.rows, (group + 1) * schedule.rows)
            start = next_frames[group]
            end = start + schedule.frames
            next_frames[group] = end
            batch = features[examples, start:end].transpose(0, 1).contiguous()
            state = self.recurrent_states[group]
            with torch.autocast("cpu", torch.bfloat16, enabled=self._use_bfloat16):
                logits, self.recurrent_states[group] = self._module(
                    batch, state, _HEAD_STRIDE, step
                )
            loss = torch.zeros(())
            for head, (labels, weights) in enumerate(targets_by_head):
                frames = slice(start + (head + step) % _HEAD_STRIDE, end, _HEAD_STRIDE)
                chunk = frames, examples
                loss = loss + self._objective(logits[head], labels[chunk], weights[chunk])
            self._optimiser.optimise_step(loss / len(delays), step, schedule.rounds * len(turns))
            yield loss.item() / len(delays)

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the network and the optimisers, which all processes share."""
        optimisers = [optimiser.state_dict() for optimiser in self._optimiser.parts]
        return {"network": self.network.state_dict(), "optimisers": optimisers}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        self.network.load_state_dict(saved["network"])
        for optimiser, state in zip(self._optimiser.parts, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)

    def _reset_some_states(self, rng: Generator) -> None:
        for state in self.recurrent_states:
            is_reset = rng.random(self._schedule.rows) > _CARRY_OVER_SHARE
            state[:, :, torch.from_numpy(is_reset)] = 0


def _delayed_targets(targets: Sequence[Tensor], delays: Sequence[int]) -> list[list[Tensor]]:
    """Return each head's targets, as views shaped (frames, examples, entries).

    At frame t, a head has the target of frame t - delay, or else that of the first frame.
    """
    max_delay = max(delays)
    padded = []
    for part in targets:
        padding = part[:, :1].expand(-1, max_delay, -1)
        padded.append(torch.cat([padding, part], 1).transpose(0, 1))
    return [[part[max_delay - delay :] for part in padded] for delay in delays]
