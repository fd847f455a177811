"""The event loop that every server runs on."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from typing import Any


def new_loop() -> asyncio.AbstractEventLoop:
    """Windows's default one stops accepting for good when a client resets (CPython issue 93821)."""
    return asyncio.SelectorEventLoop()


class Background:
    """Runs a coroutine on a thread and a loop of its own, so that no peer can delay the audio."""

    def __init__(self) -> None:
        self._loop, self.stopping = new_loop(), asyncio.Event()
        self._thread: threading.Thread | None = None

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """`work` must return soon after `stopping` is set."""
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[work], daemon=True
        )
        self._thread.start()

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        self._loop.call_soon_threadsafe(function, *arguments)

    def stop(self) -> None:
        """What was handed over a moment ago still goes out."""
        self.call(self._loop.call_later, 0.05, self.stopping.set)
        if self._thread:
            self._thread.join(1)
