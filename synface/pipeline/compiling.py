"""Shows progress while numba compiles, and compiles everything ahead of time on request."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numba.core import event
from tqdm import tqdm

from synface._support.jit import cache_folder
from synface.animation.lips.settings import LipSettings
from synface.audio.resampler import resample
from synface.audio.samples import to_mono
from synface.errors import SynfaceError
from synface.language.pronouncer import Word
from synface.language.script import Script
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.recognition.batching import encode_batch
from synface.recognition.bleed import compile_bleed
from synface.recognition.guide import Guide
from synface.recognition.script_follower import ScriptFollower
from synface.timebase import SAMPLE_RATE

log = logging.getLogger("synface")
_EXPECTED_FUNCTIONS = 60  # about as many as the live path compiles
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


def warm_up() -> None:
    """Compile all that the live commands, the servers and exports use, into numba's cache.

    Raises:
        SynfaceError: The cache cannot be written.
    """
    folder = cache_folder(encode_batch)
    if folder is None:
        raise SynfaceError(
            "neither synface's folder nor the home folder can be written, so every start would "
            "compile; set NUMBA_CACHE_DIR to a folder that can"
        )
    with showing_compilation():
        _compile_live_path()
        _compile_file_path()
    if not cache_folder(encode_batch):
        raise SynfaceError(f"the compiled code could not be kept in {folder}")
    log.info("ready; the compiled code is in %s and beside it", folder)


def _compile_live_path() -> None:
    """Make an animator with every optional part, which compiles as it is made."""
    pipeline = Pipeline(Config(lips=LipSettings(motion="articulator")))
    pipeline.animator(alive=True)
    compile_bleed()


def _compile_file_path() -> None:
    """Mix and resample a little silence, and recognise it with a script at unlimited latency."""
    stereo = np.zeros((4000, 2))
    speech = resample(to_mono(stereo), 8_000)
    pipeline = Pipeline(Config(latency_ms=None))
    engine = pipeline.engine(SAMPLE_RATE)
    script = Script([Word("a", [("AH",)])], is_english=True)
    engine.follow(Guide(pipeline.setup, ScriptFollower(pipeline.setup, script)))
    engine.run(speech, lambda decided: None)
