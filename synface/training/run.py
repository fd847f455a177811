"""Runs the training of a live model, from a recipe to a model file with dev scores."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor, distributed
from tqdm import tqdm

from synface.errors import SynfaceError
from synface.evaluation.manifest import Clip, read_clip
from synface.evaluation.scoring import score_clips
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline, make_setup
from synface.recognition.model import Model, ModelHeader, load_model, save_model
from synface.recognition.setup import pack_model
from synface.training.checkpoint import Checkpoint
from synface.training.devices import choose_device, default_workers, process_group
from synface.training.export import MIN_FRAMES_FOR_TABLES, export_model, import_weights
from synface.training.finishing import finish, inherit, refit
from synface.training.loss import Objective
from synface.training.network import TorchNetwork
from synface.training.recipe import Recipe
from synface.training.rounds import load_rounds
from synface.training.trainer import Trainer
from synface.training.training_data import RunPaths, TrainingData, load_training_data

MODEL_FILE = "model.synface"
_CHECKPOINT_FILE = "checkpoint.pt"
_SIMILARITY_EXAMPLES = 128  # that the similarity table is measured on


def train(
    recipe: Recipe,
    paths: RunPaths,
    folder: Path,
    *,
    start_from: Path | None = None,
    device: str | None = None,
    workers: int | None = None,
    stop_after: int | None = None,
) -> None:
    """Train a model, and print its losses and dev scores. Under torchrun, all processes call this.

    Args:
        recipe: What to train.
        paths: Where the data and the cache are.
        folder: Gets the model and the checkpoint. If it has a checkpoint, the run resumes from it.
        start_from: A model whose weights to start from, in place of random ones.
        device: Where to train, as for `choose_device`.
        workers: The processes that make examples ahead. With 0, they are made between rounds, which
            is the default on a CPU.
        stop_after: The most rounds to train in this call. The schedule stays that of the whole run.

    Raises:
        SynfaceError: The data, `start_from` or the checkpoint does not fit the recipe, there is no
            such device, or the training diverges.
    """
    chosen_device = choose_device(device)
    initial_model = load_model(start_from) if start_from else None
    with process_group(chosen_device) as (rank, processes):
        recipe = replace(recipe, schedule=recipe.schedule.shared_by(processes))
        schedule = recipe.schedule
        is_main = rank == 0
        if not is_main:
            distributed.barrier()  # wait while the main process fills the cache
        data = load_training_data(recipe, paths, initial_model, rank, processes)
        if is_main and processes > 1:
            distributed.barrier()

        trainer = make_trainer(recipe, data.header, chosen_device, rank, initial_model)
        checkpoint = Checkpoint(folder / _CHECKPOINT_FILE, data.rows, data.header.phones)
        first = checkpoint.restore(trainer)
        end = min(schedule.rounds, first + stop_after) if stop_after else schedule.rounds
        if is_main and first == schedule.rounds:
            print(f"all {first} rounds were done already; to train on, --start-from its model")
        elif is_main:
            hours = (end - first) * processes * schedule.round_hours
            print(f"training on {hours:,.2f} hours of audio, on {chosen_device}")

        workers = default_workers(chosen_device) if workers is None else workers
        rounds = load_rounds(data.rows, range(first, end), workers, chosen_device)
        steps_per_round = schedule.groups * schedule.chunks
        with tqdm(
            total=schedule.rounds * steps_per_round,
            initial=first * steps_per_round,
            unit="step",
            disable=None if is_main else True,  # None shows it only on a terminal
        ) as bar:
            for number, groups in enumerate(rounds, first):
                loss = _run_steps(trainer.train_round(number, groups), bar)
                done = number + 1
                checkpoint.save(trainer, done)
                if is_main:
                    bar.write(f"round {done} of {schedule.rounds}: loss {loss:.3f}")
                    if done % schedule.score_every == 0 and done < end:
                        _save_and_score(_export(trainer, data, initial_model), data, folder)
    if is_main:
        model = _export(trainer, data, initial_model)
        if recipe.finish and end == schedule.rounds:
            model = finish(model, data)
        elif initial_model and not _is_small(data):
            model = refit(model, data)
        _save_and_score(model, data, folder)
        print(f"wrote {folder / MODEL_FILE}")


def make_trainer(
    recipe: Recipe,
    header: ModelHeader,
    device: torch.device,
    rank: int = 0,
    initial_model: Model | None = None,
) -> Trainer:
    """Return a trainer for a new network on the device, with random weights or a model's.

    Raises:
        SynfaceError: That model has another network than the header.
    """
    torch.manual_seed(recipe.seed)
    torch.set_flush_denormal(True)
    network = TorchNetwork(recipe.network, header.outputs)
    if initial_model:
        if initial_model.header.layers() != header.layers():
            raise SynfaceError("the model to start from has another network than this recipe")
        import_weights(network, initial_model)
    return Trainer(recipe, network.to(device), Objective(header, recipe.schedule), rank)


def _run_steps(step_losses: Iterator[Tensor], bar: tqdm) -> float:
    """Run a round's steps while showing their progress, and return their mean loss."""
    losses = []
    for loss in step_losses:  # reading each one would make the CPU wait for a GPU
        losses.append(loss)
        bar.update()
    mean = torch.stack(losses).mean()
    if not mean.isfinite():
        raise SynfaceError("training diverged; lower schedule.rate")
    return mean.item()


def _is_small(data: TrainingData) -> bool:
    return len(data.rows.corpus.states) < MIN_FRAMES_FOR_TABLES


def _export(trainer: Trainer, data: TrainingData, initial_model: Model | None) -> Model:
    """Return the model as it is now, with the fitted parts of the one that it started from."""
    examples = data.rows.draw(0, _SIMILARITY_EXAMPLES).finish(torch.device("cpu"))
    states = data.rows.corpus.sample_states()
    model = export_model(trainer.result(), data.header, states, examples)
    return inherit(model, initial_model, keep_tables=_is_small(data)) if initial_model else model


def _save_and_score(model: Model, data: TrainingData, folder: Path) -> None:
    """Write the model file, and print its scores on each dev set."""
    save_model(model, folder / MODEL_FILE)
    for name, clips in data.dev_clips.items():
        scores = ", ".join(f"{key} {value:.2f}" for key, value in _score(model, clips).items())
        tqdm.write(f"{name}: {scores}")


def _score(model: Model, clips: list[Clip]) -> dict[str, float]:
    """Score a model through the real engine, at the default latency."""
    pipeline = Pipeline(Config(), make_setup(pack_model(model), Config()))
    return score_clips(pipeline, ((clip, read_clip(clip)) for clip in clips))
