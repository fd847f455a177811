"""Cuts the corpus into training examples, augments them, and computes their features and targets.

A batch depends only on the seed, its number and the process. So batches can be drawn ahead in
worker processes, and a resumed run sees the same ones. The training device finishes each one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from synface._support.arrays import Doubles, Ints
from synface.training.augment.mixing import Mix, MixBatch, render, render_one, stack_mixes
from synface.training.augment.speaker import Speaker
from synface.training.augment.surroundings import Surroundings
from synface.training.augment.take import Take
from synface.training.corpus import Corpus
from synface.training.features import batch_features
from synface.training.recipe import Recipe
from synface.training.targets import Targets, mix_targets

_MAX_WARP_PERCENT = 8


class Examples(NamedTuple):
    """Examples that are ready to train on.

    Attributes:
        features: Shaped (examples, frames, FEATURES).
        states: Those of `Targets`, shaped (examples, frames, entries).
        weights: The same for its weights.
    """

    features: Tensor
    states: Tensor
    weights: Tensor


class DrawnBatch(NamedTuple):
    """Examples as a worker makes them: unmixed, each with its frequency warp and targets."""

    mixes: MixBatch
    warps: list[float]
    states: Tensor
    weights: Tensor

    def finish(self, device: torch.device) -> Examples:
        """Mix the audio and compute its features, on the device."""
        features = batch_features(render(self.mixes, device), self.warps)
        return Examples(features, self.states.to(device), self.weights.to(device))


@dataclass
class ExampleMaker:
    """Makes any examples of a run. As a torch dataset, its items are batches of `schedule.rows`.

    Attributes:
        recipe: Gives the seed, the sizes, and the probabilities of augmentation.
        corpus: The speech to cut examples from.
        speaker: Makes each example's clean voice.
        surroundings: Adds the room, the noise and the channel.
        soft_targets: The teacher's targets for each frame of the corpus, if they are used.
        rank: This process's number, from 0.
        processes: How many processes share out each epoch.
    """

    recipe: Recipe
    corpus: Corpus
    speaker: Speaker
    surroundings: Surroundings
    soft_targets: Targets | None = None
    rank: int = 0
    processes: int = 1

    @property
    def frames(self) -> int:
        """The length of an example."""
        return self.recipe.schedule.chunks * self.recipe.schedule.frames

    def __getitem__(self, number: int) -> DrawnBatch:
        return self.draw(number, self.recipe.schedule.rows)

    def draw(self, number: int, count: int) -> DrawnBatch:
        """Return the batch with this number, if all batches have `count` examples."""
        takes, mixes, warps = zip(*self._draw_each(number, count), strict=True)
        labels = np.stack([take.states for take in takes], dtype=np.int16)
        origins = np.stack([take.origins for take in takes])
        weight = self.recipe.schedule.teacher_weight
        targets = mix_targets(labels, origins, self.soft_targets, weight)
        return DrawnBatch(stack_mixes(mixes), list(warps), *map(torch.from_numpy, targets))

    def takes(self, count: int) -> Iterator[Take]:
        """Yield the first examples one by one, as audio."""
        for take, mix, _ in self._draw_each(0, count):
            yield take._replace(audio=render_one(mix))

    def _draw_each(self, number: int, count: int) -> Iterator[tuple[Take, Mix, float]]:
        """Yield each example's labels, its mix, and a factor to warp its frequency axis by."""
        rng = np.random.default_rng([self.recipe.seed, number, self.rank])
        first_example = (number * self.processes + self.rank) * count
        for start in self._start_frames(first_example, count):
            take, mix = self.surroundings.draw_mix(self._clean_take(start, rng), rng)
            warp = 1.0
            if rng.random() < self.recipe.augment.warp:
                warp += int(rng.integers(-_MAX_WARP_PERCENT, _MAX_WARP_PERCENT + 1)) / 100
            yield take, mix, warp

    @cached_property
    def _timeline(self) -> tuple[Ints, Doubles]:
        """The clips' edges in frames, and the same with each stretched by its `data.repeats`."""
        corpus = self.corpus
        repeats = [self.recipe.data.repeats.get(source, 1.0) for source in corpus.sources]
        edges = np.append(corpus.starts, len(corpus.states))
        return edges, np.append(0, np.cumsum(np.diff(edges) * repeats))

    def _start_frames(self, first_example: int, count: int) -> Ints:
        """Return where in the corpus each of `count` examples starts, counting through all epochs.

        Each epoch cuts the stretched timeline into examples at a new offset, and shuffles them.
        """
        edges, stretched_edges = self._timeline
        per_epoch = max(int(stretched_edges[-1] // self.frames), 1)
        epochs, places = np.divmod(first_example + np.arange(count), per_epoch)
        cuts = np.empty(count)
        for epoch in np.unique(epochs):
            rng = np.random.default_rng([self.recipe.seed, epoch])
            chosen = epochs == epoch
            cuts[chosen] = rng.permutation(per_epoch)[places[chosen]] + rng.random()
        return np.interp(cuts * self.frames, stretched_edges, edges).astype(np.int64)

    def _clean_take(self, start: int, rng: Generator) -> Take:
        """Return speech from frame `start`, or sometimes only noise or synthetic vowels."""
        augment = self.recipe.augment
        draw = rng.random()
        if draw < augment.noise_only:
            return self.surroundings.noise_only(self.frames, rng)
        if draw < augment.noise_only + augment.synthetic and augment.formants:
            return self.speaker.vowels(self.frames, rng)
        return self.speaker.speak(start, self.frames, rng)
