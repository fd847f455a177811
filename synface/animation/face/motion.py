"""One stream's living face: the voice's prosody, then each part in turn."""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.animation.face.blinks import Blinks, blink
from synface.animation.face.dice import make_dice
from synface.animation.face.gaze import Gaze, look
from synface.animation.face.head import Head, Spring, make_head, move_head, pull, straighten
from synface.animation.face.outbursts import BREATHY, KINDS, OTHER, Outbursts, follow_outbursts
from synface.animation.face.pitch import (
    UNVOICED,
    PitchTrack,
    make_pitch_track,
    pitch_at,
    track_pitch,
)
from synface.animation.face.prosody import Prosody, follow_voice, make_prosody
from synface.animation.face.settings import FaceSettings
from synface.animation.lips import pose
from synface.phones import SILENCE
from synface.recognition.decided import DecidedFrames
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.setup import Setup
from synface.timebase import FRAME_MS

_BROWS_FROM, _BROWS_GAIN, _BROWS_MOST = 0.25, 1.1, 0.75  # the first is of stress
_BROWS_LAUGHING = 0.35
_BROWS_UP, _BROWS_DOWN = 22.0, 7.0  # radians a second: they flash up, and sink back


class _Face(Struct):
    voice: Prosody
    blinks: Blinks
    gaze: Gaze
    head: Head
    brows: Spring
    outbursts: Outbursts
    kinds: Vector[np.int64]  # of each phone, for those
    silence: int  # the phone
    ahead: int  # frames of pitch that have surely been heard beyond a decided one
    eyes_strength: float = 1.0
    head_strength: float = 1.0
    frames: int = 0  # since the audio last started


class Faces:
    """Makes each stream's face. Its `settings` may be replaced while they run."""

    def __init__(self, setup: Setup, settings: FaceSettings) -> None:
        phones = setup.model.header.phones
        self.settings, self.silence = settings, phones.index(SILENCE)
        self.kinds = np.array([KINDS.get(setup.visemes[p], OTHER) for p in phones], np.int64)
        self.ahead = min((setup.settings.latency_ms or 50) // FRAME_MS - 2, 2)

    def __call__(self) -> "LivingFace":
        return LivingFace(self)


class LivingFace:
    """A `FaceSource`."""

    def __init__(self, maker: Faces) -> None:
        dice = [make_dice(maker.settings.seed, part) for part in range(3)]
        self._maker, self._settings = maker, FaceSettings()
        self._face = _Face(
            voice=make_prosody(), blinks=Blinks(dice=dice[0]), gaze=Gaze(dice=dice[1]),
            head=make_head(dice[2]), brows=Spring(), silence=maker.silence, ahead=maker.ahead,
            outbursts=Outbursts(), kinds=maker.kinds,
        )  # fmt: skip
        self._pitch: PitchTrack | None = None

    def hear(self, samples: Floats, rate: int) -> None:
        self._pitch = self._pitch or make_pitch_track(rate)
        track_pitch(self._pitch, samples)

    def move(self, frames: DecidedFrames, out: Floats) -> None:
        if self._pitch:  # or else there has been no audio, and there are no frames
            _move(self._adjusted(), self._pitch, frames, out)

    def idle(self, rows: int) -> list[float]:
        _idle(self._adjusted(), rows, out := np.zeros(len(pose.FACE), np.float32))
        return out.tolist()

    def restart(self, is_end: bool) -> None:
        face, self._pitch = self._face, None
        face.frames = 0
        if is_end:
            straighten(face.head)
            face.gaze.yaw = face.gaze.pitch = face.brows.place = 0.0
            face.outbursts.laugh = face.outbursts.shout = 0.0
            face.blinks.since = max(face.blinks.since, Blinks(dice=face.blinks.dice).since)

    def _adjusted(self) -> _Face:
        if (settings := self._maker.settings) is not self._settings:
            self._settings = settings
            self._face.eyes_strength, self._face.head_strength = settings.eyes, settings.head
        return self._face


@stage
def _move(face: _Face, pitch: PitchTrack, frames: DecidedFrames, out: Floats) -> None:
    for t in range(frames.count):
        phone, level = frames.states[t] // STATES_PER_PHONE, float(frames.levels[t])
        heard = float(pitch_at(pitch, face.frames + face.ahead))
        follow_voice(face.voice, phone != face.silence, level, heard)
        follow_outbursts(face.outbursts, face.kinds[phone], level, heard)
        _step(face, out[t])
        face.frames += 1


@stage
def _idle(face: _Face, rows: int, out: Floats) -> None:
    for _ in range(rows):
        follow_voice(face.voice, False, 0.0, UNVOICED)
        follow_outbursts(face.outbursts, BREATHY, -100.0, UNVOICED)
        _step(face, out)


@leaf
def _step(face: _Face, out: Floats) -> None:
    voice, gaze, head, eyes = face.voice, face.gaze, face.head, face.eyes_strength
    lids = blink(face.blinks, voice)
    look(gaze, voice)
    move_head(head, voice, gaze)
    raised = min(max(_BROWS_GAIN * (voice.stress - _BROWS_FROM), 0.0), _BROWS_MOST)
    laugh, shout = face.outbursts.laugh, face.outbursts.shout
    raised = max(raised, _BROWS_LAUGHING * laugh, shout)
    out[pose.LAUGH], out[pose.SHOUT] = min(eyes * laugh, 1.0), min(eyes * shout, 1.0)
    pull(face.brows, raised, _BROWS_UP if raised > face.brows.place else _BROWS_DOWN)
    size = face.head_strength / pose.DEGREES
    yaw, pitch = size * head.yaw.place, size * (head.lift.place + head.nod.place)
    out[pose.HEAD_YAW], out[pose.HEAD_PITCH] = yaw, pitch
    out[pose.HEAD_ROLL] = size * head.roll.place
    out[pose.BLINK], out[pose.BROWS] = lids, min(max(eyes * face.brows.place - 1e-9, 0.0), 1.0)
    # The eyes turn against the head, and so stay on their target.
    out[pose.GAZE_YAW] = eyes * gaze.yaw / pose.DEGREES - yaw
    out[pose.GAZE_PITCH] = eyes * gaze.pitch / pose.DEGREES - pitch
    if not eyes:
        out[pose.BLINK] = out[pose.GAZE_YAW] = out[pose.GAZE_PITCH] = 0.0
