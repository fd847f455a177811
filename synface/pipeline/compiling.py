"""Shows progress while numba compiles."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event
from tqdm import tqdm

log = logging.getLogger("synface")
_EXPECTED_FUNCTIONS = 100  # about as many as the live path compiles
_MESSAGE = "compiling for this CPU, once"


class _CompileListener(event.Listener):
    """Draws the progress bar. numba calls it only for functions that are not in its cache."""

    has_announced = False  # in this process

    def __init__(self, on_progress: Callable[[float], object] | None) -> None:
        self.bar: tqdm | None = None
        self._on_progress = on_progress
        self._compiled = 0

    def on_start(self, _: event.Event) -> None:
        if self.bar is not None:
            return
        bar_format = f"synface: {_MESSAGE} {{bar:30}} {{elapsed}}"
        # With `disable=None`, tqdm draws only on a terminal. Elsewhere one line is logged.
        self.bar = tqdm(total=_EXPECTED_FUNCTIONS, bar_format=bar_format, leave=False, disable=None)
        if not sys.stderr.isatty() and not _CompileListener.has_announced:
            log.info("%s", _MESSAGE)
        _CompileListener.has_announced = True

    def on_end(self, finished: event.Event) -> None:
        is_ours = finished.data["dispatcher"].py_func.__module__.startswith("synface.")
        if self.bar is not None and is_ours and self._compiled < _EXPECTED_FUNCTIONS:
            self._compiled += 1
            self.bar.update()
            if self._on_progress:
                self._on_progress(self._compiled / _EXPECTED_FUNCTIONS)


@contextmanager
def showing_compilation(on_progress: Callable[[float], object] | None = None) -> Iterator[None]:
    """Show a progress bar if numba has to compile inside the `with` block, and otherwise nothing.

    Args:
        on_progress: Is called after each function, with the estimated share done, up to 1.
    """
    listener = _CompileListener(on_progress)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.bar is not None:
            listener.bar.close()
