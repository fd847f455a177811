"""The entry point: a loaded model at a chosen latency."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import EllipsisType

from numpy.typing import ArrayLike

from synface import schema
from synface.bundled import MODELS
from synface.config import Config, ConfigSource, Fps, load_config
from synface.lips.rigs import load_rig
from synface.lips.stream import Animator, Frame, LipStream
from synface.phones import load_visemes
from synface.recognition.confidence import make_judge
from synface.recognition.engine import Setup
from synface.recognition.model import Model, load_model
from synface.recognition.network import Network, quantise_network
from synface.recognition.settings import DEFAULT_LATENCY_MS, LatencyMs, choose_settings
from synface.recognition.stream import Stream
from synface.timebase import FRAME_MS, SAMPLE_RATE

BUNDLED_MODEL = MODELS / "english.synface"
DEFAULT_RIG, DEFAULT_FPS = "oculus", 60.0


class Recognizer:
    """A model and its decoder settings. Safe to share between threads.

    `latency_ms` is the whole algorithmic delay, from 10 to 300 and rounded down to 10 ms, or None
    to wait as long as the best path takes. Unless given here or in `config`, it is 50. `config` is
    a YAML file or a mapping with the same keys; arguments win over it.
    """

    def __init__(
        self,
        latency_ms: float | EllipsisType | None = ...,
        *,
        model: str | Path | None = None,
        config: ConfigSource = None,
    ) -> None:
        self._config = load_config(config)
        if latency_ms is not ...:
            latency = schema.convert(LatencyMs, latency_ms, "latency_ms")
            self._config = replace(self._config, latency_ms=latency)
        path = model or self._config.model
        loaded, network = _load(path) if path else _bundled()
        self._setup = make_setup(loaded, network, self._config)
        self._animators: dict[tuple[str, float], Animator] = {}
        Stream(self._setup, SAMPLE_RATE).flush()  # compile now, and not while someone speaks

    @property
    def latency_ms(self) -> int | None:
        return self._setup.settings.latency_ms

    def stream(self, sample_rate: int = SAMPLE_RATE) -> Stream:
        """Start a stream of audio at 8,000 to 192,000 Hz that gives phone events."""
        return Stream(self._setup, sample_rate)

    def lips(
        self,
        sample_rate: int = SAMPLE_RATE,
        *,
        rig: str | Path | None = None,
        fps: float | None = None,
    ) -> LipStream:
        """Start a stream that also gives frames of a rig, by default `oculus` at 60 a second."""
        return LipStream(self._animator(rig, fps), sample_rate)

    def _animator(self, rig: str | Path | None = None, fps: float | None = None) -> Animator:
        """Made once for each rig and rate, so that a call starts quickly and reads no file."""
        name = rig or self._config.rig or DEFAULT_RIG
        rate = (self._config.fps or DEFAULT_FPS) if fps is None else schema.convert(Fps, fps, "fps")
        key = (str(name), rate)
        if key not in self._animators:
            self._animators[key] = Animator(self._setup, self._config.lips, load_rig(name), rate)
        return self._animators[key]


def animate(
    samples: ArrayLike,
    sample_rate: int,
    rig: str | Path | None = None,
    fps: float | None = None,
    latency_ms: float | EllipsisType | None = ...,
    *,
    model: str | Path | None = None,
    config: ConfigSource = None,
) -> list[Frame]:
    """The frames of a whole recording: the same as a live stream with these settings gives.

    With `latency_ms=None` the mouth anticipates fully.
    """
    stream = Recognizer(latency_ms, model=model, config=config).lips(sample_rate, rig=rig, fps=fps)
    return stream.push(samples).frames + stream.flush().frames


def make_setup(model: Model, network: Network, config: Config) -> Setup:
    header = model.header
    settings = choose_settings(_latency(config), header.delays, config.decoder)
    visemes = load_visemes(config.visemes, header.phones) if config.visemes else header.visemes
    return Setup(model, network, make_judge(model, settings.latency_ms), settings, visemes)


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


def _load(path: str | Path) -> tuple[Model, Network]:
    model = load_model(path)
    return model, quantise_network(model)


@lru_cache(maxsize=1)
def _bundled() -> tuple[Model, Network]:
    return _load(BUNDLED_MODEL)
