"""Assembles the parts that a configuration names, and makes each stream's engine and lips."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from synface._support import schema
from synface.animation.face.motion import FaceFactory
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

DEFAULT_RIG = "oculus"
DEFAULT_FPS = 60.0


class Pipeline:
    """Holds all that a recogniser's streams share. It is the internal side of a `Recognizer`.

    Making one compiles the engine, unless that is cached.

    Args:
        config: The settings.
        setup: A model and decoder that are ready, in place of those that `config` names.
        make_source: Makes each stream a replacement for the live network, such as the teacher.

    Attributes:
        faces: Makes each stream's living face.

    Raises:
        SynfaceError: A file in `config` cannot be loaded, or its decoder settings do not fit.
    """

    def __init__(
        self,
        config: Config,
        setup: Setup | None = None,
        make_source: Callable[[], PosteriorSource] | None = None,
    ) -> None:
        self.config = config
        self.setup = setup or make_setup(load_packed(config.model), config)
        self.faces = FaceFactory(self.setup, config.face)
        self._make_source = make_source
        self._animators: dict[tuple[str, float, bool], Animator] = {}  # by rig, fps and alive
        _warm_up(SegmentTracker(self.engine(SAMPLE_RATE, is_detailed=True)))

    @property
    def latency_ms(self) -> int | None:
        """The algorithmic latency, or None if it is unlimited."""
        return self.setup.settings.latency_ms

    def engine(self, sample_rate: int, is_detailed: bool = False) -> Engine:
        """Make one stream's engine. A detailed one reports every frame, as the lips need."""
        return Engine(self.setup, sample_rate, is_detailed, self._make_source)

    def lips(
        self, sample_rate: int, animator: Animator | None = None, face: FaceSource | None = None
    ) -> LipTracker:
        """Make one stream's lip tracker, with an engine of its own.

        Args:
            sample_rate: Of the audio, in Hz.
            animator: The rig and frame rate. None is the configuration's.
            face: A living face to continue from an earlier stream.
        """
        engine = self.engine(sample_rate, is_detailed=True)
        return LipTracker(animator or self.animator(), engine, face)

    def animator(
        self, rig: str | Path | None = None, fps: float | None = None, alive: bool | None = None
    ) -> Animator:
        """Return the animator for these settings, which are those of `Recognizer.lips`.

        Each is made only once, so that later streams start quickly and read no file.

        Raises:
            SynfaceError: The rig cannot be loaded, or `fps` or `alive` is not valid.
        """
        config = self.config
        rig = rig or config.rig or DEFAULT_RIG
        rate = (config.fps or DEFAULT_FPS) if fps is None else schema.convert(Fps, fps, "fps")
        alive = bool(config.alive) if alive is None else schema.convert(bool, alive, "alive")
        key = (str(rig), rate, alive)
        if key not in self._animators:
            self._animators[key] = self.make_animator(load_rig(rig), rate, alive)
        return self._animators[key]

    def make_animator(self, rig: Rig, fps: float, alive: bool = False) -> Animator:
        """Make a new animator for a loaded rig, and compile all that it uses."""
        settings = self.config.lips
        make_motion = None
        if settings.motion == "articulator":
            from synface.animation.articulator.motion import ArticulatorMotion  # few need it

            phones = self.setup.model.header.phones
            make_motion = partial(ArticulatorMotion, settings.articulator_model, phones)
        elif settings.articulator_model:
            warn("lips.articulator_model has no effect without `motion: articulator` beside it")
        make_face = self.faces if alive else None
        animator = Animator(self.setup, settings, rig, fps, make_motion, make_face)
        tracker = self.lips(SAMPLE_RATE, animator)
        _warm_up(tracker)
        if tracker.face:
            tracker.face.idle(1)  # compiles its motion for when no audio comes
        return animator


def make_setup(packed: PackedModel, config: Config) -> Setup:
    """Combine a loaded model with a configuration's decoder, visemes, gate and speaker detector."""
    header = packed.model.header
    settings = choose_settings(_latency_ms(config), header, config.decoder)
    visemes = load_visemes(config.visemes, header.phones) if config.visemes else header.visemes
    detector = load_packed_detector(config.detector)
    return Setup(packed, settings, visemes, make_gate(config), detector)


def make_gate(config: Config) -> GateSettings:
    """Return the gate's settings for a configuration's `gate` and `threshold_db`."""
    threshold_db = -math.inf if config.threshold_db is None else config.threshold_db
    return GateSettings(opening=opening_probability(config.gate), threshold_db=threshold_db)


def _warm_up(tracker: SegmentTracker) -> None:
    """Run 20 ms of silence through a tracker, so that nothing compiles while someone speaks."""
    Rescaler().rescale(np.full(1, 2, np.float32))  # only a sample this large reaches its slow path
    tracker.push(np.zeros(SAMPLE_RATE // 50, np.float32))
    tracker.flush()


def _latency_ms(config: Config) -> float | None:
    """Return the latency that is asked for, or else the one that the decoder's settings imply."""
    if config.latency_ms != "default":
        return config.latency_ms
    look_ahead = config.decoder.get("look_ahead", 0)
    if look_ahead == "unlimited":
        return None
    needed_ms: float = FRAME_MS * (1 + config.decoder.get("delay", 0) + look_ahead)
    if "delay" in config.decoder and "look_ahead" in config.decoder:
        return needed_ms
    return max(needed_ms, DEFAULT_LATENCY_MS)  # whichever of them is not set fills the rest
