"""Muon for a network's inner matrices and AdamW for the rest, on one schedule."""

from typing import Any

import torch
from torch import Tensor, distributed, nn

from synface.training import integer_layers
from synface.training.recipe import Schedule
from synface.training.teacher.precision import has_bfloat16

_WARM_UP_STEPS = 100


class _Muon(torch.optim.Muon):
    """torch's own works in bfloat16, which takes five times as long on a CPU without it."""

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        if has_bfloat16():
            super().step()
            return
        (group,) = self.param_groups
        matrices, momentum = group["params"], group["momentum"]
        is_shared = distributed.is_initialized()
        rank, count = (
            (distributed.get_rank(), distributed.get_world_size()) if is_shared else (0, 1)
        )
        for number, matrix in enumerate(matrices):
            mean = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
            mean.lerp_(matrix.grad, 1 - momentum)
            if number % count == rank:  # processes have the same gradients, so they share the work
                update = _orthogonalise(matrix.grad.lerp(mean, momentum), group)
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.sub_(update, alpha=group["lr"] * 0.2 * max(matrix.shape) ** 0.5)
        if is_shared:
            sent = [
                distributed.broadcast(m, n % count, async_op=True) for n, m in enumerate(matrices)
            ]
            for sending in sent:
                sending.wait()


def _orthogonalise(update: Tensor, group: dict[str, Any]) -> Tensor:
    """Newton and Schulz's iteration, which brings all singular values near 1."""
    matmul: Any = integer_layers.matmul if integer_layers.are_faster() else torch.matmul
    (a, b, c), is_tall = group["ns_coefficients"], update.shape[0] > update.shape[1]
    x = (update.T if is_tall else update).contiguous() / update.norm().clamp(min=group["eps"])
    for _ in range(group["ns_steps"]):
        gram = matmul(x, x.T)
        x = matmul(matmul(gram, gram).mul_(c).add_(gram, alpha=b), x).add_(x, alpha=a)
    return x.T if is_tall else x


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
            muon = _Muon(matrices, adjust_lr_fn="match_rms_adamw", ns_steps=4, **shared)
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
