"""Simulated scenes: a user at the microphone, other voices farther away, and noise.

Until the last step, levels are relative to the user's usual speech, which has unit power.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from synface._support.arrays import Floats, Shorts
from synface.recognition.speaker_level import SavedLevel
from synface.timebase import FRAME_RATE, HOP
from synface.training.augment import channel, household, processing
from synface.training.augment.surroundings import Surroundings
from synface.training.augment.take import Take
from synface.training.detector.acoustics import Room, draw_room, through_loudspeaker
from synface.training.detector.talkers import QUIET, WORDS, Talkers, Utterance

_PEAK_OVER_MEAN_DB = 5.5  # the usual peak level of speech, over its mean power
_DRY_DB = 22.0  # the direct-to-reverberant ratio that a recording with no added room counts as
_ALWAYS_FAR_DB = 8.0  # the ratio under which a quieter voice is not the user at a lower gain
_FAINT_DB = 19.0  # under the user. So faint a voice is someone else's, even if it sounds near
_VERY_FAINT_DB = 24.0  # and this faint, however dry. A usual noise floor would drown it
_ASIDE_DB = -11.5  # a sentence of the user's that is quieter than this is an aside
_CONVERTER_DB = -82.0  # dBFS: the loudest noise of an analogue-to-digital converter
_HEARD_FRAMES = 50  # of the user's speech, after which other voices can be told from theirs
_LOOP_FRAMES = 800  # a steady background repeats after this, which saves synthesising more
_Sound = Callable[[int, Generator], Floats]  # makes so many samples, at unit power


class Scene(NamedTuple):
    """Audio at 16 kHz, and the truth about each of its frames."""

    audio: Floats
    user: Shorts  # QUIET, WORDS or WORDLESS
    is_aside: np.ndarray  # the user speaks much more quietly than usual
    is_other_voice: np.ndarray
    is_sudden_noise: np.ndarray  # a bark, a tick or a creak, which the phone network may follow
    drr_db: Floats  # the direct-to-reverberant ratio of whoever is talking
    is_undecidable: np.ndarray  # another voice, before there is a user's to compare it with
    remembered: SavedLevel | None  # from an earlier run, perhaps at another gain


class _Track(NamedTuple):
    audio: Floats
    labels: Shorts
    drr_db: float = _DRY_DB
    down_db: float = 0.0

    def add(self, utterance: Utterance, start: int, gain_db: float) -> int:
        """Put an utterance at frame `start`, and return the frame after it."""
        end = min(start + len(utterance.labels), len(self.labels))
        self.audio[start * HOP : end * HOP] = utterance.audio[: (end - start) * HOP] * _gain(
            gain_db
        )
        self.labels[start:end] = utterance.labels[: end - start]
        return end


@dataclass(frozen=True)
class Simulator:
    """Makes scenes that are `frames` long, from a corpus's speech and surroundings."""

    talkers: Talkers
    surroundings: Surroundings
    frames: int

    def simulate(self, rng: Generator) -> Scene:
        """Return a new scene."""
        room = draw_room(self.surroundings.rooms, rng)
        distances = [_DRY_DB, rng.triangular(2, 12, _DRY_DB), rng.uniform(-8, 4)]
        drr_db = rng.choice(distances, p=[0.27, 0.58, 0.15])
        has_user = rng.random() < 0.88
        user = self._silence()
        is_aside = np.zeros(self.frames, bool)
        if has_user:
            user, is_aside = self._user(room, drr_db, rng)
        others = self._silence()
        if has_user and rng.random() < 0.66:
            others = self._others(room, drr_db, user.labels, rng)
        floor = self._floor(rng)
        if others.down_db > _VERY_FAINT_DB and rng.random() < 0.8:
            floor *= _gain(-rng.uniform(10, 25))
        noise = self._noise(room, user.labels, rng)
        audio = user.audio + others.audio + floor + noise.audio

        is_quiet = rng.random() < 0.2
        gain_db = rng.uniform(-58, -36) if is_quiet else rng.uniform(-36, -16)
        gains_db = np.full(self.frames, gain_db)
        is_known = np.cumsum(user.labels == WORDS) > _HEARD_FRAMES
        floor_db = float(np.percentile(_decibels(floor), 10))
        remembered = None
        if (kind := rng.random()) < 0.28:
            change_db = _gain_change(rng) if kind < 0.08 else 0.0
            speech_db = _PEAK_OVER_MEAN_DB + rng.normal(0, 2)
            then_db = gain_db - change_db
            then_drr_db = 0.7 * user.drr_db + rng.normal(2, 3)  # estimates lean to the middle
            remembered = SavedLevel(
                then_db + speech_db, then_db + floor_db + rng.normal(0, 3), then_drr_db
            )
            is_known |= not change_db and others.drr_db < _ALWAYS_FAR_DB
        elif kind < 0.36:
            step = int(rng.integers(self.frames // 6, self.frames * 3 // 4))
            change_db = _gain_change(rng)
            if floor_db + gain_db + change_db < _CONVERTER_DB:  # then the floor does not show it
                change_db = max(change_db, 4 - _FAINT_DB)
            gains_db[step:] += change_db
            is_known[step:] = np.cumsum(user.labels[step:] == WORDS) > _HEARD_FRAMES
        audio *= np.repeat(10 ** (gains_db / 20), HOP).astype(np.float32)
        take = self._transmit(Take.from_synthetic(audio, user.labels), is_quiet, rng)
        if rng.random() < 0.15:  # a device may give zeros while it starts
            first_sound = np.argmax((take.states != QUIET) | (others.labels != QUIET))
            zeros = min(int(rng.integers(1, 200)), int(first_sound))
            take.audio[: zeros * HOP] = 0
        is_other_voice = ndimage.maximum_filter1d(others.labels != QUIET, 21, origin=8)
        return Scene(
            audio=take.audio,
            user=take.states,
            is_aside=is_aside,
            is_other_voice=is_other_voice,
            is_sudden_noise=noise.labels > 0,
            drr_db=np.where(user.labels != QUIET, user.drr_db, others.drr_db).astype(np.float32),
            is_undecidable=is_other_voice & ~is_known,
            remembered=remembered,
        )

    def _silence(self) -> _Track:
        return _Track(np.zeros(self.frames * HOP, np.float32), np.zeros(self.frames, np.int16))

    def _user(self, room: Room, drr_db: float, rng: Generator) -> tuple[_Track, np.ndarray]:
        """Return the turns of the user and of a second near person, and which frames are asides."""
        talkers = self.talkers
        talker = talkers.draw(rng)
        partner = talkers.draw(rng)
        own = self._silence()
        second = self._silence()
        partner_share = rng.choice([0, 0.45], p=[0.68, 0.32])
        partner_db = rng.triangular(-16, -10, 6)
        aside_share = rng.choice([0, 0.4], p=[0.6, 0.4])
        outburst_share = rng.choice([0, 0.3, 1], p=[0.73, 0.14, 0.13])
        changed_share = rng.choice([0, 0.7], p=[0.88, 0.12])
        mean_pause = rng.choice([30, 120, 350, 900], p=[0.2, 0.3, 0.3, 0.2])
        start = int(rng.random() * rng.choice([1, 60, 700, 1800], p=[0.25, 0.3, 0.35, 0.1]))
        if rng.random() < 0.18:  # a recording that was trimmed to a laugh or a scream
            outburst = _trimmed(talkers.burst_out(talker, rng))
            start += own.add(outburst, 0, rng.uniform(-6, 10))
        is_aside = np.zeros(self.frames, bool)
        while start < self.frames:
            gain_db = rng.normal(0, 1.5)
            if rng.random() < partner_share:
                end = second.add(talkers.say(partner, rng), start, partner_db + gain_db)
            elif rng.random() < outburst_share:
                end = own.add(talkers.burst_out(talker, rng), start, rng.uniform(-6, 10))
            else:
                speak = talkers.perform if rng.random() < changed_share else talkers.say
                if rng.random() < aside_share:
                    gain_db = -rng.uniform(5, 17)
                end = own.add(speak(talker, rng), start, gain_db)
                is_aside[start:end] = gain_db < _ASIDE_DB
            start = end + int(rng.exponential(mean_pause))
        audio = own.audio
        if partner_share:
            audio = audio + _coloured(second.audio, 0.4, rng)
        if rng.random() < 0.03:  # the recording is of a loudspeaker
            audio = through_loudspeaker(audio, rng)
        if drr_db < _DRY_DB:
            audio = room.record(audio, drr_db)
        return _Track(_coloured(audio, 0.25, rng), own.labels + second.labels, drr_db), is_aside

    def _others(self, room: Room, user_drr_db: float, user: Shorts, rng: Generator) -> _Track:
        """Voices that are both quieter and farther away than the user's."""
        track = self._silence()
        talker = self.talkers.draw(rng)
        change_share = rng.choice([0, 0.3, 1])
        mean_pause = rng.choice([5, 40, 200])
        is_on = np.zeros(self.frames, bool)
        for start, end in self._spells(user, rng):
            is_on[start:end] = True
            while start < end:
                talker = self.talkers.draw(rng) if rng.random() < change_share else talker
                speak = self.talkers.burst_out if rng.random() < 0.02 else self.talkers.say
                start = track.add(speak(talker, rng), start, rng.normal(0, 1.5))
                start += int(rng.exponential(mean_pause))
        audio = track.audio
        down_db = rng.triangular(9, 12, 28) if rng.random() < 0.78 else rng.uniform(_FAINT_DB, 38)
        down_db += 4 * (user_drr_db < 4)
        drr_db = rng.uniform(-12, max(min(user_drr_db - 6, 4), -10))
        if rng.random() < 0.45:
            if rng.random() < 0.3:
                audio = audio + self._looped(self.surroundings.any_music, -25, -6, rng)
            audio = through_loudspeaker(audio, rng)
            drr_db += rng.uniform(0, 5)
        if down_db > _FAINT_DB:
            driest_db = np.interp(down_db, [_FAINT_DB, _VERY_FAINT_DB], [8, _DRY_DB])
            drr_db = rng.uniform(min(drr_db, driest_db), driest_db)
        if rng.random() < 0.6:
            room = draw_room(self.surroundings.rooms, rng)
        audio = _coloured(room.record(audio, drr_db), 0.4, rng)
        if rng.random() < 0.3:  # their own room tone, as when a door opens or a call connects
            audio += self._looped(self._steady_noise, -30, -8, rng) * np.repeat(is_on, HOP)
        return _Track(audio * _gain(-down_db), track.labels, drr_db, down_db)

    def _spells(self, user: Shorts, rng: Generator) -> Iterator[tuple[int, int]]:
        """The spans in which others talk: throughout, from some moment on, or at times."""
        is_talking = ndimage.maximum_filter1d(user != QUIET, FRAME_RATE)
        pauses = np.flatnonzero(np.diff(~is_talking, prepend=0, append=0)).reshape(-1, 2)
        answers = [(start, end) for start, end in pauses.tolist() if start]
        if (kind := rng.random()) < 0.35 or not answers:
            yield int(rng.choice([0, int(rng.integers(300))])), self.frames
        elif kind < 0.7:
            start, end = answers[rng.integers(min(len(answers), 2))]
            yield min(start + int(rng.exponential(80)), end), self.frames
        else:
            for start, end in answers:
                if rng.random() < 0.7:
                    yield start + int(rng.exponential(60)), end

    def _floor(self, rng: Generator) -> Floats:
        """What sounds throughout: room tone, and often louder noise or music."""
        floor = self._looped(self._steady_noise, -62, -28, rng) * (rng.random() < 0.88)
        if rng.random() < 0.2:
            floor += self._looped(self.surroundings.background, -30, -6, rng)
        if rng.random() < 0.22:
            floor += self._looped(self.surroundings.any_music, -26, -5, rng)
        return floor

    def _noise(self, room: Room, user: Shorts, rng: Generator) -> _Track:
        """Sounds that come and go, and may be louder than the user. Sudden ones are labelled 1."""
        track = self._silence()
        is_alone = not user.any()
        if not is_alone and rng.random() < 0.65:
            return track
        start = int(rng.exponential(40 if is_alone else 400))
        while start < self.frames:
            frames = int(rng.integers(60, 600))
            is_sudden = rng.random() < 0.6
            sound = (self._sudden if is_sudden else self._lasting)(frames * HOP, rng)
            labels = (is_sudden & (_decibels(sound) > -12)).astype(np.int16)
            gain_db = rng.uniform(-10, 6) if is_alone else rng.uniform(-25, 4)
            if user[start : start + frames].any():
                gain_db = min(gain_db, rng.uniform(-20, -5))
            start = track.add(Utterance(sound, labels), start, gain_db)
            start += int(rng.exponential(50 if is_alone else 400))
        audio = room.record(track.audio, rng.uniform(-6, 15)) if rng.random() < 0.4 else track.audio
        return _Track(audio, ndimage.maximum_filter1d(track.labels, 15, origin=7))

    def _sudden(self, length: int, rng: Generator) -> Floats:
        noises = self._sudden_noises
        if not noises or rng.random() < 0.25:
            return household.creaks(length, rng)
        lengths = np.array([len(noise) for noise in noises])
        chosen = noises[rng.choice(len(noises), p=lengths / lengths.sum())]
        return _coloured(channel.excerpt(length, [chosen], rng), 0.6, rng)

    def _lasting(self, length: int, rng: Generator) -> Floats:
        if rng.random() < 0.2:
            return self.surroundings.any_music(length, rng)
        return self.surroundings.any_sound(length, 0.2, rng)

    @cached_property
    def _sudden_noises(self) -> list[Floats]:
        """The recorded noises that come and go most, as barks and ticks do and rain does not."""
        noises = sorted(self.surroundings.noises, key=lambda n: -_decibels(n).clip(-60).std())
        return noises[: len(noises) // 3]

    def _steady_noise(self, length: int, rng: Generator) -> Floats:
        white = rng.standard_normal(length, np.float32)
        noise = signal.lfilter([1], [1, -rng.choice([0, 0.7, 0.9, 0.97, 0.995])], white)
        return (noise / noise.std() + rng.uniform(0, 0.3) * white).astype(np.float32)

    def _looped(self, make: _Sound, low_db: float, high_db: float, rng: Generator) -> Floats:
        sound = make(_LOOP_FRAMES * HOP, rng) * _gain(rng.uniform(low_db, high_db))
        return np.resize(sound, self.frames * HOP)

    def _transmit(self, take: Take, is_quiet: bool, rng: Generator) -> Take:
        """Through the microphone, and the programs and lines after it."""
        augment = self.surroundings.augment
        audio = _coloured(take.audio, augment.equaliser, rng)
        if rng.random() < 0.5:  # the converter's own noise, which no gain changes
            audio = audio + self._looped(self._steady_noise, -105, _CONVERTER_DB, rng)
        if rng.random() < augment.suppression:
            audio = processing.suppress_noise(audio, rng)
        if rng.random() < augment.gain_control:
            audio = processing.control_gain(audio, rng)
        take = take._replace(audio=audio)
        if rng.random() < augment.gate:
            take = processing.gate(take, QUIET, rng)
        audio = np.clip(take.audio, -1, 1)
        if not is_quiet and rng.random() < augment.telephone:
            audio = channel.telephone(audio, 0.04 * (rng.random() < augment.packet_loss), rng)
        return take._replace(audio=audio)


def _trimmed(utterance: Utterance) -> Utterance:
    """Return an utterance without the silence before its first sound."""
    first = int(np.argmax(utterance.labels != QUIET))
    return Utterance(utterance.audio[first * HOP :], utterance.labels[first:])


def _gain_change(rng: Generator) -> float:
    """A change of 8 to 30 dB, which is most often downwards."""
    return rng.uniform(8, 30) * (1 if rng.random() < 0.3 else -1)


def _coloured(audio: Floats, share: float, rng: Generator) -> Floats:
    """Equalise `audio` with this probability, and keep its power."""
    if rng.random() >= share:
        return audio
    changed = channel.equalise(audio, rng)
    return changed * (audio.std() / (changed.std() + np.float32(1e-9)))


def _gain(decibels: float) -> np.float32:
    return np.float32(10 ** (decibels / 20))


def _decibels(audio: Floats) -> Floats:
    frames = audio[: len(audio) // HOP * HOP].reshape(-1, HOP)
    return 10 * np.log10(np.einsum("ij,ij->i", frames, frames) / HOP + 1e-10)
