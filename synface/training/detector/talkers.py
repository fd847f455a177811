"""The corpus's speakers as talkers in a scene, each saying one utterance after another."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from synface._support.arrays import Floats, Shorts
from synface.phones import SILENCE
from synface.recognition.hmm import phone_of
from synface.timebase import HOP
from synface.training.augment.speaker import Speaker
from synface.training.augment.take import NO_ORIGIN, Take

QUIET, WORDS, WORDLESS = range(3)  # what a talker is doing in a frame
_ANONYMOUS = ("", "unknown")  # speaker ids that stand for many people
_SHORTEST_CHANGED = 200  # frames that the changes of voice need to work on


class Utterance(NamedTuple):
    """Audio whose sounding frames have unit power, and what the talker does in each frame."""

    audio: Floats
    labels: Shorts


class Talkers:
    """Draws talkers from a corpus. A talker is the list of one speaker's clips, by number."""

    def __init__(self, speaker: Speaker) -> None:
        corpus = speaker.corpus
        self._edges = np.append(corpus.starts, len(corpus.states))
        self._silence = speaker.phones.index(SILENCE)
        self._speaker = speaker
        self._changed = replace(speaker, augment=replace(speaker.augment, wordless=0))
        self._wordless = replace(speaker, augment=replace(speaker.augment, wordless=1))
        by_speaker: dict[str | int, list[int]] = defaultdict(list)
        for clip, name in enumerate(corpus.speakers):
            by_speaker[clip if name in _ANONYMOUS else name].append(clip)
        self._talkers = list(by_speaker.values())
        lengths = np.diff(self._edges)
        weights = np.array([lengths[clips].sum() for clips in self._talkers]) ** 0.9
        self._chances = weights / weights.sum()

    def draw(self, rng: Generator) -> list[int]:
        """Choose a talker."""
        return self._talkers[rng.choice(len(self._talkers), p=self._chances)]

    def say(self, talker: list[int], rng: Generator) -> Utterance:
        """Return up to about 10 s of one of the talker's clips, from a pause to a pause."""
        return self._labelled(self._speaker.cut(*self._span(talker, rng)))

    def perform(self, talker: list[int], rng: Generator) -> Utterance:
        """Return an utterance in a changed voice: sung, whispered, hummed, high, low or fast."""
        start, frames = self._span(talker, rng)
        frames = max(frames, _SHORTEST_CHANGED)
        if self._speaker.augment.formants and rng.random() < 0.1:
            return self._labelled(self._speaker.vowels(frames, rng))
        return self._labelled(self._changed.speak(start, frames, rng))

    def burst_out(self, talker: list[int], rng: Generator) -> Utterance:
        """Return a few seconds of laughing, screaming, coughing or the like."""
        start = self._span(talker, rng)[0]
        take = self._wordless.speak(start, int(rng.integers(_SHORTEST_CHANGED, 450)), rng)
        utterance = self._labelled(take)
        utterance.labels[(utterance.labels == WORDS) & (take.origins == NO_ORIGIN)] = WORDLESS
        return utterance

    def _span(self, talker: list[int], rng: Generator) -> tuple[int, int]:
        """Choose the first frame and the length of an utterance."""
        clip = talker[rng.integers(len(talker))]
        first, end = self._edges[clip : clip + 2]
        is_pause = phone_of(self._speaker.corpus.states[first:end]) == self._silence
        places = np.concatenate([[0], np.flatnonzero(is_pause), [end - first]])
        starts = places[places <= max(end - first - 150, 0)]
        start = rng.choice(starts) if rng.random() < 0.6 else 0
        stop = places[places >= min(start + rng.integers(60, 900), end - first)][0]
        return int(first + start), int(stop - start)

    def _labelled(self, take: Take) -> Utterance:
        is_sounding = phone_of(take.states) != self._silence
        sounding = take.audio.reshape(-1, HOP)[is_sounding]
        gain = 1 / max(sounding.std(), 1e-4) if len(sounding) else 1.0
        labels = np.where(is_sounding, WORDS, QUIET).astype(np.int16)
        return Utterance(take.audio * np.float32(gain), labels)
