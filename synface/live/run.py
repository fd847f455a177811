"""One source to its sinks, in real time."""

import threading
from collections.abc import Generator, Iterable
from contextlib import closing
from pathlib import Path
from typing import Protocol

from synface.audio.codecs import SAMPLES
from synface.errors import SynfaceError
from synface.live.session import Session
from synface.live.sink import Sink, closing_all
from synface.pipeline.recognizer import Recognizer, pipeline_of

Steps = Generator[None, None, None]
_LONGEST_WAIT = 0.05  # seconds, so that a stop is noticed


class Source(Protocol):
    def stream(self, session: Session) -> Steps:
        """Feed the session until the audio ends. Yield after each wait, of `patience` at most."""


def patience(session: Session) -> float:
    return max(min(session.next_due - session.clock(), _LONGEST_WAIT), 0.0)


def run(
    source: Source,
    sinks: Iterable[Sink],
    *,
    rig: str | Path | None = None,
    fps: float | None = None,
    alive: bool | None = None,
    recognizer: Recognizer | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Send the lips of a `Microphone` or a `Recording` to `sinks`, each frame at its time.

    It returns when the audio ends, or soon after any thread sets `stop`. However it ends, the last
    frame is at rest, and the sinks are closed. One that raises is logged and dropped.
    """
    if not hasattr(source, "stream"):
        raise SynfaceError(f"the source must be a Microphone or a Recording, not {source!r}")
    if not isinstance(sinks, Iterable) or isinstance(sinks, str):
        raise SynfaceError(f"sinks must be a list of objects with a method `frame`, not {sinks!r}")
    with closing_all(sinks := list(sinks)):
        pipeline = pipeline_of(recognizer or Recognizer())
        session = Session(pipeline, SAMPLES, sinks, animator=pipeline.animator(rig, fps, alive))
        drive(session, source.stream(session), stop)


def drive(session: Session, steps: Steps, stop: threading.Event | None = None) -> None:
    """The loop of `run`, and of the commands. It closes the session, but not its sinks."""
    with closing(steps), closing(session):
        for _ in steps:
            session.poll()
            if stop and stop.is_set():
                break
