"""Muon for a network's inner matrices and AdamW for the rest, on one schedule."""

from typing import Any

import torch
from torch import Tensor, nn

from synface.training.recipe import Schedule

_WARM_UP_STEPS = 100


class Optimiser:
    def __init__(self, network: nn.Module, inner: nn.Module, plan: Schedule) -> None:
        self._network, self._plan = network, plan
        matrices = [p for p in inner.parameters() if p.ndim == 2 and plan.optimiser == "muon"]
        others = [p for p in network.parameters() if all(p is not q for q in matrices)]
        shared: dict[str, Any] = {"lr": plan.rate, "weight_decay": plan.weight_decay}
        self.parts: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(others, betas=(0.9, 0.98), fused=True, **shared)
        ]
        if matrices:
            muon = torch.optim.Muon(matrices, adjust_lr_fn="match_rms_adamw", ns_steps=4, **shared)
            self.parts.append(muon)

    def descend(self, loss: Tensor, step: int, steps: int) -> None:
        """Take step number `step` of a run of `steps`."""
        scale = min(1, (step + 1) / _WARM_UP_STEPS, (1 - step / steps) / self._plan.decay_share)
        loss.backward()
        nn.utils.clip_grad_norm_(self._network.parameters(), 3.0, foreach=True)
        for part in self.parts:
            part.param_groups[0]["lr"] = self._plan.rate * scale
            part.step()
            part.zero_grad()
