"""Gradient steps over one round of rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from synface.recognition.model import Header
from synface.training.loss import Objective
from synface.training.network import Network
from synface.training.recipe import Recipe

_WARM_UP_STEPS = 100
_HEAD_STRIDE = 2  # neighbouring frames teach a head much the same, so each sees every other one
_KEEP_STATE = 0.5  # of rows go on from an older row's state, as a stream that never ends does


def make_objective(recipe: Recipe, header: Header) -> Objective:
    shown = np.repeat([header.visemes[phone] for phone in header.phones], 3)
    values, edges = header.feature_layout()
    targets, edges = values + header.states, np.append(0, edges + header.states)
    same = (shown[:, None] == shown).astype(np.float32)
    weights = recipe.schedule.viseme_weight, recipe.schedule.feature_weight
    return Objective(same, edges, targets.repeat(3, axis=0), *weights)


class Learner:
    """Truncated back-propagation: a row is fed in chunks, and its state carries across them.

    Groups of rows take turns at random, so that one batch says little about the next.
    """

    def __init__(self, recipe: Recipe, network: Network, objective: Objective, rank: int) -> None:
        self.recipe, self.network, self.objective, self.rank = recipe, network, objective, rank
        plan = recipe.schedule
        self.carried = [network.rest(plan.rows) for _ in range(plan.groups)]
        self.half = torch.cpu._is_avx512_bf16_supported()  # elsewhere bfloat16 is slower
        self.runner: torch.nn.Module = network
        if torch.distributed.is_initialized():
            self.runner = torch.nn.parallel.DistributedDataParallel(network)
        inner = [p for p in network.blocks.parameters() if p.ndim == 2 and plan.optimiser == "muon"]
        others = [p for p in network.parameters() if all(p is not q for q in inner)]
        shared: dict[str, Any] = {"lr": plan.rate, "weight_decay": plan.weight_decay}
        self.optimisers: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(others, betas=(0.9, 0.98), fused=True, **shared)
        ]
        if inner:
            muon = torch.optim.Muon(inner, adjust_lr_fn="match_rms_adamw", ns_steps=4, **shared)
            self.optimisers.append(muon)

    def learn(self, number: int, features: Tensor, states: Tensor) -> Iterator[float]:
        """Learn from round `number`, yielding the loss of each step."""
        plan, delays = self.recipe.schedule, self.network.shape.delays
        rng = np.random.default_rng([self.recipe.seed, number, self.rank, 1])
        for state in self.carried:
            state[:, :, torch.from_numpy(rng.random(plan.rows) > _KEEP_STATE)] = 0
        reach = max(delays)
        targets = torch.cat([states[:, :1].expand(-1, reach), states], 1).long().T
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
                truth = targets[reach - delay :][start:end, rows]
                loss = loss + self.objective(
                    logits[k], truth[(k + step) % _HEAD_STRIDE :: _HEAD_STRIDE]
                )
            self._step(loss / len(delays), step, plan.rounds * len(turns))
            yield loss.item() / len(delays)

    def _step(self, loss: Tensor, step: int, steps: int) -> None:
        plan = self.recipe.schedule
        scale = min(1, (step + 1) / _WARM_UP_STEPS, (1 - step / steps) / plan.decay_share)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 3.0, foreach=True)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = plan.rate * scale
            optimiser.step()
            optimiser.zero_grad()

    def state_dict(self) -> dict[str, Any]:
        optimisers = [optimiser.state_dict() for optimiser in self.optimisers]
        return {"network": self.network.state_dict(), "optimisers": optimisers}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        self.network.load_state_dict(saved["network"])
        for optimiser, state in zip(self.optimisers, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)
