"""Trains a speaker detector, with truncated back-propagation through simulated scenes."""

from collections import deque
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor
from torch.nn import functional
from tqdm import tqdm

from synface._support.arrays import Floats
from synface._support.jit import stage
from synface.errors import SynfaceError
from synface.recognition.detector import (
    DELAY,
    DRR,
    DRR_UNIT_DB,
    INPUTS,
    NEAR,
    OUTPUTS,
    Detection,
    Detector,
    DetectorHeader,
    detect_frame,
    pack_detector,
    start_detection,
)
from synface.recognition.features import Features, make_front_end, push_audio
from synface.recognition.speaker_level import SavedLevel, SpeakerLevel, recall
from synface.training.detector.scenes import Scene, Simulator
from synface.training.detector.talkers import QUIET, WORDLESS, WORDS, Talkers
from synface.training.export import export_weights, import_weights
from synface.training.network import TorchNetwork
from synface.training.optimiser import Optimiser
from synface.training.recipe import NetworkShape, Recipe
from synface.training.training_data import RunPaths, load_training_data

# Frames before and after the user's speech in which either answer is right.
_BEFORE = 4
_AFTER = 12
_LEAK_FRAMES = 20  # one wrongly open frame moves the mouth for at least this long
# What it costs to be open in a frame without the user, against 1 for being shut on their speech.
_VOICE_COST = 1.0
_NOISE_COST = 0.6
_QUIET_COST = 0.015
_ASIDE_COST = 0.5  # of being shut on a quiet aside, which is much like another voice
_WORDLESS_COST = 3.5  # of being shut on a laugh or a scream, which are rare and much like a bark
_EARLY_COST = 0.2  # of being shut on speech newer than DELAY, which shorter latencies show


class Example(NamedTuple):
    """A scene as the trainer keeps it. Targets and weights are (frames, OUTPUTS)."""

    features: Features
    remembered: SavedLevel | None
    targets: Floats
    weights: Floats


