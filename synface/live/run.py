"""The real-time loop that takes one source's audio through a session to its sinks."""

import threading
from collections.abc import Generator, Iterable
from contextlib import closing
from pathlib import Path
from typing import Protocol

from synface.audio.codecs import SAMPLES
from synface.errors import SynfaceError
from synface.live.decoded import send_decoded
from synface.live.session import Session
from synface.live.sink import Sink, closing_all
from synface.pipeline.decoder.decoder import DecoderSource
from synface.pipeline.recognizer import Recognizer, pipeline_of

# A running source. It yields whenever its session should be polled.
Steps = Generator[None, None, None]
_MAX_WAIT_SECONDS = 0.05  # so that a request to stop is noticed soon


class Source(Protocol):
    """Anything that supplies live audio, such as a `Microphone` or a `Recording`."""

    def stream(self, session: Session) -> Steps:
        """Feed the session until the audio ends, and yield at least every `max_wait_seconds`."""


def max_wait_seconds(session: Session) -> float:
    """Return the seconds for which a source may block before its session must be polled."""
    return max(min(session.next_due - session.clock(), _MAX_WAIT_SECONDS), 0.0)


def run(
    source: Source | DecoderSource,
    sinks: Iterable[Sink],
    *,
    rig: str | Path | None = None,
    fps: float | None = None,
    alive: bool | None = None,
    recognizer: Recognizer | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Recognise a source's speech in real time, and send each lip frame to the sinks when due.

    It blocks until the audio ends or `stop` is set. However it ends, even by an exception, the last
    frame is at rest and the sinks are closed.

    Example:
        synface.run(synface.Microphone(), [synface.OscSink("127.0.0.1:39539")], rig="vmc")

    Args:
        source: A `Microphone`, a `Recording`, or the posteriors of `Decoder.source`.
        sinks: `OscSink`s, or any objects with `frame(frame)`, and optionally `event(event)` and
            `close()`. They run on this thread and must not block. One that raises is dropped, with
            a warning on the logger "synface".
        rig: A bundled rig's name, or the path of a rig file. The default is "oculus".
        fps: Frames a second, from 1 to 240. The default is 60.
        alive: Whether to move the eyes, the brows and the head too. The default is False.
        recognizer: The model and latency; by default, a new `Recognizer()`. Its configuration may
            change the three defaults above.
        stop: Any thread may set it to make `run` return soon.

    Raises:
        SynfaceError: An argument is wrong, or the source cannot be opened or read.
    """
    if not hasattr(source, "stream") and not isinstance(source, DecoderSource):
        raise SynfaceError(f"the source must be a Microphone or a Recording, not {source!r}")
    if not isinstance(sinks, Iterable) or isinstance(sinks, str):
        raise SynfaceError(f"sinks must be a list of objects with a method `frame`, not {sinks!r}")
    sinks = list(sinks)
    with closing_all(sinks):
        pipeline = pipeline_of(recognizer or Recognizer())
        animator = pipeline.animator(rig, fps, alive)
        if isinstance(source, DecoderSource):
            send_decoded(source, sinks, animator, stop or threading.Event())
        else:
            session = Session(pipeline, SAMPLES, sinks, animator=animator)
            drive(session, source.stream(session), stop)


def drive(session: Session, steps: Steps, stop: threading.Event | None = None) -> None:
    """Poll a session after each step of its source, until the source ends or `stop` is set.

    It closes the session and the source, but not the sinks.
    """
    with closing(steps), closing(session):
        for _ in steps:
            session.poll()
            if stop and stop.is_set():
                break
