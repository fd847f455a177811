"""Drives one stream's living face: it analyses the voice, and then moves each part in turn."""

import numpy as np

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Struct, Vector
from synface.animation.face.blinks import Blinks, open_eyes, step_blinks
from synface.animation.face.gaze import Gaze, step_gaze
from synface.animation.face.head import Head, make_head, step_head, straighten
from synface.animation.face.outbursts import (
    BREATHY,
    CLASS_OF_VISEME,
    WORDLIKE,
    Outbursts,
    step_outbursts,
)
from synface.animation.face.pitch import (
    UNVOICED,
    PitchTrack,
    make_pitch_track,
    pitch_at,
    track_pitch,
)
from synface.animation.face.prosody import Prosody, make_prosody, step_prosody
from synface.animation.face.rng import make_rng
from synface.animation.face.settings import FaceSettings
from synface.animation.face.spring import Spring, step_spring
from synface.animation.lips import pose
from synface.phones import SILENCE
from synface.recognition.decided import DecidedFrames
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.setup import Setup
from synface.timebase import FRAME_MS

# The brows rise with the stress above a threshold.
_BROWS_MIN_STRESS = 0.25
_BROWS_PER_STRESS = 1.1
_BROWS_MAX_FROM_STRESS = 0.75
_BROWS_IN_LAUGH = 0.35
# Their spring's rates, in radians a second: they flash up, and sink back.
_BROWS_UP_RATE = 22.0
_BROWS_DOWN_RATE = 7.0
_BROWS_DEAD_ZONE = 1e-9  # a spring never quite reaches 0, but brows at rest should

_MAX_PITCH_LEAD_FRAMES = 2
_SILENT_DB = -100.0


class _FaceState(Struct):
    voice: Prosody
    blinks: Blinks
    gaze: Gaze
    head: Head
    brows: Spring
    outbursts: Outbursts
    phone_classes: Vector[np.int64]  # these three are as in `FaceFactory`
    silence: int
    pitch_lead: int
    eyes_strength: float = 1.0
    head_strength: float = 1.0
    frames: int = 0  # decided since the audio last started


