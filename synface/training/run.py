"""Runs the training of a live model, from a recipe to a model file with dev scores."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from torch import distributed
from torch.utils.data import DataLoader, Dataset
from tqdm import tqdm

from synface.errors import SynfaceError
from synface.evaluation.manifest import Clip, read_clip
from synface.evaluation.scoring import score_clips
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline, make_setup
from synface.recognition.model import Model, ModelHeader, load_model, save_model
from synface.recognition.setup import pack_model
from synface.training.checkpoint import Checkpoint
from synface.training.examples import ExampleMaker
from synface.training.export import MIN_FRAMES_FOR_TABLES, export_model, import_weights
from synface.training.loss import make_objective
from synface.training.network import TorchNetwork
from synface.training.recipe import Recipe
from synface.training.refitting import inherit, refit
from synface.training.trainer import Trainer
from synface.training.training_data import RunPaths, TrainingData, load_training_data

MODEL_FILE = "model.synface"
_CHECKPOINT_FILE = "checkpoint.pt"
_REUSE_INTERVAL_ROUNDS = 6  # until the same examples come again, if there are several passes
_SIMILARITY_EXAMPLES = 128  # that the similarity table is measured on
_LOSS_WINDOW_STEPS = 50  # that the progress bar's loss is averaged over


def train(
    recipe: Recipe,
    paths: RunPaths,
    folder: Path,
    *,
    start_from: Path | None = None,
    workers: int = 0,
    stop_after: int | None = None,
) -> None:
    """Train a model, and print its losses and dev scores. Under torchrun, all processes call this.

    Args:
        recipe: What to train.
        paths: Where the data and the cache are.
        folder: Gets the model and the checkpoint. If it has a checkpoint, the run resumes from it.
        start_from: A model whose weights to start from, in place of random ones.
        workers: The processes that make examples ahead. With 0, they are made between rounds.
        stop_after: The most rounds to train in this call. The schedule stays that of the whole run.

    Raises:
        SynfaceError: The data, `start_from` or the checkpoint does not fit the recipe, or the
            training diverges.
    """
    schedule = recipe.schedule
    with _process_group() as (rank, processes):
        is_main = rank == 0
        if not is_main:
            distributed.barrier()  # wait while the main process fills the cache
        initial_model = load_model(start_from) if start_from else None
        data = load_training_data(recipe, paths, initial_model, rank, processes)
        if is_main and processes > 1:
            distributed.barrier()

        trainer = _make_trainer(recipe, data.header, rank, initial_model)
        checkpoint = Checkpoint(folder / _CHECKPOINT_FILE, data.rows, data.header.phones)
        first = checkpoint.restore(trainer)
        end = min(schedule.rounds, first + stop_after) if stop_after else schedule.rounds
        if is_main and first == schedule.rounds:
            print(f"all {first} rounds were done already; to train on, --start-from its model")

        rounds = _load_rounds(data.rows, range(first, end), workers)
        steps_per_round = schedule.groups * schedule.chunks
        with tqdm(
            total=schedule.rounds * steps_per_round,
            initial=first * steps_per_round,
            unit="step",
            disable=None if is_main else True,  # None shows it only on a terminal
        ) as bar:
            for number, (features, targets) in enumerate(rounds, first):
                loss = _run_steps(trainer.train_round(number, features, targets), bar)
                done = number + 1
                checkpoint.save(trainer, done)
                if is_main:
                    bar.write(f"round {done} of {schedule.rounds}: loss {loss:.3f}")
                    if done % schedule.score_every == 0 and done < end:
                        _save_and_score(trainer.network, data, initial_model, folder, is_last=False)
        if is_main:
            _save_and_score(trainer.network, data, initial_model, folder, is_last=True)
            print(f"wrote {folder / MODEL_FILE}")


@contextmanager
def _process_group() -> Iterator[tuple[int, int]]:
    """Join the processes that torchrun started, if any. Yield our rank and their number."""
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield 0, 1
        return
    distributed.init_process_group("gloo")
    try:
        yield distributed.get_rank(), distributed.get_world_size()
    finally:
        distributed.destroy_process_group()


def _make_trainer(
    recipe: Recipe, header: ModelHeader, rank: int, initial_model: Model | None
) -> Trainer:
    torch.manual_seed(recipe.seed)
    torch.set_flush_denormal(True)
    network = TorchNetwork(recipe.network, header.outputs)
    if initial_model:
        if initial_model.header.layers() != header.layers():
            raise SynfaceError("the model to start from has another network than this recipe")
        import_weights(network, initial_model)
    return Trainer(recipe, network, make_objective(header, recipe.schedule), rank)


def _load_rounds(examples: ExampleMaker, rounds: range, workers: int) -> Iterator[Any]:
    """Yield the features and the targets of each round, as tensors.

    With several passes, a set of examples is made once and kept until its last use. Two passes use
    the sets 0 to 5, 0 to 5 again, 6 to 11, and so on.
    """
    cycle_rounds = _REUSE_INTERVAL_ROUNDS * examples.recipe.schedule.passes
    set_numbers = [
        number // cycle_rounds * _REUSE_INTERVAL_ROUNDS + number % _REUSE_INTERVAL_ROUNDS
        for number in rounds
    ]
    loader = DataLoader(
        cast(Dataset[Any], examples),
        batch_size=None,
        sampler=list(dict.fromkeys(set_numbers)),  # each once, in the order of first use
        num_workers=workers,
        prefetch_factor=1 if workers else None,
    )
    new_sets = iter(loader)
    kept_sets = {}
    for index, number in enumerate(set_numbers):
        if number not in kept_sets:
            kept_sets[number] = next(new_sets)
        is_used_again = number in set_numbers[index + 1 :]
        yield kept_sets[number] if is_used_again else kept_sets.pop(number)


def _run_steps(step_losses: Iterator[float], bar: tqdm) -> float:
    """Run a round's steps while showing their progress, and return their mean loss."""
    losses = []
    for loss in step_losses:
        losses.append(loss)
        bar.set_postfix(loss=f"{np.mean(losses[-_LOSS_WINDOW_STEPS:]):.3f}", refresh=False)
        bar.update()
    if not np.isfinite(losses).all():
        raise SynfaceError("training diverged; lower schedule.rate")
    return float(np.mean(losses))


