"""The first half of augmentation: chooses who speaks in an example, and how."""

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
from synface.training.augment import household, humming, voices, vowels, wordless
from synface.training.augment.channel import NORMAL_SPEED, change_speed
from synface.training.augment.draws import chance
from synface.training.augment.dsp import db_to_gain
from synface.training.augment.take import Take, label_sounding_frames
from synface.training.corpus import Corpus
from synface.training.recipe import Augment

HUMMED_PHONE = "M"
OPEN_PHONE = "AA"  # the label of synthetic laughs, screams and the like
_OPEN_VOWELS = (OPEN_PHONE, "AE", "AH", "AO", "EH")  # real ones give a laugh its formants
_MIN_STEADY_FRAMES = 4  # in a phone's middle state, for it to be hummed or laughed with
_STEADY_HOURS = 4  # of the corpus, in which such phones are looked for
_SPARE_FRAMES = 20  # of extra speech, for a change of voice to read ahead into
_PERTURBED_SPEEDS = (18, 19, 21, 22, 23)  # in twentieths: 0.9 to 1.15
_ZEROED_PAUSES_SHARE = 0.05  # of examples have digital silence in their pauses, as from a call
_RECORDED_OUTBURST_SHARE = 0.4  # of outbursts are real recordings, if there are any


@dataclass
class Speaker:
    """Makes clean takes of a voice: the corpus's speech, changed or not, or synthetic sounds.

    Attributes:
        augment: The probability of each change.
        corpus: The speech to draw on.
        phones: The model's phones, in the order of their HMM states.
        wordless_recordings: Real laughs, screams and the like, each with the phone that labels it.
    """

    augment: Augment
    corpus: Corpus
    phones: Sequence[str]
    wordless_recordings: Sequence[tuple[Floats, str]] = ()

    def speak(self, start: int, frames: int, rng: Generator) -> Take:
        """Return `frames` of the corpus from frame `start`, in its own voice or another.

        With the recipe's probabilities, humming or wordless outbursts take the speech's place.
        """
        if chance(self.augment.hummed, rng) and len(self._hummable_frames):
            return self._hum(frames, rng)
        take = self._in_another_voice(start, frames, rng)
        if take is None:
            take = self._in_own_voice(start, frames, rng)
        if OPEN_PHONE in self.phones and chance(self.augment.wordless, rng):
            take = self._with_outbursts(take, rng)
        if rng.random() < _ZEROED_PAUSES_SHARE:
            is_speech = phone_of(take.states) != self.phones.index(SILENCE)
            take = take._replace(audio=take.audio * np.repeat(is_speech, HOP))
        return take

    def vowels(self, frames: int, rng: Generator) -> Take:
        """Return `frames` of held vowels, synthesised from the recipe's formants."""
        formants = {self.phones.index(p): hertz for p, hertz in self.augment.formants.items()}
        silence = self.phones.index(SILENCE)
        return vowels.synthesise(frames, formants, self.augment.highest_pitch, silence, rng)

    def cut(self, start: int, frames: int) -> Take:
        """Return `frames` of the corpus from frame `start`, unchanged. It wraps round."""
        origins = np.arange(start, start + frames) % len(self.corpus.states)
        pcm, states = self.corpus.read(start, frames)
        return Take(to_mono(pcm), states, origins)

    def _in_own_voice(self, start: int, frames: int, rng: Generator) -> Take:
        """Return speech that may have speed perturbation, or a vowel or two held."""
        speed = NORMAL_SPEED
        if rng.random() < self.augment.speed:
            speed = int(rng.choice(_PERTURBED_SPEEDS))
        take = self.cut(start, frames * speed // NORMAL_SPEED + 2)
        audio = take.audio if speed == NORMAL_SPEED else change_speed(take.audio, speed)
        source_frames = ((np.arange(frames) + 0.5) * speed / NORMAL_SPEED).astype(int)
        take = take.retimed(audio, source_frames)
        if rng.random() < self.augment.stretched:
            take = vowels.stretch(take, self._held_vowels, rng)
        return take.retimed(take.audio, np.arange(frames))

    def _in_another_voice(self, start: int, frames: int, rng: Generator) -> Take | None:
        """Apply the first change of voice that is drawn. Return None if none is."""
        augment = self.augment
        if chance(augment.sung, rng):
            vowel_states = [middle_state(phone) for phone in self._held_vowels]
            return voices.sing(self.cut(start, frames + _SPARE_FRAMES), frames, vowel_states, rng)
        for probability, change, max_tempo in (
            (augment.revoiced, voices.revoice, 1),
            (augment.shifted, voices.shift, 1),
            (augment.whispered, voices.whisper, 1),
            (augment.hurried, voices.change_tempo, voices.MAX_TEMPO),
        ):
            if chance(probability, rng):
                speech = self.cut(start, int(frames * max_tempo) + _SPARE_FRAMES)
                return change(speech, frames, rng)
        return None

    def _hum(self, frames: int, rng: Generator) -> Take:
        """Return a hummed tune, or speech in which an m is held."""
        centre = int(rng.choice(self._hummable_frames))
        phone = self.phones.index(HUMMED_PHONE)
        if rng.random() < 0.6:
            speech = self._audio_around(centre, humming.CONTEXT_FRAMES)
            return humming.hum(speech, frames, phone, self.phones.index(SILENCE), rng)
        frames_before = int(rng.integers(6, 8 + frames // 3))
        take = vowels.stretch(self.cut(centre - frames_before, frames), [phone], rng)
        return take.retimed(take.audio, np.arange(frames))

    def _with_outbursts(self, speech: Take, rng: Generator) -> Take:
        """Replace `speech` with outbursts, between which are pauses and perhaps parts of it."""
        frames = len(speech.states)
        silence_state = middle_state(self.phones.index(SILENCE))
        peak_level = np.float32(max(2.5 * speech.audio.std(), 1e-3))
        speech_probability = rng.choice([0, 0.4])
        parts: list[Take] = []
        while sum(len(part.states) for part in parts) < frames:
            if rng.random() < speech_probability:
                parts.append(_random_part(speech, rng))
            pause_frames = max(int(rng.integers(-20, 70)), 0)
            outburst, phone = self._draw_outburst(rng)
            is_open = np.pad(outburst.is_open, (pause_frames, 0))
            states = label_sounding_frames(is_open, self.phones.index(phone), silence_state)
            gain = peak_level * np.float32(db_to_gain(rng.uniform(-5, 10)))
            audio = np.pad(outburst.audio * gain, (pause_frames * HOP, 0))
            parts.append(Take.from_synthetic(audio, states))
        take = Take(*(np.concatenate(field) for field in zip(*parts, strict=True)))
        floor = household.room_tone(frames * HOP, rng)
        return take.retimed(take.audio[: len(floor)] + peak_level * floor, np.arange(frames))

    def _draw_outburst(self, rng: Generator) -> tuple[wordless.Outburst, str]:
        """Return a recorded or synthetic outburst, and the phone that labels it."""
        recordings = self.wordless_recordings
        if recordings and rng.random() < _RECORDED_OUTBURST_SHARE:
            # A long recording is chosen more often than a short one, but does not crowd it out.
            weights = np.array([len(audio) for audio, _ in recordings]) ** 0.7
            audio, phone = recordings[rng.choice(len(weights), p=weights / weights.sum())]
            return wordless.replay(audio, phone == OPEN_PHONE, rng), phone
        if not len(self._open_vowel_frames) or rng.random() < 0.3:
            return wordless.synthesise(None, rng), OPEN_PHONE
        # Vowels that follow each other in the corpus are mostly one speaker's.
        first = rng.integers(len(self._open_vowel_frames))
        centres = self._open_vowel_frames[first : first + rng.integers(2, 12)]
        if rng.random() < 0.6:
            return wordless.synthesise(self._audio_around(centres[0], 2), rng), OPEN_PHONE
        frames_each_side = int(rng.integers(5, 9))
        real_vowels = [self._audio_around(centre, frames_each_side) for centre in centres]
        return wordless.chuckle(real_vowels, rng), OPEN_PHONE

    def _audio_around(self, centre: int, frames_each_side: int) -> Floats:
        return self.cut(centre - frames_each_side, 2 * frames_each_side).audio

    @cached_property
    def _held_vowels(self) -> list[int]:
        return [self.phones.index(phone) for phone in self.augment.held_vowels]

    @cached_property
    def _hummable_frames(self) -> Ints:
        return self._steady_centres([HUMMED_PHONE])

    @cached_property
    def _open_vowel_frames(self) -> Ints:
        return self._steady_centres([phone for phone in _OPEN_VOWELS if phone in self.phones])

    def _steady_centres(self, phones: Sequence[str]) -> Ints:
        """Return the central frame of each of these phones that is long enough, in a sample."""
        middle_states = [middle_state(self.phones.index(phone)) for phone in phones]
        centres = []
        for span in self.corpus.sample_spans(_STEADY_HOURS):
            is_steady = np.isin(self.corpus.states[span], middle_states)
            edges = np.flatnonzero(np.diff(is_steady, prepend=False, append=False))
            starts, ends = span.start + edges.reshape(-1, 2).T
            centres.append(((starts + ends) // 2)[ends - starts >= _MIN_STEADY_FRAMES])
        return np.concatenate(centres)


def _random_part(take: Take, rng: Generator) -> Take:
    """Return up to 2 s of a take, starting somewhere in its first half."""
    frames = len(take.states)
    chosen = np.arange(rng.integers(60, 200)) + rng.integers(frames // 2)
    chosen = chosen[chosen < frames]
    return take.retimed(take.audio.reshape(-1, HOP)[chosen].ravel(), chosen)
