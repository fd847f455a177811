"""Cuts the corpus into training examples, augments them, and computes their features and targets.

A round's examples depend only on the seed, the round's number and the process. So they can be made
ahead in worker processes, and a resumed run sees the same ones.
"""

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

_MAX_WARP_PERCENT = 8


@dataclass
class ExampleMaker:
    """Makes the examples of any round. As a torch dataset, its items are whole rounds.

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

    def __getitem__(self, round_number: int) -> tuple[Floats, Targets]:
        return self.make(round_number, self.recipe.schedule.groups * self.recipe.schedule.rows)

    def make(self, round_number: int, count: int) -> tuple[Floats, Targets]:
        """Return a round's features (count, frames, FEATURES), and targets for each frame."""
        features = np.empty((count, self.frames, FEATURES), np.float32)
        labels = np.empty((count, self.frames), np.int16)
        origins = np.empty((count, self.frames), np.int64)
        for index, (take, warp) in enumerate(self.takes(round_number, count)):
            features[index] = push_audio(make_front_end(warp), take.audio)[0]
            labels[index] = take.states
            origins[index] = take.origins
        teacher_weight = self.recipe.schedule.teacher_weight
        return features, mix_targets(labels, origins, self.soft_targets, teacher_weight)

    def takes(self, round_number: int, count: int) -> Iterator[tuple[Take, float]]:
        """Yield a round's examples as audio, each with a factor to warp its frequency axis by."""
        rng = np.random.default_rng([self.recipe.seed, round_number, self.rank])
        first_example = (round_number * self.processes + self.rank) * count
        for start in self._start_frames(first_example, count):
            take = self.surroundings.apply(self._clean_take(start, rng), rng)
            warp = 1.0
            if rng.random() < self.recipe.augment.warp:
                warp += int(rng.integers(-_MAX_WARP_PERCENT, _MAX_WARP_PERCENT + 1)) / 100
            yield take, warp

    def _start_frames(self, first_example: int, count: int) -> Ints:
        """Return where in the corpus each of `count` examples starts, counting through all epochs.

        Each epoch cuts the corpus into examples at a new offset, and shuffles them. The cuts are
        evenly spaced on a timeline where each clip is stretched by its source's `data.repeats`.
        """
        corpus = self.corpus
        repeats = [self.recipe.data.repeats.get(source, 1.0) for source in corpus.sources]
        edges = np.append(corpus.starts, len(corpus.states))
        stretched_edges = np.append(0, np.cumsum(np.diff(edges) * repeats))
        per_epoch = max(int(stretched_edges[-1] // self.frames), 1)
        first_epoch, skipped = divmod(first_example, per_epoch)
        last_epoch = (first_example + count - 1) // per_epoch
        starts = []
        for epoch in range(first_epoch, last_epoch + 1):
            rng = np.random.default_rng([self.recipe.seed, epoch])
            cuts = (rng.permutation(per_epoch) + rng.random()) * self.frames
            starts.append(np.interp(cuts, stretched_edges, edges).astype(np.int64))
        return np.concatenate(starts)[skipped : skipped + count]

    def _clean_take(self, start: int, rng: Generator) -> Take:
        """Return speech from frame `start`, or sometimes only noise or synthetic vowels."""
        augment = self.recipe.augment
        draw = rng.random()
        if draw < augment.noise_only:
            return self.surroundings.noise_only(self.frames, rng)
        if draw < augment.noise_only + augment.synthetic and augment.formants:
            return self.speaker.vowels(self.frames, rng)
        return self.speaker.speak(start, self.frames, rng)
