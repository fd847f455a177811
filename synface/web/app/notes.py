"""Collects logged warnings for the page, since nobody reads the app's terminal."""

import logging
import time
from collections import deque

from synface.errors import STATUS

_MAX_WARNINGS = 4
_LIFETIME_SECONDS = 20.0


class RecentWarnings(logging.Handler):
    """Keeps the last few warnings, except those of a state that the page shows by itself."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._warnings: deque[tuple[float, str]] = deque(maxlen=_MAX_WARNINGS)  # time, text

    def emit(self, record: logging.LogRecord) -> None:
        """Keep a record's message, with the time."""
        if not STATUS.items() <= vars(record).items():
            self._warnings.append((time.monotonic(), record.getMessage().removeprefix("warning: ")))

    def recent(self) -> list[str]:
        """Return the messages that have not expired, oldest first and without repeats."""
        since = time.monotonic() - _LIFETIME_SECONDS
        warnings = list(self._warnings)  # a copy, since another thread may be logging
        return list(dict.fromkeys(text for logged_at, text in warnings if logged_at > since))