class FaceFactory:
    """A factory of living faces for one recogniser. Call it to make a stream's own.

    Attributes:
        settings: Faces that are running take on the new strengths when this is replaced.
        silence: The index of the silence phone.
        phone_classes: Each phone's class, for the detection of laughs and shouts.
        pitch_lead: How many frames beyond a decided one the pitch is read. The audio has always
            arrived that far, so the result does not depend on how it is cut into blocks.
    """

    def __init__(self, setup: Setup, settings: FaceSettings) -> None:
        phones = setup.model.header.phones
        self.settings = settings
        self.silence = phones.index(SILENCE)
        classes = [CLASS_OF_VISEME.get(setup.visemes[phone], WORDLIKE) for phone in phones]
        self.phone_classes = np.array(classes, np.int64)
        self.pitch_lead = _MAX_PITCH_LEAD_FRAMES
        if setup.settings.latency_ms:
            self.pitch_lead = min(self.pitch_lead, setup.settings.latency_ms // FRAME_MS - 2)

    def __call__(self) -> "LivingFace":
        """Return a new face, which looks straight ahead."""
        return LivingFace(self)


class LivingFace:
    """One stream's blinks, gaze, brows and head, as a `FaceSource`. `FaceFactory` makes it."""

    def __init__(self, factory: FaceFactory) -> None:
        seed = factory.settings.seed
        self._factory = factory
        self._settings = FaceSettings()  # those whose strengths the state has
        self._state = _FaceState(
            voice=make_prosody(),
            blinks=Blinks(rng=make_rng(seed, 0)),
            gaze=Gaze(rng=make_rng(seed, 1)),
            head=make_head(make_rng(seed, 2)),
            brows=Spring(),
            outbursts=Outbursts(),
            phone_classes=factory.phone_classes,
            silence=factory.silence,
            pitch_lead=factory.pitch_lead,
        )
        self._pitch: PitchTrack | None = None

    def push_audio(self, samples: Floats, rate: int) -> None:
        """Track the pitch of the next mono samples. `rate`, in Hz, may change only at a restart."""
        if self._pitch is None:
            self._pitch = make_pitch_track(rate)
        track_pitch(self._pitch, samples)

    def move(self, frames: DecidedFrames, out: Floats) -> None:
        """Fill a row of `out`, shaped (rows, len(pose.FACE)), for each of `frames`."""
        if self._pitch:  # or else there has been no audio, and there are no frames
            _move(self._current_state(), self._pitch, frames, out)

    def idle(self, rows: int) -> list[float]:
        """Advance by `rows` frames of silence, and return the values of `pose.FACE` after them."""
        out = np.zeros(len(pose.FACE), np.float32)
        _idle(self._current_state(), rows, out)
        return out.tolist()

    def restart(self, is_end: bool) -> None:
        """Expect audio that starts afresh. With `is_end`, also return the face to neutral."""
        face = self._state
        self._pitch = None
        face.frames = 0
        if is_end:
            straighten(face.head)
            open_eyes(face.blinks)
            face.gaze.yaw = 0.0
            face.gaze.pitch = 0.0
            face.brows.position = 0.0
            face.outbursts.laugh = 0.0
            face.outbursts.shout = 0.0

    def _current_state(self) -> _FaceState:
        """Return the state, after giving it the strengths of the factory's newest settings."""
        settings = self._factory.settings
        if settings is not self._settings:
            self._settings = settings
            self._state.eyes_strength = settings.eyes
            self._state.head_strength = settings.head
        return self._state


@stage
def _move(face: _FaceState, pitch_track: PitchTrack, frames: DecidedFrames, out: Floats) -> None:
    for t in range(frames.count):
        phone = frames.states[t] // STATES_PER_PHONE
        level = float(frames.levels[t])
        pitch = float(pitch_at(pitch_track, face.frames + face.pitch_lead))
        step_prosody(face.voice, phone != face.silence, level, pitch)
        step_outbursts(face.outbursts, face.phone_classes[phone], level, pitch)
        _step_parts(face, out[t])
        face.frames += 1


@stage
def _idle(face: _FaceState, rows: int, out: Floats) -> None:
    for _ in range(rows):
        step_prosody(face.voice, False, _SILENT_DB, UNVOICED)
        step_outbursts(face.outbursts, BREATHY, _SILENT_DB, UNVOICED)
        _step_parts(face, out)


@leaf
def _step_parts(face: _FaceState, out: Floats) -> None:
    """Advance the lids, gaze, head and brows by one frame, and write `pose.FACE` into `out`."""
    voice = face.voice
    gaze = face.gaze
    head = face.head
    eyes_strength = face.eyes_strength
    lids = step_blinks(face.blinks, voice)
    step_gaze(gaze, voice)
    step_head(head, voice, gaze)

    stress_lift = _BROWS_PER_STRESS * (voice.stress - _BROWS_MIN_STRESS)
    stress_lift = min(max(stress_lift, 0.0), _BROWS_MAX_FROM_STRESS)
    laugh = face.outbursts.laugh
    shout = face.outbursts.shout
    brows_target = max(stress_lift, _BROWS_IN_LAUGH * laugh, shout)
    out[pose.LAUGH] = min(eyes_strength * laugh, 1.0)
    out[pose.SHOUT] = min(eyes_strength * shout, 1.0)
    brows_rate = _BROWS_UP_RATE if brows_target > face.brows.position else _BROWS_DOWN_RATE
    step_spring(face.brows, brows_target, brows_rate)

    head_scale = face.head_strength / pose.DEGREES
    head_yaw = head_scale * head.yaw.position
    head_pitch = head_scale * (head.lift.position + head.nod.position)
    out[pose.HEAD_YAW] = head_yaw
    out[pose.HEAD_PITCH] = head_pitch
    out[pose.HEAD_ROLL] = head_scale * head.roll.position

    out[pose.BLINK] = lids
    out[pose.BROWS] = min(max(eyes_strength * face.brows.position - _BROWS_DEAD_ZONE, 0.0), 1.0)
    # The eyes turn against the head, and so stay on their target.
    out[pose.GAZE_YAW] = eyes_strength * gaze.yaw / pose.DEGREES - head_yaw
    out[pose.GAZE_PITCH] = eyes_strength * gaze.pitch / pose.DEGREES - head_pitch
    if not eyes_strength:
        out[pose.BLINK] = 0.0
        out[pose.GAZE_YAW] = 0.0
        out[pose.GAZE_PITCH] = 0.0
