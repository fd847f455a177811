"""Messages and the status line, written by a thread of their own: a full pipe stops no audio."""

import logging
import os
import queue
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

_BACKLOG = 200
_REFRESH, _REFRESH_IN_A_LOG = 0.08, 2.0


class Console(logging.Handler):
    """Within `with`, takes over logging. Set `status` to a function that returns the line."""

    def __init__(self) -> None:
        super().__init__()
        self.status: Callable[[], str] | None = None
        self._lines: queue.Queue[str | None] = queue.Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._write, daemon=True)

    def __enter__(self) -> "Console":
        self._replaced, logging.root.handlers = logging.root.handlers, [self]
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        logging.root.handlers = self._replaced
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(0.5)

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(f"synface: {record.getMessage()}\n")

    def _write(self) -> None:
        terminal, shown, due = sys.stderr.isatty(), 0, 0.0
        while True:
            try:
                line = self._lines.get(timeout=_REFRESH)
            except queue.Empty:
                line = ""
            text = (f"\r{' ' * shown}\r" if shown and line != "" else "") + (line or "")
            if self.status and line is not None and time.monotonic() >= due:
                status = self.status()
                if terminal:
                    status = status[: shutil.get_terminal_size().columns - 1]
                    text, shown = f"{text}\r{status:{shown}}", len(status)
                else:
                    text, due = f"{text}{status}\n", time.monotonic() + _REFRESH_IN_A_LOG
            with suppress(OSError):  # unbuffered, so that a stuck write holds no lock at exit
                os.write(sys.stderr.fileno(), text.encode(sys.stderr.encoding, "replace"))
            if line is None:
                return
