"""All that lies between a row's speaker and the program: the second half of augmentation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from synface._support.arrays import Floats, Shorts
from synface.audio.samples import to_mono
from synface.timebase import HOP
from synface.training.augment import channel, household, instruments, processing
from synface.training.augment.speaker import chance
from synface.training.augment.take import Take
from synface.training.recipe import Augment

_MUTED = 0.04  # of rows have a stretch muted, even in mid-word


@dataclass
class Surroundings:
    augment: Augment
    rest: int  # the HMM state of a long silence
    crowd: Shorts  # speech to make babble from
    noises: Sequence[Floats]
    rooms: Sequence[Floats]
    tunes: Sequence[Floats]  # on sampled instruments
    music: Sequence[Floats] = ()

    def alone(self, frames: int, rng: Generator) -> Take:
        """Noise or music, and no speech."""
        if chance(self.augment.music, rng):
            sound = self.any_music(frames * HOP, rng)
        else:
            sound = self.any_sound(frames * HOP, 1.5 * self.augment.instruments, rng)
        if self.augment.wordless and rng.random() < 0.5:  # or all that starts would be a voice
            sound = household.switched(sound, rng)
        audio = sound * np.float32(0.05)
        if rng.random() < 0.2:  # a muted start, or a muted row
            audio[: rng.integers(len(audio) * 3 // 2)] = 0
        return Take.made_up(audio, np.full(frames, self.rest, np.int16))

    def deliver(self, take: Take, rng: Generator) -> Take:
        """Through a room, a microphone, a program and a line."""
        augment = self.augment
        audio = self._room(take.audio, rng)
        if rng.random() < augment.equaliser:
            audio = channel.equalise(audio, rng)
        by_phone = rng.random() < augment.telephone
        quiet = rng.random() < (0.05 if by_phone else 0.2)
        decibels = rng.uniform(-62, -35) if quiet else rng.uniform(-35, -16)
        audio = audio * np.float32(10 ** (decibels / 20) / (audio.std() + 1e-6))
        take = self._process(take._replace(audio=audio), quiet, rng)
        audio = take.audio
        if rng.random() < augment.clipping:
            audio = audio * np.float32(rng.uniform(1, 8) / (np.abs(audio).max() + 1e-6))
        audio = np.clip(audio, -1, 1)
        if not quiet and chance(augment.codec, rng):
            audio = processing.encode_and_decode(audio, rng)
        if by_phone:
            lossy = rng.random() < augment.packet_loss
            audio = channel.telephone(audio, rng.uniform(0.02, 0.1) * lossy, rng)
        elif rng.random() < 0.5:
            audio = (np.round(audio * 32768) / 32768).astype(np.float32)
        if rng.random() < _MUTED:
            start = int(rng.integers(len(take.states)))
            end = start + int(rng.integers(15, 100))
            audio[start * HOP : end * HOP] = 0
            take.relabel(slice(start, end), self.rest)
        return take._replace(audio=audio)

    def _room(self, audio: Floats, rng: Generator) -> Floats:
        room = None
        if self.rooms and chance(self.augment.measured_room, rng):
            audio = channel.convolve(audio, room := channel.measured_room(self.rooms, rng))
        elif chance(self.augment.echo, rng):
            audio = channel.echo(audio, self.rooms, rng)
        elif rng.random() < self.augment.room:
            audio = channel.reverberate(audio, self.rooms, rng)
        noisy = self.augment.noise
        if chance(self.augment.music, rng):
            music, noisy = self.any_music(len(audio), rng), noisy / 3
            if room is not None and rng.random() < 0.3:  # from loudspeakers
                music = channel.convolve(music, room)
            level = audio.std() / (music.std() + 1e-5) * 10 ** (-rng.triangular(2, 9, 25) / 20)
            audio = audio + np.float32(level) * music
        if rng.random() < noisy:
            level = audio.std() * np.float32(10 ** (-rng.uniform(3, 30) / 20))
            audio = audio + level * self.background(len(audio), rng)
        return audio

    def _process(self, take: Take, quiet: bool, rng: Generator) -> Take:
        augment = self.augment
        for share, process in (
            (augment.suppression, processing.suppress_noise),
            (augment.gain_control, processing.control_gain),
        ):
            if chance(share, rng):
                take = take._replace(audio=process(take.audio, rng))
        if chance(augment.gate, rng):
            return processing.gate(take, self.rest, rng)
        if quiet or not chance(augment.level_steps, rng):
            return take
        if rng.random() < 0.5:
            return take._replace(audio=processing.step_level(take.audio, rng))
        noise = self.any_sound(len(take.audio), augment.instruments, rng)
        return processing.interrupt(take, noise, self.rest, rng)

    def any_sound(self, length: int, musical: float, rng: Generator) -> Floats:
        """Anything but speech, at unit power."""
        if chance(self.augment.household, rng):
            sound = household.clatter(length, rng)
            return sound / (sound.std() + np.float32(1e-7))
        if chance(musical, rng):
            return self._played(length, rng)
        return channel.background(length, self.noises, rng)

    def any_music(self, length: int, rng: Generator) -> Floats:
        """At unit power. A small stock is soon learnt by heart, so it is layered and coloured."""

        def part() -> Floats:
            if self.music and rng.random() < 0.85:
                return channel.excerpt(length, self.music, rng)
            return self._played(length, rng)

        sound = part()
        if rng.random() < 0.3:
            sound = sound + np.float32(rng.uniform(0.2, 1)) * part()
        if rng.random() < 0.5:
            sound = channel.equalise(sound, rng)
        return sound / (sound.std() + np.float32(1e-7))

    def _played(self, length: int, rng: Generator) -> Floats:
        if self.tunes and rng.random() < 0.6:
            tune = self.tunes[int(rng.integers(len(self.tunes)))]
            sound = channel.looped(tune, -int(rng.integers(len(tune))), length * 3 // 2)
            sound = channel.change_speed(sound, int(rng.integers(15, 27)))[:length]
        else:
            sound = instruments.play(length, rng)
        return sound / (sound.std() + np.float32(1e-7))

    def background(self, length: int, rng: Generator) -> Floats:
        """Noise at unit power, which may be a crowd of the corpus's own speakers."""
        noise = self.any_sound(length, self.augment.instruments, rng)
        if chance(self.augment.babble, rng):
            speech, noise = np.asarray(self.crowd), noise * np.float32(rng.uniform(0, 2))
            for start in rng.integers(len(speech), size=rng.integers(3, 9)):
                voice = to_mono(np.resize(speech[start : start + length], length))
                noise += voice / (voice.std() + np.float32(1e-4))
            noise /= noise.std() + np.float32(1e-5)
        return noise
