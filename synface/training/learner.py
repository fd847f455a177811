"""Gradient steps over one round of rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from synface.training.loss import Objective
from synface.training.network import TorchNetwork
from synface.training.optimiser import Optimiser
from synface.training.recipe import Recipe
from synface.training.teacher.precision import has_bfloat16

_HEAD_STRIDE = 2  # neighbouring frames teach a head much the same, so each sees every other one
_KEEP_STATE = 0.5  # of rows go on from an older row's state, as a stream that never ends does


class Learner:
    """Truncated back-propagation: a row is fed in chunks, and its state carries across them.

    Groups of rows take turns at random, so that one batch says little about the next.
    """

    def __init__(
        self, recipe: Recipe, network: TorchNetwork, objective: Objective, rank: int
    ) -> None:
        self.recipe, self.network, self.objective, self.rank = recipe, network, objective, rank
        plan = recipe.schedule
        self.carried = [network.rest(plan.rows) for _ in range(plan.groups)]
        self.half = has_bfloat16()
        self.runner: torch.nn.Module = network
        if torch.distributed.is_initialized():
            self.runner = torch.nn.parallel.DistributedDataParallel(network)
        self.optimiser = Optimiser(network, network.blocks, plan)

    def learn(self, number: int, features: Tensor, targets: Sequence[Tensor]) -> Iterator[float]:
        """Learn from round `number`, yielding the loss of each step."""
        plan, delays = self.recipe.schedule, self.network.shape.delays
        rng = np.random.default_rng([self.recipe.seed, number, self.rank, 1])
        for state in self.carried:
            state[:, :, torch.from_numpy(rng.random(plan.rows) > _KEEP_STATE)] = 0
        reach = max(delays)
        padded = [
            torch.cat([t[:, :1].expand(-1, reach, -1), t], 1).transpose(0, 1) for t in targets
        ]
        done = [0] * plan.groups
        turns = rng.permutation(np.repeat(range(plan.groups), plan.chunks))
        for step, group in enumerate(turns, number * len(turns)):
            rows = slice(group * plan.rows, (group + 1) * plan.rows)
            start, end = done[group], done[group] + plan.frames
            done[group] = end
            batch = features[rows, start:end].transpose(0, 1).contiguous()
            with torch.autocast("cpu", torch.bfloat16, self.half):
                logits, after = self.runner(batch, self.carried[group], _HEAD_STRIDE, step)
            self.carried[group] = after
            loss = torch.zeros(())
            for k, delay in enumerate(delays):
                seen = slice(start + (k + step) % _HEAD_STRIDE, end, _HEAD_STRIDE)
                truth = (part[reach - delay :][seen, rows] for part in padded)
                loss = loss + self.objective(logits[k], *truth)
            self.optimiser.descend(loss / len(delays), step, plan.rounds * len(turns))
            yield loss.item() / len(delays)

    def state_dict(self) -> dict[str, Any]:
        optimisers = [optimiser.state_dict() for optimiser in self.optimiser.parts]
        return {"network": self.network.state_dict(), "optimisers": optimisers}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        self.network.load_state_dict(saved["network"])
        for optimiser, state in zip(self.optimiser.parts, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)
