"""Reports progress and errors in Rhubarb's words and formats.

Some hosts slice its JSON lines by position, so their spacing and the order of their keys are fixed.
"""

import json
import logging
import sys
import time
from typing import TextIO

LEVELS = ("Trace", "Debug", "Info", "Warn", "Error", "Fatal")


class RhubarbLog(logging.Handler):
    """Writes Rhubarb's messages and synface's log records to standard error, and to a log file.

    Args:
        is_quiet: Leave out the status lines. This overrides `is_machine_readable`.
        is_machine_readable: Write JSON lines in place of text.
        console_level: The lowest of `LEVELS` that standard error gets. As JSON, the start, the
            progress and the outcome are written whatever their level.
    """

    def __init__(self, is_quiet: bool, is_machine_readable: bool, console_level: str) -> None:
        super().__init__()
        self._writes_json = is_machine_readable and not is_quiet
        self._writes_status = not is_machine_readable and not is_quiet
        self._console_severity = LEVELS.index(console_level)
        self._file: TextIO | None = None
        self._file_severity = 0
        self._last_percent = -1

    def copy_to(self, file: TextIO, level: str) -> None:
        """Also write the messages of `level` and above to `file`, with the time of each."""
        self._file = file
        self._file_severity = LEVELS.index(level)

    def emit(self, record: logging.LogRecord) -> None:
        """Write a record from Python's logging, at the level Warn or Info."""
        self._log("Warn" if record.levelno >= logging.WARNING else "Info", record.getMessage())

    def start(self, name: str) -> None:
        """Report that work on the recording `name` has begun."""
        message = f"Application startup. Input file: {name}."
        self._log("Info", message, "start", file=json.dumps(name))
        self._print_status(f"Generating lip sync data for {name}.")

    def progress(self, fraction: float) -> None:
        """Report the fraction that is done, from 0 to 1, if it has reached another percent."""
        percent = min(int(100 * fraction), 100)
        if percent > self._last_percent:
            self._last_percent = percent
            self._log("Trace", f"Progress: {percent}%", "progress", value=f"{percent / 100:.2f}")

    def success(self) -> None:
        """Report that the output is complete."""
        self._log("Info", "Application terminating normally.", "success")
        self._print_status("Done.")

    def failure(self, cause: str) -> None:
        """Report the error that ended the work."""
        message = f"Application terminating with error: {cause}"
        self._log("Fatal", message, "failure", reason=json.dumps(cause))

    def _print_status(self, text: str) -> None:
        if self._writes_status:
            print(text, file=sys.stderr, flush=True)

    def _log(self, level: str, message: str, event_type: str = "log", **json_fields: str) -> None:
        """Write a message wherever its level is wanted. `json_fields` are already encoded."""
        severity = LEVELS.index(level)
        if self._file and severity >= self._file_severity:
            timestamp = time.strftime("%Y-%m-%d %H:%M:%S")
            print(f"[{timestamp}] [{level}] {message}", file=self._file, flush=True)
        is_shown = severity >= self._console_severity
        if self._writes_json and (is_shown or event_type != "log"):
            fields = "".join(f'"{name}": {value}, ' for name, value in json_fields.items())
            entry = f'{{ "level": "{level}", "message": {json.dumps(message)} }}'
            line = f'{{ "type": "{event_type}", {fields}"log": {entry} }}'
            print(line, file=sys.stderr, flush=True)
        elif is_shown:
            print(f"[{level}] {message}", file=sys.stderr, flush=True)
