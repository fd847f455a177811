"""A stream of audio, and the lip frames that come out of it."""

import math
import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synface.arrays import Doubles
from synface.config import LipSettings
from synface.lips import pose, sampler
from synface.lips.coarticulation import blend, make_blender
from synface.lips.rigs import Rig, apply, make_controls
from synface.lips.shapes import bundled_table, make_shapes
from synface.phones import SILENCE
from synface.recognition import engine
from synface.recognition.engine import Setup
from synface.recognition.samples import to_mono
from synface.recognition.stream import Decided, Event, Stream
from synface.timebase import SAMPLE_RATE

QUIET_DB = -100.0


@dataclass(frozen=True, slots=True)
class Frame:
    """The mouth at one moment."""

    time: float  # in seconds of pushed audio
    weights: dict[str, float]  # the rig's controls
    _pose: list[float] = field(repr=False, compare=False)
    _level: float = field(repr=False, compare=False)  # dBFS

    @property
    def pose(self) -> dict[str, float]:
        """Jaw, closure, rounding, spread, lip_to_teeth and tongue, whatever the rig."""
        return dict(zip(pose.POSE, self._pose, strict=True))


@dataclass(frozen=True, slots=True)
class Segment:
    """A finished phone, with the confidence that all of its frames give."""

    start: float
    end: float
    phone: str
    viseme: str
    confidence: float


@dataclass(slots=True)
class Update:
    """What a piece of audio brought."""

    events: list[Event] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)

    def _extend(self, other: "Update") -> None:
        self.events += other.events
        self.frames += other.frames
        self.segments += other.segments


class Animator:
    """A rig and lip settings, made ready for a model once and shared by its streams."""

    def __init__(self, setup: Setup, settings: LipSettings, rig: Rig, fps: float) -> None:
        phones = setup.model.header.phones
        self.setup, self.settings, self.rig, self.fps = setup, settings, rig, fps
        self.names, self.controls = rig.names, make_controls(rig, phones, setup.visemes)
        self.shapes = make_shapes(bundled_table(), phones, setup.visemes)
        still = np.zeros((1, sampler.COLUMNS))
        still[0, : pose.COUNT] = pose.REST
        still[0, [sampler.FRAME_PHONE, sampler.FRAME_GLIDED]] = phones.index(SILENCE)
        self._rest = apply(self.controls, still)[0].tolist()
        trial = LipStream(self, SAMPLE_RATE)  # compile now, and not while someone speaks
        trial.push(np.zeros(SAMPLE_RATE // 50))
        trial.flush()

    def rest(self, time: float) -> Frame:
        weights = dict(zip(self.names, self._rest, strict=True))
        return Frame(time, weights, [0.0] * len(pose.POSE), QUIET_DB)


class LipStream:
    """One speaker's audio, as events and as frames of a rig. Make it with `Recognizer.lips`."""

    def __init__(self, animator: Animator, sample_rate: int) -> None:
        self._animator, self._stream = animator, Stream(animator.setup, sample_rate, detailed=True)
        self._lock = threading.Lock()
        self._open: Event | None = None  # the segment that has not ended
        self._last: Frame | None = None
        self._restart(0)

    def push(self, samples: ArrayLike) -> Update:
        """Take samples as `Stream.push` does. The result does not depend on how they are cut up."""
        mono, update = to_mono(samples), Update()
        with self._lock:
            for piece in self._stream._pieces(mono):
                self._digest(self._stream._run(piece), update)
        return update

    def flush(self) -> Update:
        """Return what remains. The last frame is at rest."""
        update, animator = Update(), self._animator
        with self._lock:
            self._digest(self._stream._finish(), update)
            end, number = self._stream._origin, int(self._sampler.counters[sampler.NEXT])
            if self._open and self._open.time < end:
                update.segments.append(_segment(self._open, end, self._ended))
            if self._last and self._last != animator.rest(self._last.time):
                update.frames.append(animator.rest(number / animator.fps))
                number += 1
            self._restart(number)
        return update

    def _skip(self, seconds: float, sample_rate: int) -> Update:
        """Come to rest, and go on `seconds` later, perhaps at another sample rate."""
        update = self.flush()
        with self._lock:
            origin = self._stream._origin + seconds
            self._stream = Stream(self._animator.setup, sample_rate, detailed=True)
            self._stream._origin = origin
            number = int(self._sampler.counters[sampler.NEXT])
            self._restart(max(number, math.ceil(origin * self._animator.fps - 1e-6)))
        return update

    def _digest(self, decided: Decided, update: Update) -> None:
        events, rows, views = decided
        if not len(rows):
            return
        mouth = blend(self._blender, rows, views)
        if self._motion:
            poses = mouth[:, : len(pose.POSE)]
            poses[:] = self._motion.refine(rows[: len(views)], views, poses.copy())
        update.frames += self._frames(sampler.sample(self._sampler, mouth), rows)
        self._last = update.frames[-1] if update.frames else self._last
        if len(rows) > len(views):
            self._ended = float(rows[-1, engine.ENDED])
        if events:
            update.events += events
            ended = rows[rows[:, engine.ONSET] > 0, engine.ENDED].tolist()
            for event, confidence in zip(events, ended, strict=True):
                if self._open:
                    update.segments.append(_segment(self._open, event.time, confidence))
                self._open = event

    def _frames(self, sampled: Doubles, rows: Doubles) -> list[Frame]:
        names, fps = self._animator.names, self._animator.fps
        weights = apply(self._animator.controls, sampled).tolist()
        return [
            Frame(
                frame[sampler.NUMBER] / fps,
                dict(zip(names, values, strict=True)),
                frame[: len(pose.POSE)],
                rows.item(int(frame[sampler.ROW]), engine.LEVEL),
            )
            for frame, values in zip(sampled.tolist(), weights, strict=True)
        ]

    def _restart(self, number: int) -> None:
        animator, settings = self._animator, self._animator.settings
        self._blender = make_blender(animator.shapes, settings, animator.setup)
        self._sampler = sampler.make_sampler(
            animator.fps, settings.intensity, self._stream._origin, number
        )
        self._open = self._last = None
        self._ended = 0.0
        self._motion: Any = None
        if settings.motion == "articulator":
            from synface.articulator.motion import ArticulatorMotion

            phones = animator.setup.model.header.phones
            self._motion = ArticulatorMotion(settings.articulator_model, phones)


def _segment(start: Event, end: float, confidence: float) -> Segment:
    return Segment(start.time, end, start.phone, start.viseme, confidence)
