"""Lets only one app use a configuration. Two would each undo the other's changes."""

import time
from contextlib import suppress
from pathlib import Path

import filelock

from synface.errors import SynfaceError
from synface.web.app.paths import url_path

_TIMEOUT_SECONDS = 10.0  # for which a second app waits for the first one's URL
_POLL_SECONDS = 0.1


class Instance:
    """This process's claim on the configuration file at `path`. It ends with the process."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._lock = filelock.FileLock(self._path.with_name(f".{self._path.name}.lock"))
        self._url_file = url_path(path)

    def claim(self) -> str | None:
        """Claim the configuration and return None, or return the URL of the app that has it.

        Raises SynfaceError if that app does not announce its URL in time.
        """
        for _ in range(round(_TIMEOUT_SECONDS / _POLL_SECONDS)):
            try:
                self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
                self._lock.acquire(blocking=False)
                self._url_file.unlink(missing_ok=True)  # one that a killed app left
            except filelock.Timeout:
                with suppress(OSError):
                    if url := self._url_file.read_text("ascii"):
                        return url
                time.sleep(_POLL_SECONDS)
                continue
            except OSError:  # where nothing can be written, no app can undo another's changes
                pass
            return None
        raise SynfaceError(f"another synface app is using {self._path}; quit that one first")

    def announce(self, url: str) -> None:
        """Leave the page's URL for a second app to find."""
        with suppress(OSError):
            self._url_file.write_text(url, "ascii")

    def close(self) -> None:
        """Release the claim, if this process has it."""
        if self._lock.is_locked:
            self._url_file.unlink(missing_ok=True)
            self._lock.release()
