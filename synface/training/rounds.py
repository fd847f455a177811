"""Gathers each round's examples from the worker processes, and finishes them on the device."""

from collections.abc import Iterator
from typing import Any, cast

import torch
from torch.utils.data import DataLoader, Dataset

from synface.training.examples import ExampleMaker, Examples

_REUSE_INTERVAL_ROUNDS = 6  # until the same examples come again, if there are several passes


def load_rounds(
    examples: ExampleMaker, rounds: range, workers: int, device: torch.device
) -> Iterator[list[Examples]]:
    """Yield each round's examples on the device, as a batch for each group.

    With several passes, a set of examples is made once and kept until its last use. Two passes use
    the sets 0 to 5, 0 to 5 again, 6 to 11, and so on. With no `workers`, this process makes them.
    """
    schedule = examples.recipe.schedule
    cycle_rounds = _REUSE_INTERVAL_ROUNDS * schedule.passes
    set_numbers = [
        number // cycle_rounds * _REUSE_INTERVAL_ROUNDS + number % _REUSE_INTERVAL_ROUNDS
        for number in rounds
    ]
    groups = range(schedule.groups)
    loader = DataLoader(
        cast(Dataset[Any], examples),
        batch_size=None,
        # Each set once, in the order of first use.
        sampler=[n * len(groups) + group for n in dict.fromkeys(set_numbers) for group in groups],
        num_workers=workers,
        # The workers make the whole of the next round while this one trains.
        prefetch_factor=-(-len(groups) // workers) if workers else None,
    )
    batches = iter(loader)
    kept_sets = {}
    for index, number in enumerate(set_numbers):
        if number not in kept_sets:
            kept_sets[number] = [next(batches).finish(device) for _ in groups]
        is_used_again = number in set_numbers[index + 1 : index + 1 + _REUSE_INTERVAL_ROUNDS]
        yield kept_sets[number] if is_used_again else kept_sets.pop(number)
