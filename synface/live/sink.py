"""The protocol of everything that receives a session's output, and the fan-out to several sinks."""

import logging
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from typing import Any, Protocol

from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.errors import SynfaceError
from synface.live.frame_template import FrameTemplate
from synface.live.pacing import Pacer

log = logging.getLogger("synface")


class Sink(Protocol):
    """Any object that receives lip frames. Only `frame` is required.

    A sink may also have these methods, which are called if they exist:

    - `event(event)` receives each `Event`.
    - `close()` is called when `synface.run` ends.

    All methods run on the thread that recognises the audio, so none of them may block. A sink that
    raises an exception is logged and dropped.

    synface's own sinks use four more optional methods, which may change between releases:

    - `session_attached(animator, pacer)`: frames come from this session from now on.
    - `session_audio(samples, rate, start)`: the mono audio, just before it is recognised. `start`
      is the time of its first sample, in seconds.
    - `session_released()`: the last frame was neutral, and no more may come for a long time.
    - `session_template()`: returns a `FrameTemplate`, or None. While the sink is a paced session's
      only one, most of its frames are written into that by compiled code, in place of `frame`.
    """

    def frame(self, frame: Frame, /) -> object:
        """Receive the mouth at one moment."""


_METHODS = ("frame", "event", "session_audio", "session_released")


class SinkGroup:
    """Calls a method on every sink that has it, and drops a sink that raises.

    Raises:
        SynfaceError: One of `sinks` has no method `frame`.
    """

    def __init__(self, sinks: Iterable[Sink] = ()) -> None:
        self.sinks = list(sinks)
        for sink in self.sinks:
            if not find_method(sink, "frame"):
                raise SynfaceError(f"a sink needs a method `frame`, and {sink!r} has none")
        self._index_methods()

    def attach(self, animator: Animator, pacer: Pacer) -> None:
        """Call each sink's `session_attached`, if it has one. An error in that is raised."""
        for sink in self.sinks:
            if attached := find_method(sink, "session_attached"):
                attached(animator, pacer)

    def template(self) -> FrameTemplate | None:
        """Return the template of the only sink, if there is only one and it has a template."""
        make = find_method(self.sinks[0], "session_template") if len(self.sinks) == 1 else None
        return make() if make else None

    def has(self, name: str) -> bool:
        """Return whether any sink has the method of this name."""
        return bool(self._methods[name])

    def call(self, name: str, *arguments: Any) -> None:
        """Call the method of this name on each sink that has it."""
        for sink, method in self._methods[name]:
            try:
                method(*arguments)
            except Exception as error:
                log.warning("dropped the sink %s, which raised %r", type(sink).__name__, error)
                self.sinks = [other for other in self.sinks if other is not sink]
                self._index_methods()

    def _index_methods(self) -> None:
        """Look the methods up once, since they are called for every frame."""
        self._methods = {
            name: [(sink, method) for sink in self.sinks if (method := find_method(sink, name))]
            for name in _METHODS
        }


def find_method(sink: object, name: str) -> Callable[..., Any] | None:
    """Return a sink's optional method, or None if it has none of that name."""
    method = getattr(sink, name, None)
    return method if callable(method) else None


def closing_all(sinks: Iterable[Sink]) -> AbstractContextManager[object]:
    """Return a context that closes every sink on exit. An error in one is only logged."""
    stack = ExitStack()
    for sink in sinks:
        stack.callback(_close, sink)
    return stack


def _close(sink: Sink) -> None:
    try:
        if close := find_method(sink, "close"):
            close()
    except Exception as error:
        log.warning("closing the sink %s raised %r", type(sink).__name__, error)
