"""Lets only one app use a configuration. Two would each undo the other's changes."""

import time
from contextlib import suppress
from pathlib import Path

import filelock

from synface.errors import SynfaceError

_PATIENCE = 10.0  # seconds for which a second app waits for the first one's address


class Instance:
    """This process's claim on the configuration file at `path`. It ends with the process."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._lock = filelock.FileLock(self._path.with_name(f".{self._path.name}.lock"))
        self._address = self._path.with_name(f".{self._path.name}.url")

    def claim(self) -> str | None:
        """Claim the configuration and return None, or return the URL of the app that has it.

        Raises SynfaceError if that app gives no address.
        """
        for _ in range(round(10 * _PATIENCE)):
            try:
                self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
                self._lock.acquire(blocking=False)
                self._address.unlink(missing_ok=True)
            except filelock.Timeout:
                with suppress(OSError):
                    if url := self._address.read_text("ascii"):
                        return url
                time.sleep(0.1)
                continue
            except OSError:  # where nothing can be written, no app can undo another's changes
                pass
            return None
        raise SynfaceError(f"another synface app is using {self._path}; quit that one first")

    def announce(self, url: str) -> None:
        """Leave the page's URL for a second app to find."""
        with suppress(OSError):
            self._address.write_text(url, "ascii")

    def close(self) -> None:
        """Give the claim up."""
        if self._lock.is_locked:
            self._address.unlink(missing_ok=True)
            self._lock.release()
