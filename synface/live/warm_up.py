"""Compiles everything ahead of time, so that no later start has to."""

import logging

import numpy as np

from synface._support.jit import cache_folder
from synface.animation.lips.settings import LipSettings
from synface.audio.resampler import resample
from synface.audio.samples import to_mono
from synface.errors import SynfaceError
from synface.language.pronouncer import Word
from synface.language.script import Script
from synface.live.outlet import compile_pacing
from synface.pipeline.compiling import showing_compilation
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.recognition.batching import encode_batch
from synface.recognition.bleed import compile_bleed
from synface.recognition.guide import Guide
from synface.recognition.script_follower import ScriptFollower
from synface.timebase import SAMPLE_RATE

log = logging.getLogger("synface")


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
    compile_pacing()


def _compile_file_path() -> None:
    """Mix and resample a little silence, and recognise it with a script at unlimited latency."""
    stereo = np.zeros((4000, 2))
    speech = resample(to_mono(stereo), 8_000)
    pipeline = Pipeline(Config(latency_ms=None))
    engine = pipeline.engine(SAMPLE_RATE)
    script = Script([Word("a", [("AH",)])], is_english=True)
    engine.follow(Guide(pipeline.setup, ScriptFollower(pipeline.setup, script)))
    engine.run(speech, lambda decided: None)
