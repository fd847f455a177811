"""Who speaks in a row, and how: the first half of augmentation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from synface._support.arrays import Floats, Ints
from synface.audio.samples import to_mono
from synface.phones import SILENCE
from synface.recognition.hmm import middle_state, phone_of
from synface.timebase import HOP
from synface.training.augment import channel, household, humming, voices, vowels, wordless
from synface.training.augment.take import Take, spell
from synface.training.corpus import Corpus
from synface.training.recipe import Augment

HUMMED_PHONE, OPEN_PHONE = "M", "AA"
_GATED = 0.05  # of rows have dead pauses, as from silence suppression
_STEADY_FRAMES = 4  # of a phone's middle state, to hum or laugh with
_OPEN_VOWELS = (OPEN_PHONE, "AE", "AH", "AO", "EH")  # that lend a laugh their throat
_REPLAYED = 0.4  # of the voices without words are recordings, if there are any


def chance(share: float, rng: Generator) -> bool:
    """A share of 0 draws no number, so that a recipe's rows stay the same as keys are added."""
    return share > 0 and rng.random() < share


@dataclass
class Speaker:
    augment: Augment
    corpus: Corpus
    phones: Sequence[str]
    recordings: Sequence[tuple[Floats, str]] = ()  # of voices without words, with their phones

    def speak(self, start: int, frames: int, rng: Generator) -> Take:
        """`frames` of the corpus from frame `start`, in its own voice or another."""
        if chance(self.augment.hummed, rng) and len(self._long_hums):
            return self._hum(frames, rng)
        take = self._changed(start, frames, rng) or self._plain(start, frames, rng)
        if OPEN_PHONE in self.phones and chance(self.augment.wordless, rng):
            take = self._burst_out(take, rng)
        if rng.random() < _GATED:
            spoken = phone_of(take.states) != self.phones.index(SILENCE)
            take = take._replace(audio=take.audio * np.repeat(spoken, HOP))
        return take

    def vowels(self, frames: int, rng: Generator) -> Take:
        """Vowels from the recipe's formants."""
        formants = {self.phones.index(p): hertz for p, hertz in self.augment.formants.items()}
        silence = self.phones.index(SILENCE)
        return vowels.synthesise(frames, formants, self.augment.highest_pitch, silence, rng)

    def cut(self, start: int, frames: int) -> Take:
        """Return `frames` of the corpus from frame `start`, unchanged."""
        origins = np.arange(start, start + frames) % len(self.corpus.states)
        audio = to_mono(np.asarray(self.corpus.audio).reshape(-1, HOP)[origins].ravel())
        return Take(audio, self.corpus.states[origins], origins)

    def _plain(self, start: int, frames: int, rng: Generator) -> Take:
        speed = int(rng.choice([18, 19, 21, 22, 23])) if rng.random() < self.augment.speed else 20
        take = self.cut(start, frames * speed // 20 + 2)
        audio = take.audio if speed == 20 else channel.change_speed(take.audio, speed)
        take = take.retimed(audio, ((np.arange(frames) + 0.5) * speed / 20).astype(int))
        if rng.random() < self.augment.stretched:
            take = vowels.stretch(take, self._held, rng)
        return take.retimed(take.audio, np.arange(frames))

    def _changed(self, start: int, frames: int, rng: Generator) -> Take | None:
        augment, spare = self.augment, 20
        if chance(augment.sung, rng):
            held = [middle_state(phone) for phone in self._held]
            return voices.sing(self.cut(start, frames + spare), frames, held, rng)
        for share, change, tempo in (
            (augment.revoiced, voices.revoice, 1),
            (augment.shifted, voices.shift, 1),
            (augment.whispered, voices.whisper, 1),
            (augment.hurried, voices.hurry, voices.FASTEST),
        ):
            if chance(share, rng):
                return change(self.cut(start, int(frames * tempo) + spare), frames, rng)
        return None

    def _hum(self, frames: int, rng: Generator) -> Take:
        """A tune, or an m that is held in the middle of speech."""
        middle, phone = int(rng.choice(self._long_hums)), self.phones.index(HUMMED_PHONE)
        if rng.random() < 0.6:
            around = self.cut(middle - humming.AROUND, 2 * humming.AROUND).audio
            return humming.hum(around, frames, phone, self.phones.index(SILENCE), rng)
        take = self.cut(middle - int(rng.integers(6, 8 + frames // 3)), frames)
        take = vowels.stretch(take, [phone], rng)
        return take.retimed(take.audio, np.arange(frames))

    def _burst_out(self, speech: Take, rng: Generator) -> Take:
        """Laughs, screams and the like, with pauses and some of the speech between them."""
        frames, rest = len(speech.states), middle_state(self.phones.index(SILENCE))
        level = np.float32(max(2.5 * speech.audio.std(), 1e-3))
        parts, talks = list[Take](), rng.choice([0, 0.4])
        while sum(len(part.states) for part in parts) < frames:
            if rng.random() < talks:
                chosen = np.arange(rng.integers(60, 200)) + rng.integers(frames // 2)
                chosen = chosen[chosen < frames]
                parts.append(speech.retimed(speech.audio.reshape(-1, HOP)[chosen].ravel(), chosen))
            pause = max(int(rng.integers(-20, 70)), 0)
            (audio, is_open), phone = self._outburst(rng)
            states = spell(np.pad(is_open, (pause, 0)), self.phones.index(phone), rest)
            gain = level * np.float32(10 ** (rng.uniform(-5, 10) / 20))
            parts.append(Take.made_up(np.pad(audio * gain, (pause * HOP, 0)), states))
        take = Take(*(np.concatenate(part) for part in zip(*parts, strict=True)))
        floor = household.room_tone(frames * HOP, rng)
        return take.retimed(take.audio[: len(floor)] + level * floor, np.arange(frames))

    def _outburst(self, rng: Generator) -> tuple[wordless.Outburst, str]:
        if self.recordings and rng.random() < _REPLAYED:
            # A long recording counts for more than a short one, but does not drown it.
            weights = np.array([len(audio) for audio, _ in self.recordings]) ** 0.7
            audio, phone = self.recordings[rng.choice(len(weights), p=weights / weights.sum())]
            return wordless.replay(audio, phone == OPEN_PHONE, rng), phone
        if not len(self._open_vowels) or rng.random() < 0.3:
            return wordless.synthesise(None, rng), OPEN_PHONE
        middles = self._open_vowels[rng.integers(len(self._open_vowels)) :][: rng.integers(2, 12)]
        if rng.random() < 0.6:
            return wordless.synthesise(self.cut(middles[0] - 2, 4).audio, rng), OPEN_PHONE
        reach = int(rng.integers(5, 9))
        vowels = [self.cut(middle - reach, 2 * reach).audio for middle in middles]
        return wordless.chuckle(vowels, rng), OPEN_PHONE

    @cached_property
    def _held(self) -> list[int]:
        return [self.phones.index(phone) for phone in self.augment.held_vowels]

    @cached_property
    def _long_hums(self) -> Ints:
        return self._steadiest([HUMMED_PHONE])

    @cached_property
    def _open_vowels(self) -> Ints:
        return self._steadiest([phone for phone in _OPEN_VOWELS if phone in self.phones])

    def _steadiest(self, phones: Sequence[str]) -> Ints:
        """The frames in the middle of the corpus's steadiest such phones."""
        steady = np.isin(self.corpus.states, [middle_state(self.phones.index(p)) for p in phones])
        starts, ends = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2).T
        return ((starts + ends) // 2)[ends - starts >= _STEADY_FRAMES]
