"""Saves a training run after each round, and resumes it exactly.

The file is a dictionary. Beside the keys of the run's identity and of `Trainer.state_dict`, it has
`done`, the number of finished rounds, and `carried`, the recurrent states of each process.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import distributed

from synface._support.atomic import replacing
from synface._support.text import reason
from synface.errors import SynfaceError
from synface.training.examples import ExampleMaker
from synface.training.trainer import Trainer


class Checkpoint:
    """The checkpoint file of one run.

    Args:
        path: The file, which need not exist yet.
        examples: With its recipe, corpus and number of processes, it identifies the run.
        phones: The model's phones, which are part of that identity too.
    """

    def __init__(self, path: Path, examples: ExampleMaker, phones: list[str]) -> None:
        self._path = path
        self._rank = examples.rank
        self._processes = examples.processes
        self._identity: dict[str, Any] = {
            "recipe": asdict(examples.recipe),
            "processes": examples.processes,
            "phones": phones,
            "corpus": examples.corpus.identity,
        }

    def save(self, trainer: Trainer, rounds_done: int) -> None:
        """Replace the file. Every process must call this, though only the first writes."""
        own_states = torch.stack(trainer.recurrent_states)
        all_states = [torch.empty_like(own_states) for _ in range(self._processes)]
        if self._processes > 1:
            distributed.all_gather(all_states, own_states)
        if self._rank == 0:
            all_states[0] = own_states
            progress = {"done": rounds_done, "carried": [states.cpu() for states in all_states]}
            with replacing(self._path) as partial, partial.open("wb") as out:
                torch.save(self._identity | trainer.state_dict() | progress, out)

    def restore(self, trainer: Trainer) -> int:
        """Load the file into `trainer`, and return the rounds that are done.

        If there is no file, make its folder and return 0.

        Raises:
            SynfaceError: The file is damaged, or is from a different run.
        """
        path = self._path
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            return 0
        try:
            saved = torch.load(path, "cpu", weights_only=True)
            saved["recipe"] = _with_new_keys(saved["recipe"], self._identity["recipe"])
            changed = [key for key, own in self._identity.items() if saved.get(key, own) != own]
        except Exception as error:  # torch raises many kinds
            cause = reason(error).splitlines()[0]
            message = f"{path} is damaged ({cause}); move it away to start afresh"
            raise SynfaceError(message) from None
        if changed:
            raise SynfaceError(
                f"{path} is from a run that differs in its {' and '.join(changed)}; "
                "choose another folder, and --start-from its model to keep what it learnt"
            )
        trainer.load_state_dict(saved)
        trainer.recurrent_states = list(saved["carried"][self._rank].to(trainer.device))
        return int(saved["done"])


def _with_new_keys(saved: dict[str, Any], current: dict[str, Any]) -> dict[str, Any]:
    """Fill in a saved recipe from the current one, so that keys added since are no difference."""
    return {
        key: value | saved[key] if isinstance(value, dict) else saved.get(key, value)
        for key, value in current.items()
    }