def train_detector(recipe: Recipe, places: RunPaths, start: Detector | None = None) -> Detector:
    """Train a detector from nothing, or from the weights and the shape of `start`, and return it.

    A round takes `schedule.groups` x `schedule.rows` scenes, of which one in `schedule.passes` is
    new. Raises SynfaceError if the data cannot be read or the training diverges.
    """
    plan = recipe.schedule
    rows = load_training_data(recipe, places).rows
    simulator = Simulator(Talkers(rows.speaker), rows.surroundings, rows.frames)
    torch.manual_seed(recipe.seed)
    torch.set_flush_denormal(True)
    size = start.header if start else recipe.network
    network = TorchNetwork(NetworkShape(size.width, size.blocks, delays=[0]), OUTPUTS, INPUTS)
    if start:
        import_weights(network, start)
    optimiser = Optimiser(network, network.blocks, plan)
    rng = np.random.default_rng(recipe.seed)
    count = plan.groups * plan.rows
    pool: deque[Example] = deque(maxlen=8 * count)
    steps = plan.groups * plan.chunks
    for number in tqdm(range(plan.rounds), unit="round", disable=None):
        for _ in range(max(count // plan.passes, count - len(pool), 1)):
            pool.append(make_example(simulator.simulate(rng)))
        chosen = [pool[n] for n in rng.choice(len(pool), count, replace=False)]
        loss = _learn(network, optimiser, recipe, chosen, number * steps, rng)
        if not np.isfinite(loss):
            raise SynfaceError("training diverged; lower schedule.rate")
        tqdm.write(f"round {number + 1} of {plan.rounds}: loss {loss:.4f}")
    return _exported(network)


def make_example(scene: Scene) -> Example:
    """Compute a scene's features, and what the detector should say after each of its frames."""

    def delayed(values: np.ndarray) -> np.ndarray:
        return np.pad(values, (DELAY, 0))[: len(values)]

    is_user = scene.user != QUIET
    span = _BEFORE + 1 + DELAY + _AFTER
    is_close = ndimage.maximum_filter1d(is_user, span, origin=(span - 1) // 2 - _BEFORE)
    costs = np.select(
        [scene.is_other_voice, scene.is_sudden_noise], [_VOICE_COST, _NOISE_COST], _QUIET_COST
    )
    costs[is_close | scene.is_undecidable] = 0
    # With no level to compare, a steady sound may be a scream. The phone network rejects the rest.
    costs[(np.cumsum(is_user) == 0) & ~scene.is_sudden_noise & ~scene.is_other_voice] = 0
    near_weights = np.select(
        [
            delayed(scene.user == WORDLESS),
            delayed(is_user & scene.is_aside),
            delayed(is_user),
            is_user,
        ],
        [_WORDLESS_COST, _ASIDE_COST, 1, _EARLY_COST],
        costs,
    )
    is_labelled = is_user | ~scene.is_undecidable
    is_talk = (scene.user == WORDS) | (scene.is_other_voice & ~is_close)
    targets = [
        delayed(is_user) | is_user,
        delayed(scene.user == WORDS),
        delayed(scene.drr_db) / DRR_UNIT_DB,
    ]
    weights = [near_weights, 0.25 * is_labelled, 0.12 * delayed(is_talk)]
    return Example(
        push_audio(make_front_end(), scene.audio),
        scene.remembered,
        np.stack(targets, 1, dtype=np.float32),
        np.stack(weights, 1, dtype=np.float32),
    )


def _learn(
    network: TorchNetwork,
    optimiser: Optimiser,
    recipe: Recipe,
    examples: list[Example],
    first_step: int,
    rng: Generator,
) -> float:
    """Take a step for each chunk of each group of examples, and return the mean loss."""
    plan = recipe.schedule
    inputs = torch.from_numpy(_network_inputs(_exported(network), examples))
    targets = torch.from_numpy(np.stack([example.targets for example in examples]))
    weights = torch.from_numpy(np.stack([example.weights for example in examples]))
    states = [network.zero_state(plan.rows) for _ in range(plan.groups)]
    done = [0] * plan.groups
    losses = []
    turns = rng.permutation(np.repeat(range(plan.groups), plan.chunks))
    for step, group in enumerate(turns, first_step):
        rows = slice(group * plan.rows, (group + 1) * plan.rows)
        frames = slice(done[group], done[group] + plan.frames)
        done[group] = frames.stop
        chunk = inputs[rows, frames].transpose(0, 1).contiguous()
        (logits,), states[group] = network(chunk, states[group])
        loss = _loss(logits.transpose(0, 1), targets[rows, frames], weights[rows, frames])
        optimiser.optimise_step(loss, step, plan.rounds * len(turns))
        losses.append(loss.item())
    return float(np.mean(losses))


def _loss(logits: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """Weighted cross-entropy on (rows, frames, OUTPUTS), and again on the worst of each leak."""
    errors = functional.binary_cross_entropy_with_logits(logits, targets, reduction="none")
    errors[..., DRR] = (logits[..., DRR] - targets[..., DRR]) ** 2
    plain = (weights * errors).sum(-1).mean()
    costs = weights[..., NEAR] * (1 - targets[..., NEAR])
    leaks = costs * functional.softplus(logits[..., NEAR])
    return plain + functional.max_pool1d(leaks, _LEAK_FRAMES, _LEAK_FRAMES // 4).mean() / 2


def _network_inputs(detector: Detector, examples: list[Example]) -> Floats:
    """Return (examples, frames, INPUTS), as the engine computes them with this detector.

    The speaker's level follows the detector's own decisions, so it learns to live with its errors.
    """
    packed = pack_detector(detector)
    inputs = np.empty((len(examples), len(examples[0].targets), INPUTS), np.float32)
    for example, out in zip(examples, inputs, strict=True):
        speaker = SpeakerLevel()
        if example.remembered:
            recall(speaker, example.remembered)
        _collect_inputs(start_detection(packed, speaker), *example.features, out)
    return inputs


@stage
def _collect_inputs(
    detection: Detection, features: Floats, levels: Floats, kurtosis: Floats, out: Floats
) -> None:
    for t in range(len(out)):
        detect_frame(detection, features[t], levels[t], kurtosis[t])
        for k in range(INPUTS):
            out[t, k] = detection.batch.features[0, k]


def _exported(network: TorchNetwork) -> Detector:
    header = DetectorHeader(network.shape.width, network.shape.blocks)
    return Detector(header, export_weights(network))
