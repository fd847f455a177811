"""Opens standard input for binary audio, in such a way that Ctrl-C can interrupt a read."""

import io
import os
import queue
import threading
from contextlib import suppress
from typing import Any

_STDIN = 0  # its file descriptor
_READ_BYTES = 1 << 16
_MAX_QUEUED_BLOCKS = 4
_POLL_SECONDS = 0.1  # between chances for Python to raise KeyboardInterrupt


class _InterruptibleStdin(io.RawIOBase):
    """Standard input on Windows. There no signal ends a read of a pipe, so a thread reads it."""

    def __init__(self) -> None:
        import msvcrt

        msvcrt.setmode(_STDIN, os.O_BINARY)  # type: ignore[attr-defined]
        self._blocks: queue.Queue[bytes] = queue.Queue(_MAX_QUEUED_BLOCKS)
        self._unread: bytes | None = None  # None between blocks, and empty at the end of input
        threading.Thread(target=self._queue_blocks, daemon=True).start()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while self._unread is None:
            with suppress(queue.Empty):
                self._unread = self._blocks.get(timeout=_POLL_SECONDS)
        count = min(len(buffer), len(self._unread))
        buffer[:count] = self._unread[:count]
        if count:
            self._unread = self._unread[count:] or None
        return count

    def _queue_blocks(self) -> None:
        with suppress(OSError):
            while block := os.read(_STDIN, _READ_BYTES):
                self._blocks.put(block)
        self._blocks.put(b"")


def open_standard_input() -> io.BufferedReader:
    """Return standard input as a binary file. Closing that leaves the descriptor open."""
    if os.name == "nt":
        return io.BufferedReader(_InterruptibleStdin())
    return open(_STDIN, "rb", closefd=False)
