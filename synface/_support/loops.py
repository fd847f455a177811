"""The asyncio event loops on which servers and network clients run."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from functools import cache
from typing import Any

_STOP_DELAY_SECONDS = 0.05  # lets messages that were queued just before `stop` go out
_JOIN_TIMEOUT_SECONDS = 1


def new_loop() -> asyncio.AbstractEventLoop:
    """Make a selector event loop, on Windows too.

    The default loop there stops accepting connections for good when a client resets one (CPython
    issue 93821).
    """
    return asyncio.SelectorEventLoop()


@cache
def _background_loop() -> asyncio.AbstractEventLoop:
    loop = new_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


class Background:
    """Runs a coroutine away from the audio's thread, so that no peer can delay the audio.

    All instances share one thread and event loop, so a frame for several outputs wakes only one.
    The coroutine must therefore never block.

    Attributes:
        stopping: Is set when the coroutine should return.
    """

    def __init__(self) -> None:
        self._loop = _background_loop()
        self.stopping = asyncio.Event()
        self._has_ended = threading.Event()

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """Start running `work`, which must return soon after `stopping` is set."""
        self._future = asyncio.run_coroutine_threadsafe(work, self._loop)
        self._future.add_done_callback(self._end)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Schedule `function(*arguments)` on the loop's thread. Any thread may call this."""
        self._loop.call_soon_threadsafe(function, *arguments)

    def stop(self) -> None:
        """Set `stopping` after a short delay, and wait up to a second for the work to end."""
        self.call(self._loop.call_later, _STOP_DELAY_SECONDS, self.stopping.set)
        self._has_ended.wait(_JOIN_TIMEOUT_SECONDS)

    def _end(self, future: Future[None]) -> None:
        self._has_ended.set()
        future.result()  # so that an exception is logged
