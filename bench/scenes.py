"""Scenes for `bench.speaker`, from speakers, rooms and sounds that the detector never trained on.

In each, a user says a few sentences and pauses after every one. They share no code with the
scenes of training.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from bench.common import dev_clips
from synface._support.arrays import Floats, Ints
from synface.audio.resampler import resample
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_room
from synface.evaluation.manifest import Clip
from synface.evaluation.scoring import Scorer
from synface.evaluation.trial import read_sounds
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

USER_DB = -26.0  # the mean power of the user's sentences, in dBFS
_FLOOR_DB = -66.0
_USER_DRR_DB = 12.0
_SENTENCES = 4  # in a take
_PAUSE = 4 * FRAME_RATE
_Sentences = list[tuple[Clip, Floats]]


class Take(NamedTuple):
    """One stream of a scene."""

    audio: Floats  # 16 kHz; mono, or (samples, 2) with the user's channel first
    visemes: Ints  # the user's, in each frame; 0 is silence


class Scenes:
    """Makes the takes of each scene. The same corpus always gives the same takes."""

    def __init__(self, corpus: Path, scorer: Scorer) -> None:
        self._scorer = scorer
        self._rooms = read_sounds([corpus / "dev-rooms"])
        self._far_rooms = read_sounds(
            sorted(
                p
                for word in ("far", "distant", "lobby")
                for p in corpus.glob(f"dev-rooms/*{word}*")
            )
        )
        self._music = read_sounds([corpus / "music/dev"])
        self._room_tones = read_sounds(sorted(corpus.glob("noise/dev/room-*")))
        self._others = [audio / audio.std() for _, audio in dev_clips(corpus, "dev-other", 2)]
        by_speaker: dict[str, _Sentences] = defaultdict(list)
        for clip, audio in dev_clips(corpus, "dev-clean"):
            if clip.frames < 10 * FRAME_RATE:
                by_speaker[clip.speaker].append((clip, audio))
        self._users = [
            sentences[start : start + _SENTENCES]
            for start in (0, _SENTENCES)
            for sentences in by_speaker.values()
        ]
        self._home_users = [[sentence] for sentence in dev_clips(corpus, "dev-mic", 5)]

    def all(self) -> Iterator[tuple[str, list[Take]]]:
        """Yield each scene's name and its takes."""
        makers: dict[str, Callable[[int], Take]] = {
            "Alone": self.alone,
            "By telephone": self._by_telephone,
            "A far microphone": lambda n: self.alone(n, drr_db=-2),
            "A room with music": self._with_music,
            "A television, 20 dB down": self.with_television,
            "The same, through a pause of 60 s": lambda n: self.with_television(n, 60 * FRAME_RATE),
            "Friends on a loudspeaker, 15 dB down": lambda n: self._with_others(
                n, 15, 3, (200, 5000)
            ),
            "Someone across the room, 12 dB down": lambda n: self._with_others(n, 12, -2),
            "A distant talker who starts later, 15 dB down": self._answered,
            "A podcast's other channel, 15 dB down": self._podcast,
            "The user's own aside, 15 dB quieter": lambda n: self.alone(n, step_db=15),
            "A second near person, 10 dB quieter": self._interview,
        }
        for name, make in makers.items():
            yield name, [make(number) for number in range(len(self._users))]
        yield (
            "The later talker, when the user has a home microphone",
            [
                self._answered(number, sentences)
                for number, sentences in enumerate(self._home_users)
            ],
        )

    def alone(
        self,
        number: int,
        sentences: _Sentences | None = None,
        drr_db: float | None = _USER_DRR_DB,
        step_db: float = 0,
        pause: int = _PAUSE,
    ) -> Take:
        """Take `number` with nobody else. Every other sentence is `step_db` quieter."""
        audio = []
        visemes = []
        for place, (clip, speech) in enumerate(sentences or self._users[number]):
            spoken = _at_level(speech, USER_DB - place % 2 * step_db)
            audio.append(np.pad(spoken, (0, (pause + 2) * HOP))[: (clip.frames + pause) * HOP])
            visemes.append(
                np.pad(self._scorer.visemes[self._scorer.reference_phones(clip)], (0, pause))
            )
        voice = np.concatenate(audio)
        if drr_db is not None:
            voice = in_room(voice, self._room(number), drr_db)
        return Take(voice + self._floor(number, len(voice)), np.concatenate(visemes))

    def with_television(self, number: int, pause: int = _PAUSE) -> Take:
        """Take `number` with a television on throughout."""
        return self._with_others(number, 20, -2, (150, 6000), pause)

    def _by_telephone(self, number: int) -> Take:
        take = self.alone(number)
        return take._replace(audio=resample(by_telephone(take.audio), LINE_RATE))

    def _with_music(self, number: int) -> Take:
        take = self.alone(number, drr_db=6)
        music = np.resize(self._music[number % len(self._music)], len(take.audio))
        return take._replace(audio=take.audio + _at_level(music, USER_DB - 10))

    def _with_others(
        self,
        number: int,
        down_db: float,
        drr_db: float,
        band_hz: tuple[int, int] | None = None,
        pause: int = _PAUSE,
    ) -> Take:
        take = self.alone(number, self._users[number][: 1 if pause > _PAUSE else None], pause=pause)
        talk = self._talk(number, len(take.audio))
        if band_hz:
            sections = signal.butter(2, band_hz, "bandpass", fs=SAMPLE_RATE, output="sos")
            talk = signal.sosfilt(sections, talk)
        talk = in_room(talk, self._room(number), drr_db)
        return take._replace(audio=take.audio + _at_level(talk, USER_DB - down_db))

    def _answered(self, number: int, at_home: _Sentences | None = None) -> Take:
        """After one sentence, a talker in a room as measured from afar, with its own tone."""
        pause = 10 * FRAME_RATE
        sentences = at_home or self._users[number][:1]
        take = self.alone(number, sentences, None if at_home else _USER_DRR_DB, pause=pause)
        length = (pause - FRAME_RATE) * HOP
        talk = in_room(self._talk(number, length), self._far_rooms[number % len(self._far_rooms)])
        tone = np.resize(self._room_tones[number % len(self._room_tones)], length)
        take.audio[-length:] += _at_level(talk, USER_DB - 15) + _at_level(tone, USER_DB - 33)
        return take

    def _podcast(self, number: int) -> Take:
        """A guest talks in the host's pauses, and each microphone picks up the other person."""
        host = self.alone(number)
        is_pause = np.convolve(host.visemes > 0, np.ones(40), "same") == 0
        guest = _at_level(self._talk(number, len(host.audio)), USER_DB) * np.repeat(is_pause, HOP)
        room = self._room(number)
        bleed = 10 ** (-15 / 20)
        drr_db = (0, 12)[number % 2]  # a bare room, and a studio
        own = host.audio + bleed * np.roll(in_room(guest, room, drr_db), 60)
        other = in_room(guest, room, _USER_DRR_DB) + bleed * in_room(host.audio, room, drr_db)
        other += self._floor(number + 1, len(other))
        return host._replace(audio=np.stack([own, other], 1, dtype=np.float32))

    def _interview(self, number: int) -> Take:
        partner = self._users[(number + 1) % len(self._users)]
        turns = [turn for pair in zip(self._users[number], partner, strict=False) for turn in pair]
        return self.alone(number, turns[:_SENTENCES], step_db=10, pause=FRAME_RATE)

    def _room(self, number: int) -> Floats:
        return self._rooms[number % len(self._rooms)]

    def _talk(self, number: int, length: int) -> Floats:
        """Other people's sentences, one after another."""
        start = 7 * number % len(self._others)
        return np.resize(np.concatenate((self._others[start:] + self._others)[:20]), length)

    def _floor(self, number: int, length: int) -> Floats:
        white = np.random.default_rng(number).standard_normal(length)
        return _at_level(signal.lfilter([1], [1, -0.9], white), _FLOOR_DB)


def _at_level(audio: np.ndarray, level_db: float) -> Floats:
    return (audio * 10 ** (level_db / 20) / audio.std()).astype(np.float32)
