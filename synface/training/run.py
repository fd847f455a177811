"""A whole training run: data, rounds, checkpoints, dev scores and the model file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from torch import distributed
from torch.utils.data import DataLoader, Dataset
from tqdm import tqdm

from synface._support.atomic import replacing
from synface._support.text import reason
from synface.errors import SynfaceError
from synface.evaluation.manifest import Clip, read_clip
from synface.evaluation.scoring import score_clips
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline, make_setup
from synface.recognition.model import Model, load_model, save_model
from synface.recognition.setup import pack_model
from synface.training.corpus import fingerprint
from synface.training.export import ENOUGH_FRAMES, export_model, import_weights
from synface.training.learner import Learner
from synface.training.loss import make_objective
from synface.training.material import Material, Places, gather
from synface.training.network import TorchNetwork
from synface.training.recipe import Recipe
from synface.training.refitting import inherit, refit
from synface.training.rows import Rows

_SPAN = 6  # rounds until the same rows come again, with several passes
_SAMPLE_ROWS = 128  # that the similarity table is measured on


def train(
    recipe: Recipe,
    places: Places,
    folder: Path,
    *,
    start_from: Path | None = None,
    workers: int = 0,
    stop_after: int | None = None,
) -> None:
    """Train into `folder`, going on from its checkpoint if it has one."""
    with _processes() as (rank, processes):
        if rank:
            distributed.barrier()  # the first process fills the cache
        start = load_model(start_from) if start_from else None
        material = gather(recipe, places, start, rank, processes)
        if processes > 1 and not rank:
            distributed.barrier()
        learner = _learner(recipe, material, rank, start)
        identity = {
            "recipe": asdict(recipe),
            "processes": processes,
            "phones": material.header.phones,
            "corpus": material.rows.corpus.path.stem
            + fingerprint(material.rows.corpus.states.data),
        }
        done = _resume(folder / "checkpoint.pt", identity, learner, rank)
        plan = recipe.schedule
        end = min(plan.rounds, done + stop_after) if stop_after else plan.rounds
        if done == plan.rounds and not rank:
            print(f"all {done} rounds were done already; to train on, --start-from its model")
        steps = plan.groups * plan.chunks
        rounds = _rounds(material.rows, range(done, end), workers)
        bar = tqdm(
            total=plan.rounds * steps, initial=done * steps, unit="step", disable=rank > 0 or None
        )
        with bar:
            for number, (features, targets) in enumerate(rounds, done + 1):
                losses = []
                for loss in learner.learn(number - 1, features, targets):
                    losses.append(loss)
                    bar.set_postfix(loss=f"{np.mean(losses[-50:]):.3f}", refresh=False)
                    bar.update()
                if not np.isfinite(losses).all():
                    raise SynfaceError("training diverged; lower schedule.rate")
                _checkpoint(folder / "checkpoint.pt", identity, learner, number, rank)
                if not rank:
                    bar.write(f"round {number} of {plan.rounds}: loss {np.mean(losses):.3f}")
                    if number % plan.score_every == 0 and number < end:
                        _publish(learner, material, start, folder, is_last=False)
        if not rank:
            _publish(learner, material, start, folder, is_last=True)
            print(f"wrote {folder / 'model.synface'}")


def _rounds(rows: Rows, rounds: range, workers: int) -> Iterator[Any]:
    """Each round's features and targets. A span of rounds is made once for all its passes."""
    numbers = [n // (_SPAN * rows.recipe.schedule.passes) * _SPAN + n % _SPAN for n in rounds]
    loader = DataLoader(
        cast(Dataset[Any], rows), None, sampler=list(dict.fromkeys(numbers)), num_workers=workers,
        prefetch_factor=1 if workers else None,
    )  # fmt: skip
    fresh, kept = iter(loader), {}
    for place, number in enumerate(numbers, 1):
        if number not in kept:
            kept[number] = next(fresh)
        yield kept[number] if number in numbers[place:] else kept.pop(number)


@contextmanager
def _processes() -> Iterator[tuple[int, int]]:
    """This process's rank and the number of processes, which torchrun sets."""
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield 0, 1
        return
    distributed.init_process_group("gloo")
    try:
        yield distributed.get_rank(), distributed.get_world_size()
    finally:
        distributed.destroy_process_group()


def _learner(recipe: Recipe, material: Material, rank: int, start: Model | None) -> Learner:
    header = material.header
    torch.manual_seed(recipe.seed)
    torch.set_flush_denormal(True)
    network = TorchNetwork(recipe.network, header.outputs)
    if start:
        if start.header.layers() != header.layers():
            raise SynfaceError("the model to start from has another network than this recipe")
        import_weights(network, start)
    objective = make_objective(header, recipe.schedule)
    return Learner(recipe, network, objective, rank)


def _checkpoint(
    path: Path, identity: dict[str, Any], learner: Learner, done: int, rank: int
) -> None:
    mine = torch.stack(learner.carried)
    carried = [torch.empty_like(mine) for _ in range(identity["processes"])]
    if len(carried) > 1:
        distributed.all_gather(carried, mine)
    if not rank:
        carried[0] = mine
        with replacing(path) as partial, partial.open("wb") as out:
            torch.save({**identity, **learner.state_dict(), "done": done, "carried": carried}, out)


def _resume(path: Path, identity: dict[str, Any], learner: Learner, rank: int) -> int:
    """Load the checkpoint, if there is one, and return the rounds it has done."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        return 0
    try:
        saved = torch.load(path, weights_only=True)
        saved["recipe"] = _with_new_keys(saved["recipe"], identity["recipe"])
        changed = [key for key, value in identity.items() if saved.get(key, value) != value]
    except Exception as error:  # torch raises many kinds
        cause = reason(error).splitlines()[0]
        raise SynfaceError(f"{path} is damaged ({cause}); move it away to start afresh") from None
    if changed:
        raise SynfaceError(
            f"{path} is from a run that differs in its {' and '.join(changed)}; "
            "choose another folder, and --start-from its model to keep what it learnt"
        )
    learner.load_state_dict(saved)
    learner.carried = list(saved["carried"][rank])
    return int(saved["done"])


def _with_new_keys(saved: dict[str, Any], recipe: dict[str, Any]) -> dict[str, Any]:
    """An older checkpoint's recipe. Keys that were added since cannot make it another run."""
    return {
        key: value | saved[key] if isinstance(value, dict) else saved[key]
        for key, value in recipe.items()
    }


def _publish(
    learner: Learner, material: Material, start: Model | None, folder: Path, is_last: bool
) -> None:
    features, targets = material.rows.make(0, _SAMPLE_ROWS)
    sample = features, targets.states[..., 0]
    model = export_model(learner.network, material.header, material.rows.corpus.states, sample)
    if start:
        is_small = len(material.rows.corpus.states) < ENOUGH_FRAMES
        model = inherit(model, start, keeps_tables=is_small)
        if is_last and not is_small:
            held_out = [clip for clips in material.dev.values() for clip in clips]
            model = refit(model, held_out, material.clips)
    save_model(model, folder / "model.synface")
    for name, clips in material.dev.items():
        scores = ", ".join(f"{key} {value:.2f}" for key, value in _score(model, clips).items())
        tqdm.write(f"{name}: {scores}")


def _score(model: Model, clips: list[Clip]) -> dict[str, float]:
    """Scores through the real engine, at the default latency."""
    pipeline = Pipeline(Config(), make_setup(pack_model(model), Config()))
    return score_clips(pipeline, ((clip, read_clip(clip)) for clip in clips))
