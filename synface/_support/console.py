"""Writes a command's log messages and status line to stderr.

A thread of its own does the writing, so that a full pipe cannot block the audio.
"""

import logging
import os
import queue
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

_MAX_QUEUED_MESSAGES = 200  # further ones are dropped
_TERMINAL_REFRESH_SECONDS = 0.08
_LOG_REFRESH_SECONDS = 2.0  # between status lines when stderr is a file or a pipe
_EXIT_TIMEOUT_SECONDS = 0.5


class Console(logging.Handler):
    """A context manager that replaces the root logger's handlers, and shows a status line.

    On a terminal the status line is redrawn in place, below the messages.

    Attributes:
        status: A function that returns the status line, or None for no status line. It is called
            on the writing thread.
    """

    def __init__(self) -> None:
        super().__init__()
        self.status: Callable[[], str] | None = None
        # None in the queue ends the writing thread.
        self._messages: queue.Queue[str | None] = queue.Queue(_MAX_QUEUED_MESSAGES)
        self._thread = threading.Thread(target=self._write_until_closed, daemon=True)

    def __enter__(self) -> "Console":
        self._replaced_handlers = logging.root.handlers
        logging.root.handlers = [self]
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        logging.root.handlers = self._replaced_handlers
        with suppress(queue.Full):
            self._messages.put_nowait(None)
        self._thread.join(_EXIT_TIMEOUT_SECONDS)

    def emit(self, record: logging.LogRecord) -> None:
        """Queue a message without blocking, or drop it if the queue is full."""
        with suppress(queue.Full):
            self._messages.put_nowait(f"synface: {record.getMessage()}\n")

    def _write_until_closed(self) -> None:
        is_terminal = sys.stderr.isatty()
        status_width = 0  # characters of the status line that is on the terminal
        next_status_at = 0.0
        while True:
            try:
                message = self._messages.get(timeout=_TERMINAL_REFRESH_SECONDS)
            except queue.Empty:
                message = ""
            erase_status = f"\r{' ' * status_width}\r" if status_width else ""
            if message is None:
                _write_stderr(erase_status)
                return
            text = erase_status + message if message else ""
            if self.status and time.monotonic() >= next_status_at:
                status = self.status()
                if is_terminal:
                    status = status[: shutil.get_terminal_size().columns - 1]
                    text += f"\r{status:{status_width}}"  # padded, to cover the previous one
                    status_width = len(status)
                else:
                    text += f"{status}\n"
                    next_status_at = time.monotonic() + _LOG_REFRESH_SECONDS
            _write_stderr(text)


def _write_stderr(text: str) -> None:
    """Write without Python's buffer, so that a stuck write holds no lock when the process exits."""
    with suppress(OSError):
        os.write(sys.stderr.fileno(), text.encode(sys.stderr.encoding, "replace"))
