"""A configuration put together: the recogniser's setup, and an animator for each rig."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from synface._support import schema
from synface.animation.face.motion import Faces
from synface.animation.lips.animator import Animator
from synface.animation.lips.passes import FaceSource
from synface.animation.lips.rigs import Rig, load_rig
from synface.animation.lips.tracker import LipTracker, SegmentTracker
from synface.audio.scale import Rescaler
from synface.errors import warn
from synface.pipeline.configuration import Config, Fps
from synface.recognition.detector import load_packed_detector
from synface.recognition.engine import Engine, PosteriorSource
from synface.recognition.gate import GateSettings, opening_probability
from synface.recognition.phone_classes import load_visemes
from synface.recognition.settings import DEFAULT_LATENCY_MS, choose_settings
from synface.recognition.setup import PackedModel, Setup, load_packed
from synface.timebase import FRAME_MS, SAMPLE_RATE

DEFAULT_RIG, DEFAULT_FPS = "oculus", 60.0


class Pipeline:
    """What is behind a `Recognizer`, for the rest of synface to use."""

    def __init__(
        self,
        config: Config,
        setup: Setup | None = None,
        make_source: Callable[[], PosteriorSource] | None = None,
    ) -> None:
        self._make_source = make_source
        self.config, self.setup = config, setup or make_setup(load_packed(config.model), config)
        self.faces = Faces(self.setup, config.face)
        self._animators: dict[tuple[str, float, bool], Animator] = {}
        _warm_up(SegmentTracker(self.engine(SAMPLE_RATE, is_detailed=True)))

    @property
    def latency_ms(self) -> int | None:
        return self.setup.settings.latency_ms

    def engine(self, sample_rate: int, is_detailed: bool = False) -> Engine:
        return Engine(self.setup, sample_rate, is_detailed, self._make_source)

    def lips(
        self, sample_rate: int, animator: Animator | None = None, face: FaceSource | None = None
    ) -> LipTracker:
        engine = self.engine(sample_rate, is_detailed=True)
        return LipTracker(animator or self.animator(), engine, face)

    def animator(
        self, rig: str | Path | None = None, fps: float | None = None, alive: bool | None = None
    ) -> Animator:
        """Made once for each rig and rate, so that a call starts quickly and reads no file."""
        config = self.config
        name = rig or config.rig or DEFAULT_RIG
        rate = (config.fps or DEFAULT_FPS) if fps is None else schema.convert(Fps, fps, "fps")
        alive = bool(config.alive) if alive is None else schema.convert(bool, alive, "alive")
        key = (str(name), rate, alive)
        if key not in self._animators:
            self._animators[key] = self.make_animator(load_rig(name), rate, alive)
        return self._animators[key]

    def make_animator(self, rig: Rig, fps: float, alive: bool = False) -> Animator:
        lips, motion, phones = self.config.lips, None, self.setup.model.header.phones
        if lips.motion == "articulator":
            from synface.animation.articulator.motion import ArticulatorMotion  # few use it

            motion = partial(ArticulatorMotion, lips.articulator_model, phones)
        elif lips.articulator_model:
            message = "lips.articulator_model has no effect without `motion: articulator` beside it"
            warn(message)
        animator = Animator(self.setup, lips, rig, fps, motion, self.faces if alive else None)
        _warm_up(tracker := self.lips(SAMPLE_RATE, animator))
        if tracker.face:
            tracker.face.idle(1)
        return animator


def make_setup(packed: PackedModel, config: Config) -> Setup:
    header = packed.model.header
    settings = choose_settings(_latency(config), header.delays, config.decoder)
    visemes = load_visemes(config.visemes, header.phones) if config.visemes else header.visemes
    return Setup(
        packed, settings, visemes, make_gate(config), load_packed_detector(config.detector)
    )


def make_gate(config: Config) -> GateSettings:
    """Return the gate's settings for a configuration's `gate` and `threshold_db`."""
    threshold_db = -math.inf if config.threshold_db is None else config.threshold_db
    return GateSettings(opening=opening_probability(config.gate), threshold_db=threshold_db)


def _warm_up(tracker: SegmentTracker) -> None:
    """Compile now, and not while someone speaks."""
    Rescaler().rescale(np.full(1, 2, np.float32))
    tracker.push(np.zeros(SAMPLE_RATE // 50, np.float32))
    tracker.flush()


def _latency(config: Config) -> float | None:
    """Where no latency is asked for, the default grows to fit the decoder's settings."""
    if config.latency_ms != "default":
        return config.latency_ms
    look_ahead = config.decoder.get("look_ahead", 0)
    if look_ahead == "unlimited":
        return None
    needed: float = FRAME_MS * (1 + config.decoder.get("delay", 0) + look_ahead)
    return (
        needed
        if {"delay", "look_ahead"} <= set(config.decoder)
        else max(needed, DEFAULT_LATENCY_MS)
    )