def _save_and_score(
    network: TorchNetwork,
    data: TrainingData,
    initial_model: Model | None,
    folder: Path,
    is_last: bool,
) -> None:
    """Write the model file, and print its scores on each dev set.

    Only the last model of a call has its calibration and penalties fitted again.
    """
    corpus_states = data.rows.corpus.states
    features, targets = data.rows.make(0, _SIMILARITY_EXAMPLES)
    labels = targets.states[..., 0]
    model = export_model(network, data.header, corpus_states, features, labels)
    if initial_model:
        is_small_corpus = len(corpus_states) < MIN_FRAMES_FOR_TABLES
        model = inherit(model, initial_model, keep_tables=is_small_corpus)
        if is_last and not is_small_corpus:
            dev_clips = [clip for clips in data.dev_clips.values() for clip in clips]
            model = refit(model, dev_clips, data.train_clips)
    save_model(model, folder / MODEL_FILE)
    for name, clips in data.dev_clips.items():
        scores = ", ".join(f"{key} {value:.2f}" for key, value in _score(model, clips).items())
        tqdm.write(f"{name}: {scores}")


def _score(model: Model, clips: list[Clip]) -> dict[str, float]:
    """Score a model through the real engine, at the default latency."""
    pipeline = Pipeline(Config(), make_setup(pack_model(model), Config()))
    return score_clips(pipeline, ((clip, read_clip(clip)) for clip in clips))
