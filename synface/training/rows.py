"""Training examples. A round of rows depends only on the seed, its number and the process."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from synface.arrays import Floats, Ints, Shorts
from synface.phones import SILENCE
from synface.recognition.features import FEATURES, make_front_end, push_audio
from synface.recognition.samples import to_mono
from synface.timebase import HOP
from synface.training import channel, vowels
from synface.training.corpus import Corpus
from synface.training.recipe import Recipe

_MUTED = 0.04  # of rows have a stretch muted, even in mid-word
_GATED = 0.05  # of rows have dead pauses, as from a noise gate or silence suppression


@dataclass
class Rows:
    recipe: Recipe
    corpus: Corpus
    phones: Sequence[str]
    noises: Sequence[Floats]
    rooms: Sequence[Floats]
    rank: int = 0
    processes: int = 1

    @property
    def frames(self) -> int:
        return self.recipe.schedule.chunks * self.recipe.schedule.frames

    def __getitem__(self, number: int) -> tuple[Floats, Shorts]:
        return self.make(number, self.recipe.schedule.groups * self.recipe.schedule.rows)

    def make(self, number: int, count: int) -> tuple[Floats, Shorts]:
        """Features (count, frames, FEATURES) and states (count, frames) of round `number`."""
        rng = np.random.default_rng([self.recipe.seed, number, self.rank])
        features = np.empty((count, self.frames, FEATURES), np.float32)
        states = np.empty((count, self.frames), np.int16)
        first = (number * self.processes + self.rank) * count
        for row, start in enumerate(self._starts(first, count)):
            audio, states[row] = self._row(start, rng)
            warped = rng.random() < self.recipe.augment.warp
            warp = 1 + int(rng.integers(-8, 9)) / 100 if warped else 1.0
            features[row] = push_audio(make_front_end(warp), audio)[0]
        return features, states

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

    def _row(self, start: int, rng: Generator) -> tuple[Floats, Shorts]:
        augment, silence = self.recipe.augment, self.phones.index(SILENCE)
        kind = rng.random()
        if kind < augment.noise_only:
            audio = channel.background(self.frames * HOP, self.noises, rng) * np.float32(0.05)
            states = np.full(self.frames, 3 * silence + 1, np.int16)
            if rng.random() < 0.2:  # a muted start, or a muted row
                audio[: rng.integers(len(audio) * 3 // 2)] = 0
        elif kind < augment.noise_only + augment.synthetic and augment.formants:
            formants = {self.phones.index(p): hertz for p, hertz in augment.formants.items()}
            audio, states = vowels.synthesise(self.frames, formants, silence, rng)
        else:
            audio, states = self._speech(start, rng)
        audio = self._distort(audio, rng)
        if rng.random() < _MUTED:
            start = int(rng.integers(self.frames))
            end = start + int(rng.integers(15, 100))
            audio[start * HOP : end * HOP], states[start:end] = 0, 3 * silence + 1
        return audio, states

    def _speech(self, start: int, rng: Generator) -> tuple[Floats, Shorts]:
        augment, corpus = self.recipe.augment, self.corpus
        speed = int(rng.choice([18, 19, 21, 22, 23])) if rng.random() < augment.speed else 20
        frames = np.arange(start, start + self.frames * speed // 20 + 2) % len(corpus.states)
        audio = to_mono(np.asarray(corpus.audio).reshape(-1, HOP)[frames].ravel())
        states = corpus.states[frames][((np.arange(self.frames) + 0.5) * speed / 20).astype(int)]
        if speed != 20:
            audio = channel.change_speed(audio, speed)
        if rng.random() < augment.stretched:
            held = [self.phones.index(phone) for phone in augment.held_vowels]
            audio, states = vowels.stretch(audio, states, held, rng)
        audio, states = audio[: self.frames * HOP], states[: self.frames]
        if rng.random() < _GATED:
            audio = audio * np.repeat(states // 3 != self.phones.index(SILENCE), HOP)
        return audio, states

    def _background(self, length: int, rng: Generator) -> Floats:
        """Noise at unit power, which may be a crowd of the corpus's own speakers."""
        noise, share = channel.background(length, self.noises, rng), self.recipe.augment.babble
        if share and rng.random() < share:
            speech, noise = np.asarray(self.corpus.audio), noise * np.float32(rng.uniform(0, 2))
            for start in rng.integers(len(speech), size=rng.integers(3, 9)):
                voice = to_mono(np.resize(speech[start : start + length], length))
                noise += voice / (voice.std() + np.float32(1e-4))
            noise /= noise.std() + np.float32(1e-5)
        return noise

    def _distort(self, audio: Floats, rng: Generator) -> Floats:
        augment = self.recipe.augment
        if rng.random() < augment.room:
            audio = channel.reverberate(audio, self.rooms, rng)
        if rng.random() < augment.noise:
            level = audio.std() * np.float32(10 ** (-rng.uniform(3, 30) / 20))
            audio = audio + level * self._background(len(audio), rng)
        if rng.random() < augment.equaliser:
            audio = channel.equalise(audio, rng)
        by_phone = rng.random() < augment.telephone
        quiet = rng.random() < (0.05 if by_phone else 0.2)
        decibels = rng.uniform(-62, -35) if quiet else rng.uniform(-35, -16)
        audio = audio * np.float32(10 ** (decibels / 20) / (audio.std() + 1e-6))
        if rng.random() < augment.clipping:
            audio = audio * np.float32(rng.uniform(1, 8) / (np.abs(audio).max() + 1e-6))
        audio = np.clip(audio, -1, 1)
        if by_phone:
            lossy = rng.random() < augment.packet_loss
            return channel.telephone(audio, rng.uniform(0.02, 0.1) * lossy, rng)
        return (np.round(audio * 32768) / 32768).astype(np.float32) if rng.random() < 0.5 else audio
