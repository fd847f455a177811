"""Training examples. A round of rows depends only on the seed, its number and the process."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from synface._support.arrays import Floats, Ints
from synface.recognition.features import FEATURES, make_front_end, push_audio
from synface.training.augment.speaker import Speaker
from synface.training.augment.surroundings import Surroundings
from synface.training.augment.take import Take
from synface.training.corpus import Corpus
from synface.training.recipe import Recipe
from synface.training.targets import Targets, mix_targets


@dataclass
class Rows:
    recipe: Recipe
    corpus: Corpus
    speaker: Speaker
    surroundings: Surroundings
    taught: Targets | None = None  # by the teacher, for each frame of the corpus
    rank: int = 0
    processes: int = 1

    @property
    def frames(self) -> int:
        return self.recipe.schedule.chunks * self.recipe.schedule.frames

    def __getitem__(self, number: int) -> tuple[Floats, Targets]:
        return self.make(number, self.recipe.schedule.groups * self.recipe.schedule.rows)

    def make(self, number: int, count: int) -> tuple[Floats, Targets]:
        """Features (count, frames, FEATURES) and targets (count, frames) of round `number`."""
        features = np.empty((count, self.frames, FEATURES), np.float32)
        labels = np.empty((count, self.frames), np.int16)
        origins = np.empty((count, self.frames), np.int64)
        for row, (take, warp) in enumerate(self.takes(number, count)):
            features[row] = push_audio(make_front_end(warp), take.audio)[0]
            labels[row], origins[row] = take.states, take.origins
        share = self.recipe.schedule.teacher_weight
        return features, mix_targets(labels, origins, self.taught, share)

    def takes(self, number: int, count: int) -> Iterator[tuple[Take, float]]:
        """Each row of round `number` as sound, with the warp of its frequency axis."""
        rng = np.random.default_rng([self.recipe.seed, number, self.rank])
        for start in self._starts((number * self.processes + self.rank) * count, count):
            take = self.surroundings.deliver(self._source(start, rng), rng)
            warped = rng.random() < self.recipe.augment.warp
            yield take, 1 + int(rng.integers(-8, 9)) / 100 if warped else 1.0

    def _starts(self, first: int, count: int) -> Ints:
        """Each epoch cuts the corpus into rows at a new offset, and shuffles them."""
        corpus, total = self.corpus, len(self.corpus.states)
        repeats = [self.recipe.data.repeats.get(source, 1.0) for source in corpus.sources]
        edges = np.append(corpus.starts, total)
        weighted = np.append(0, np.cumsum(np.diff(edges) * repeats))
        slots = max(int(weighted[-1] // self.frames), 1)
        starts = []
        for epoch in range(first // slots, (first + count - 1) // slots + 1):
            rng = np.random.default_rng([self.recipe.seed, epoch])
            places = (rng.permutation(slots) + rng.random()) * self.frames
            starts.append(np.interp(places, weighted, edges).astype(np.int64))
        return np.concatenate(starts)[first % slots :][:count]

    def _source(self, start: int, rng: Generator) -> Take:
        augment, kind = self.recipe.augment, rng.random()
        if kind < augment.noise_only:
            return self.surroundings.alone(self.frames, rng)
        if kind < augment.noise_only + augment.synthetic and augment.formants:
            return self.speaker.vowels(self.frames, rng)
        return self.speaker.speak(start, self.frames, rng)
