"""Tells the user that numba is compiling, if and only if it is."""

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
from synface.recognition.bleed import compile_bleed
from synface.recognition.guide import Guide
from synface.recognition.network import run_network
from synface.recognition.script_follower import ScriptFollower
from synface.timebase import SAMPLE_RATE

log = logging.getLogger("synface")
_ROUTINES = 60  # about as many as the live path has
_MESSAGE = "compiling for this CPU, once"


class _Progress(event.Listener):
    """numba announces a compilation only when its cache has failed it."""

    announced = False  # in this process

    def __init__(self, on_progress: Callable[[float], object]) -> None:
        self.bar: tqdm | None = None
        self._done, self._on_progress = 0, on_progress

    def on_start(self, _: event.Event) -> None:
        if self.bar is None:
            form = f"synface: {_MESSAGE} {{bar:30}} {{elapsed}}"
            self.bar = tqdm(total=_ROUTINES, bar_format=form, leave=False, disable=None)
            if not sys.stderr.isatty() and not _Progress.announced:
                log.info("%s", _MESSAGE)
            _Progress.announced = True

    def on_end(self, done: event.Event) -> None:
        is_ours = done.data["dispatcher"].py_func.__module__.startswith("synface.")
        if self.bar is not None and is_ours and self._done < _ROUTINES:
            self._done += 1
            self.bar.update()
            self._on_progress(self._done / _ROUTINES)


@contextmanager
def showing_compilation(on_progress: Callable[[float], object] = float) -> Iterator[None]:
    progress = _Progress(on_progress)
    try:
        with event.install_listener("numba:compile", progress):
            yield
    finally:
        if progress.bar is not None:
            progress.bar.close()


def warm_up() -> None:
    """Compile all that the live commands, the servers and exports use, into the cache."""
    if (folder := cache_folder(run_network)) is None:
        raise SynfaceError(
            "neither synface's folder nor the home folder can be written, so every start would "
            "compile; set NUMBA_CACHE_DIR to a folder that can"
        )
    with showing_compilation():
        Pipeline(Config(lips=LipSettings(motion="articulator"))).animator(alive=True)
        compile_bleed()
        speech = resample(to_mono(np.zeros((4000, 2))), 8_000)
        engine = (files := Pipeline(Config(latency_ms=None))).engine(SAMPLE_RATE)
        script = Script([Word("a", [("AH",)])], is_english=True)
        engine.follow(Guide(files.setup, ScriptFollower(files.setup, script)))
        engine.run(speech, lambda events, decided: None)
    if not cache_folder(run_network):
        raise SynfaceError(f"the compiled code could not be kept in {folder}")
    log.info("ready; the compiled code is in %s and beside it", folder)
