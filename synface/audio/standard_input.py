"""Standard input, which Ctrl-C must be able to interrupt."""

import io
import os
import queue
import threading
from contextlib import suppress
from typing import Any


class _Interruptible(io.RawIOBase):
    """On Windows no signal ends a read of a pipe, so a thread does the reading."""

    def __init__(self) -> None:
        import msvcrt

        msvcrt.setmode(0, os.O_BINARY)  # type: ignore[attr-defined]
        self._blocks: queue.Queue[bytes] = queue.Queue(4)
        self._held: bytes | None = None  # empty at the end
        threading.Thread(target=self._read, daemon=True).start()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while self._held is None:
            with suppress(queue.Empty):
                self._held = self._blocks.get(timeout=0.1)
        count = min(len(buffer), len(self._held))
        buffer[:count] = self._held[:count]
        self._held = self._held[count:] or (None if count else b"")
        return count

    def _read(self) -> None:
        with suppress(OSError):
            while block := os.read(0, 1 << 16):
                self._blocks.put(block)
        self._blocks.put(b"")


def open_standard_input() -> io.BufferedReader:
    return io.BufferedReader(_Interruptible()) if os.name == "nt" else open(0, "rb", closefd=False)
