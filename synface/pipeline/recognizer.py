"""The entry point: a loaded model at a chosen latency."""

from dataclasses import replace
from pathlib import Path
from types import EllipsisType

from numpy.typing import ArrayLike

from synface._support import schema
from synface.animation.lips.frames import Frame
from synface.animation.lips.stream import LipStream
from synface.pipeline.configuration import ConfigSource, load_config
from synface.pipeline.pipeline import Pipeline
from synface.recognition.settings import LatencyMs
from synface.recognition.stream import Stream
from synface.timebase import SAMPLE_RATE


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
        chosen = load_config(config)
        if latency_ms is not ...:
            chosen = replace(chosen, latency_ms=schema.convert(LatencyMs, latency_ms, "latency_ms"))
        self._pipeline = Pipeline(replace(chosen, model=str(model) if model else chosen.model))

    @property
    def latency_ms(self) -> int | None:
        return self._pipeline.latency_ms

    def stream(self, sample_rate: int = SAMPLE_RATE) -> Stream:
        """Start a stream of audio at 8,000 to 192,000 Hz that gives phone events."""
        return Stream(self._pipeline.engine(sample_rate))

    def lips(
        self,
        sample_rate: int = SAMPLE_RATE,
        *,
        rig: str | Path | None = None,
        fps: float | None = None,
        alive: bool | None = None,
    ) -> LipStream:
        """Start a stream that also gives frames of a rig, by default `oculus` at 60 a second.

        With `alive`, they also blink, look, and move the brows and the head.
        """
        animator = self._pipeline.animator(rig, fps, alive)
        return LipStream(self._pipeline.lips(sample_rate, animator))


def pipeline_of(recognizer: Recognizer) -> Pipeline:
    """For the parts of synface that a user hands a recogniser to."""
    return recognizer._pipeline


def animate(
    samples: ArrayLike,
    sample_rate: int,
    rig: str | Path | None = None,
    fps: float | None = None,
    latency_ms: float | EllipsisType | None = ...,
    *,
    model: str | Path | None = None,
    config: ConfigSource = None,
    alive: bool | None = None,
) -> list[Frame]:
    """The frames of a whole recording: the same as a live stream with these settings gives.

    With `latency_ms=None` the mouth anticipates fully.
    """
    recognizer = Recognizer(latency_ms, model=model, config=config)
    stream = recognizer.lips(sample_rate, rig=rig, fps=fps, alive=alive)
    return stream.push(samples).frames + stream.flush().frames
