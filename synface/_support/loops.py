"""The asyncio event loops on which servers and network clients run."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from typing import Any

_STOP_DELAY_SECONDS = 0.05  # lets messages that were queued just before `stop` go out
_JOIN_TIMEOUT_SECONDS = 1


def new_loop() -> asyncio.AbstractEventLoop:
    """Make a selector event loop, on Windows too.

    The default loop there stops accepting connections for good when a client resets one (CPython
    issue 93821).
    """
    return asyncio.SelectorEventLoop()


class Background:
    """Runs a coroutine on its own thread and event loop, so that no peer can delay the audio.

    Attributes:
        stopping: Is set when the coroutine should return.
    """

    def __init__(self) -> None:
        self._loop = new_loop()
        self.stopping = asyncio.Event()
        self._thread: threading.Thread | None = None

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """Start running `work`, which must return soon after `stopping` is set."""
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[work], daemon=True
        )
        self._thread.start()

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Schedule `function(*arguments)` on the loop's thread. Any thread may call this."""
        self._loop.call_soon_threadsafe(function, *arguments)

    def stop(self) -> None:
        """Set `stopping` after a short delay, and wait up to a second for the thread to end."""
        self.call(self._loop.call_later, _STOP_DELAY_SECONDS, self.stopping.set)
        if self._thread:
            self._thread.join(_JOIN_TIMEOUT_SECONDS)
