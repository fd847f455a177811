"""Optimises a network's hidden matrices with Muon and the rest with AdamW, on one schedule."""

from typing import Any

import torch
from torch import Tensor, nn

from synface.training.recipe import Schedule

_WARM_UP_STEPS = 100
_MAX_GRADIENT_NORM = 3.0


class Optimiser:
    """Back-propagates, clips the gradient, and steps at the scheduled learning rate.

    The rate warms up linearly, stays at `schedule.rate`, and falls linearly to 0 over the last
    `schedule.decay_share` of the run.

    Args:
        network: All of its parameters are optimised.
        hidden: The part of it whose matrices get Muon, if the schedule chooses that.
        schedule: Gives the kind of optimiser, the learning rate and the weight decay.

    Attributes:
        parts: AdamW, and then Muon if it is used.
    """

    def __init__(self, network: nn.Module, hidden: nn.Module, schedule: Schedule) -> None:
        self._network = network
        self._schedule = schedule
        matrices = []
        if schedule.optimiser == "muon":
            matrices = [p for p in hidden.parameters() if p.ndim == 2]
        others = [p for p in network.parameters() if all(p is not matrix for matrix in matrices)]
        options: dict[str, Any] = {"lr": schedule.rate, "weight_decay": schedule.weight_decay}
        adamw = torch.optim.AdamW(others, betas=(0.9, 0.98), fused=True, **options)
        self.parts: list[torch.optim.Optimizer] = [adamw]
        if matrices:
            # Its updates are scaled like AdamW's, so that one learning rate suits both.
            muon = torch.optim.Muon(matrices, adjust_lr_fn="match_rms_adamw", ns_steps=4, **options)
            self.parts.append(muon)

    def optimise_step(self, loss: Tensor, step: int, total_steps: int) -> None:
        """Take one optimiser step on `loss`. `step` counts from 0, and sets the learning rate."""
        warm_up = (step + 1) / _WARM_UP_STEPS
        decay = (1 - step / total_steps) / self._schedule.decay_share
        learning_rate = self._schedule.rate * min(1, warm_up, decay)
        loss.backward()
        nn.utils.clip_grad_norm_(self._network.parameters(), _MAX_GRADIENT_NORM)
        for part in self.parts:
            part.param_groups[0]["lr"] = learning_rate
            part.step()
            part.zero_grad()
