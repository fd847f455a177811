"""The second half of augmentation: all that lies between an example's speaker and the program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from synface._support.arrays import Floats, Shorts
from synface.audio.samples import to_mono
from synface.timebase import HOP
from synface.training.augment import channel, household, instruments, processing, reverb
from synface.training.augment.draws import chance, pick
from synface.training.augment.dsp import db_to_gain
from synface.training.augment.mixing import Mix, render_one
from synface.training.augment.noise import background_noise
from synface.training.augment.take import Take
from synface.training.recipe import Augment
from synface.training.shards import ShardedArray

_MUTED_SHARE = 0.04  # of examples have a stretch muted, even in mid-word


@dataclass
class Surroundings:
    """Adds rooms, music, noise, microphones, software and telephone lines to clean takes.

    Attributes:
        augment: The probability of each effect.
        silence_state: The HMM state of a long silence.
        babble_speech: 16-bit speech to make babble from.
        noises: Recordings without a voice. This and the next three may be empty.
        rooms: Measured room impulse responses.
        tunes: Tunes on sampled instruments.
        music: Recordings of music without a voice.
    """

    augment: Augment
    silence_state: int
    babble_speech: Shorts | ShardedArray
    noises: Sequence[Floats]
    rooms: Sequence[Floats]
    tunes: Sequence[Floats]
    music: Sequence[Floats] = ()

    def noise_only(self, frames: int, rng: Generator) -> Take:
        """Return a take of noise or music, with every frame labelled as silence."""
        if chance(self.augment.music, rng):
            sound = self.any_music(frames * HOP, rng)
        else:
            sound = self.any_sound(frames * HOP, 1.5 * self.augment.instruments, rng)
        if self.augment.wordless and rng.random() < 0.5:
            # Otherwise the network would learn that any sound with an onset is a laugh or a scream.
            sound = household.switch_on_and_off(sound, rng)
        audio = sound * np.float32(0.05)
        if rng.random() < 0.2:
            muted_samples = rng.integers(len(audio) * 3 // 2)  # a third of the time, all of them
            audio[:muted_samples] = 0
        return Take.from_synthetic(audio, np.full(frames, self.silence_state, np.int16))

    def draw_mix(self, take: Take, rng: Generator) -> tuple[Take, Mix]:
        """Send a take through a room, a microphone, software and a line, in that order.

        Most takes get no software and no line, and their mixing is left to the training device.
        The others are mixed here, since those effects follow it and cannot be batched.

        Returns:
            The take's labels, where speech that is lost on the way is silence; and its audio.
        """
        augment = self.augment
        room, is_measured = self._draw_room(rng)
        background = self._draw_background(len(take.audio), room if is_measured else None, rng)
        equaliser = channel.equaliser_response(rng) if chance(augment.equaliser, rng) else None
        is_telephone = rng.random() < augment.telephone
        is_quiet = rng.random() < (0.05 if is_telephone else 0.2)
        level_dbfs = rng.uniform(-62, -35) if is_quiet else rng.uniform(-35, -16)
        is_rounded = not is_telephone and rng.random() < 0.5
        mix = Mix(take.audio, room, background, equaliser, db_to_gain(level_dbfs))
        effects = self._draw_effects(is_quiet, rng)
        if not effects and not is_telephone:
            return take, mix._replace(is_rounded=is_rounded)
        take = self._process(take._replace(audio=render_one(mix)), effects, rng)
        audio = self._transmit(take.audio, effects, is_telephone, rng)
        if "mute" in effects:
            start = int(rng.integers(len(take.states)))
            end = start + int(rng.integers(15, 100))
            audio[start * HOP : end * HOP] = 0
            take.relabel(slice(start, end), self.silence_state)
        return take, Mix(audio, is_rounded=is_rounded)

    def any_sound(self, length: int, instrument_probability: float, rng: Generator) -> Floats:
        """Return a household noise, an instrument or ordinary noise, at unit power."""
        if chance(self.augment.household, rng):
            return _at_unit_power(household.household_noise(length, rng))
        if chance(instrument_probability, rng):
            return self._instrument(length, rng)
        return background_noise(length, self.noises, rng)

    def any_music(self, length: int, rng: Generator) -> Floats:
        """Return music at unit power.

        The network would soon memorise a small stock, so it is often layered and equalised.
        """
        sound = self._music_layer(length, rng)
        if rng.random() < 0.3:
            gain = np.float32(rng.uniform(0.2, 1))
            sound = sound + gain * self._music_layer(length, rng)
        if rng.random() < 0.5:
            sound = channel.equalise(sound, rng)
        return _at_unit_power(sound)

    def background(self, length: int, rng: Generator) -> Floats:
        """Return noise at unit power, which may include the babble of 3 to 8 corpus speakers."""
        noise = self.any_sound(length, self.augment.instruments, rng)
        if chance(self.augment.babble, rng):
            speech = self.babble_speech
            noise = noise * np.float32(rng.uniform(0, 2))
            talkers = rng.integers(3, 9)
            for start in rng.integers(len(speech), size=talkers):
                voice = to_mono(np.resize(speech[start : start + length], length))
                noise += voice / (voice.std() + np.float32(1e-4))
            noise /= noise.std() + np.float32(1e-5)
        return noise

    def _draw_room(self, rng: Generator) -> tuple[Floats | None, bool]:
        """Return the response of at most one kind of room, and whether it is a measured one."""
        if self.rooms and chance(self.augment.measured_room, rng):
            return reverb.measured_room(self.rooms, rng), True
        if chance(self.augment.echo, rng):
            return reverb.far_room(self.rooms, rng), False
        if chance(self.augment.room, rng):
            return reverb.mild_room(self.rooms, rng), False
        return None, False

    def _draw_background(self, length: int, room: Floats | None, rng: Generator) -> Floats | None:
        """Return music, noise, both or neither, scaled for a voice of unit power."""
        background = None
        noise_probability = self.augment.noise
        if chance(self.augment.music, rng):
            noise_probability /= 3
            music = self.any_music(length, rng)
            if room is not None and rng.random() < 0.3:  # it comes from loudspeakers in that room
                music = _at_unit_power(reverb.convolve(music, room))
            background = music * np.float32(db_to_gain(-rng.triangular(2, 9, 25)))
        if chance(noise_probability, rng):
            noise = self.background(length, rng) * np.float32(db_to_gain(-rng.uniform(3, 30)))
            background = noise if background is None else background + noise
        return background

    def _draw_effects(self, is_quiet: bool, rng: Generator) -> set[str]:
        """Return the names of the effects that software has on this take."""
        augment = self.augment
        probabilities = {
            "suppression": augment.suppression,
            "gain_control": augment.gain_control,
            "gate": augment.gate,
            "level_steps": 0 if is_quiet else augment.level_steps,
            "clipping": augment.clipping,
            "codec": 0 if is_quiet else augment.codec,
            "mute": _MUTED_SHARE,
        }
        return {name for name, probability in probabilities.items() if chance(probability, rng)}

    def _process(self, take: Take, effects: set[str], rng: Generator) -> Take:
        """Apply noise suppression and gain control, then a gate or sudden changes of level."""
        if "suppression" in effects:
            take = take._replace(audio=processing.suppress_noise(take.audio, rng))
        if "gain_control" in effects:
            take = take._replace(audio=processing.control_gain(take.audio, rng))
        if "gate" in effects:
            return processing.gate(take, self.silence_state, rng)
        if "level_steps" not in effects:
            return take
        if rng.random() < 0.5:
            return take._replace(audio=processing.step_level(take.audio, rng))
        noise = self.any_sound(len(take.audio), self.augment.instruments, rng)
        return processing.interrupt(take, noise, self.silence_state, rng)

    def _transmit(
        self, audio: Floats, effects: set[str], is_telephone: bool, rng: Generator
    ) -> Floats:
        """Apply clipping, a codec and a telephone line."""
        if "clipping" in effects:
            overdrive = rng.uniform(1, 8)
            audio = audio * np.float32(overdrive / (np.abs(audio).max() + 1e-6))
        audio = np.clip(audio, -1, 1)
        if "codec" in effects:
            audio = processing.encode_and_decode(audio, rng)
        if is_telephone:
            is_lossy = rng.random() < self.augment.packet_loss
            audio = channel.telephone(audio, rng.uniform(0.02, 0.1) * is_lossy, rng)
        return audio

    def _music_layer(self, length: int, rng: Generator) -> Floats:
        if self.music and rng.random() < 0.85:
            return channel.excerpt(length, self.music, rng)
        return self._instrument(length, rng)

    def _instrument(self, length: int, rng: Generator) -> Floats:
        """Return a sampled or a synthetic instrument, at unit power."""
        if self.tunes and rng.random() < 0.6:
            tune = pick(self.tunes, rng)
            sound = channel.looped(tune, -int(rng.integers(len(tune))), length * 3 // 2)
            sound = channel.change_speed(sound, int(rng.integers(15, 27)))[:length]
        else:
            sound = instruments.play(length, rng)
        return _at_unit_power(sound)


def _at_unit_power(sound: Floats) -> Floats:
    return sound / (sound.std() + np.float32(1e-7))
