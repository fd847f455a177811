"""What takes a session's frames, and how one that fails is kept from the others."""

import logging
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from typing import Any, Protocol

from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.errors import SynfaceError
from synface.live.pacing import Pacer

log = logging.getLogger("synface")


class Sink(Protocol):
    """Any object with `frame(frame)`, and if it likes `event(event)` and `close()`.

    They are called on the thread that hears the audio, so none of them may wait.
    """

    def frame(self, frame: Frame, /) -> object: ...


class BuiltInSink:
    """A sink of synface's own, which may need to know more of its session.

    If it has `sound(samples, rate, time)`, that gets the audio just before it is recognised.
    """

    latency = 0.0  # seconds for which it needs sound in hand; the lips wait for that

    def attach(self, animator: Animator, pacer: Pacer) -> None:
        """Its frames come from this session from now on."""

    def frame(self, frame: Frame) -> None:
        pass

    def release(self) -> None:
        """The last frame was at rest, and no more may come for long."""


class Sinks:
    """All of one session's. One that raises is reported and dropped."""

    def __init__(self, sinks: Iterable[Sink]) -> None:
        self.all = list(sinks)
        for sink in self.all:
            if not callable(getattr(sink, "frame", None)):
                raise SynfaceError(f"a sink needs a method `frame`, and {sink!r} has none")
        own = [sink for sink in self.all if isinstance(sink, BuiltInSink)]
        self.latency = max((sink.latency for sink in own), default=0.0)
        self.frames, self.events = _methods(self.all, "frame"), _methods(self.all, "event")
        self.sounds, self.releases = _methods(own, "sound"), _methods(own, "release")

    def tell(self, methods: dict[int, Callable[..., object]], *arguments: Any) -> None:
        """`methods` is one of this object's tables."""
        for key, method in methods.items():
            try:
                method(*arguments)
            except Exception as error:
                self._drop(key, error)

    def _drop(self, key: int, error: Exception) -> None:
        for sink in self.all:
            if id(sink) == key:
                log.warning("dropped the sink %s, which raised %r", type(sink).__name__, error)
        vars(self).update(vars(Sinks(sink for sink in self.all if id(sink) != key)))


def closing_all(sinks: Iterable[Sink]) -> AbstractContextManager[object]:
    """Closes each sink that can be closed, whatever the others do."""

    def close(sink: Sink) -> None:
        try:
            getattr(sink, "close", bool)()
        except Exception as error:
            log.warning("closing the sink %s raised %r", type(sink).__name__, error)

    stack = ExitStack()
    for sink in sinks:
        stack.callback(close, sink)
    return stack


def _methods(sinks: Iterable[Sink], name: str) -> dict[int, Callable[..., object]]:
    return {id(sink): method for sink in sinks if callable(method := getattr(sink, name, None))}
