"""Rhubarb's messages. Hosts cut its JSON lines up by position, so their spacing is fixed."""

import json
import logging
import sys
import time
from typing import TextIO

LEVELS = ("Trace", "Debug", "Info", "Warn", "Error", "Fatal")


class RhubarbLog(logging.Handler):
    def __init__(self, is_quiet: bool, is_for_machines: bool, console_level: str) -> None:
        super().__init__()
        self._form = "quiet" if is_quiet else "json" if is_for_machines else "plain"
        self._console_level, self._percent = LEVELS.index(console_level), -1
        self._file: tuple[TextIO, int] | None = None

    def copy_to(self, file: TextIO, level: str) -> None:
        self._file = file, LEVELS.index(level)

    def emit(self, record: logging.LogRecord) -> None:
        self._say("Warn" if record.levelno >= logging.WARNING else "Info", record.getMessage())

    def start(self, name: str) -> None:
        self._say(
            "Info", f"Application startup. Input file: {name}.", "start", file=json.dumps(name)
        )
        self._tell(f"Generating lip sync data for {name}.")

    def progress(self, share: float) -> None:
        if (percent := min(int(100 * share), 100)) > self._percent:
            self._percent = percent
            self._say("Trace", f"Progress: {percent}%", "progress", value=f"{percent / 100:.2f}")

    def success(self) -> None:
        self._say("Info", "Application terminating normally.", "success")
        self._tell("Done.")

    def failure(self, cause: str) -> None:
        message = f"Application terminating with error: {cause}"
        self._say("Fatal", message, "failure", reason=json.dumps(cause))

    def _tell(self, text: str) -> None:
        if self._form == "plain":
            print(text, file=sys.stderr, flush=True)

    def _say(self, level: str, message: str, kind: str = "log", **fields: str) -> None:
        """`fields` are JSON already."""
        if self._file and LEVELS.index(level) >= self._file[1]:
            stamp = time.strftime("%Y-%m-%d %H:%M:%S")
            print(f"[{stamp}] [{level}] {message}", file=self._file[0], flush=True)
        is_shown = LEVELS.index(level) >= self._console_level
        if self._form == "json" and (is_shown or kind != "log"):
            own = "".join(f'"{name}": {value}, ' for name, value in fields.items())
            entry = f'{{ "level": "{level}", "message": {json.dumps(message)} }}'
            print(f'{{ "type": "{kind}", {own}"log": {entry} }}', file=sys.stderr, flush=True)
        elif is_shown:
            print(f"[{level}] {message}", file=sys.stderr, flush=True)
