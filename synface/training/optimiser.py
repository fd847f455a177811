"""Optimises a network's hidden matrices with Muon and the rest with AdamW, on one schedule."""

from typing import Any

import torch
from torch import Tensor, distributed, nn

from synface.training import integer_layers
from synface.training.recipe import Schedule
from synface.training.teacher.precision import has_bfloat16

_WARM_UP_STEPS = 100
_MAX_GRADIENT_NORM = 3.0
_ADAMW_UPDATE_RMS = 0.2  # Muon's updates are scaled to this, so that one learning rate suits both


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
            muon = _Muon(matrices, adjust_lr_fn="match_rms_adamw", ns_steps=4, **options)
            self.parts.append(muon)

    def optimise_step(self, loss: Tensor, step: int, total_steps: int) -> None:
        """Take one optimiser step on `loss`. `step` counts from 0, and sets the learning rate."""
        warm_up = (step + 1) / _WARM_UP_STEPS
        decay = (1 - step / total_steps) / self._schedule.decay_share
        learning_rate = self._schedule.rate * min(1, warm_up, decay)
        loss.backward()
        nn.utils.clip_grad_norm_(self._network.parameters(), _MAX_GRADIENT_NORM, foreach=True)
        for part in self.parts:
            part.param_groups[0]["lr"] = learning_rate
            part.step()
            part.zero_grad()


class _Muon(torch.optim.Muon):
    """Muon for any CPU. torch's own uses bfloat16, which takes five times as long if emulated."""

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        if has_bfloat16():
            super().step()
            return
        (group,) = self.param_groups
        matrices = group["params"]
        momentum = group["momentum"]
        is_distributed = distributed.is_initialized()
        rank = distributed.get_rank() if is_distributed else 0
        processes = distributed.get_world_size() if is_distributed else 1
        # All processes have the same gradients, so each updates some matrices and sends them out.
        for number, matrix in enumerate(matrices):
            buffer = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
            buffer.lerp_(matrix.grad, 1 - momentum)
            if number % processes == rank:
                nesterov_gradient = matrix.grad.lerp(buffer, momentum)
                update = _orthogonalise(nesterov_gradient, group)
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.sub_(
                    update, alpha=group["lr"] * _ADAMW_UPDATE_RMS * max(matrix.shape) ** 0.5
                )
        if is_distributed:
            transfers = [
                distributed.broadcast(matrix, src=number % processes, async_op=True)
                for number, matrix in enumerate(matrices)
            ]
            for transfer in transfers:
                transfer.wait()


def _orthogonalise(update: Tensor, group: dict[str, Any]) -> Tensor:
    """Bring all of a matrix's singular values near 1, by the Newton-Schulz iteration."""
    matmul: Any = integer_layers.matmul if integer_layers.are_faster() else torch.matmul
    a, b, c = group["ns_coefficients"]
    is_tall = update.shape[0] > update.shape[1]
    wide = update.T if is_tall else update  # which has the smaller Gram matrix
    x = wide.contiguous() / update.norm().clamp(min=group["eps"])
    for _ in range(group["ns_steps"]):  # x = a x + (b G + c G G) x, where G = x x^T
        gram = matmul(x, x.T)
        polynomial = matmul(gram, gram).mul_(c).add_(gram, alpha=b)
        x = matmul(polynomial, x).add_(x, alpha=a)
    return x.T if is_tall else x
