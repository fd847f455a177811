"""Carries out one call of `synface-rhubarb`, from its parsed options to its exit code."""

import logging
import math
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from synface._support.inputs import check_output, guarding_inputs, note_input
from synface._support.text import reason
from synface.animation.lips.rigs import load_rig
from synface.audio.files import SUFFIXES, AudioFile
from synface.errors import SynfaceError
from synface.export.exporter import Exporter, ExportOptions
from synface.export.rhubarb.log import RhubarbLog
from synface.language.english import has_cmudict
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline

log = logging.getLogger("synface")
# Rhubarb's shapes A to F are basic. G, H and X are optional, and these stand in for them.
_BASIC_SUBSTITUTES = {"G": "A", "H": "C", "X": "A"}
_MAX_UNFINISHED_PROGRESS = 0.99  # 100% is reported only once the output has been written


class Request(NamedTuple):
    """The options of one call. `synface-rhubarb --help` describes them."""

    file: str
    recognizer: str
    format: str
    output: Path | None
    script: Path | None
    extended_shapes: str
    dat_fps: float
    preston_blair: bool
    quiet: bool
    machine_readable: bool
    console_level: str
    log_level: str
    log_file: Path | None


def run(request: Request) -> int:
    """Export the recording's cues, reporting as Rhubarb does, and return the exit code."""
    messages = RhubarbLog(request.quiet, request.machine_readable, request.console_level)
    logging.basicConfig(handlers=[messages], force=True)
    logging.captureWarnings(True)
    log.setLevel(logging.INFO)
    with ExitStack() as stack:
        try:
            stack.enter_context(guarding_inputs())
            note_input(request.file)
            note_input(request.script or "")
            if request.log_file:
                check_output(request.log_file)
                file = request.log_file.open("w", encoding="utf-8", errors="replace")
                messages.copy_to(stack.enter_context(file), request.log_level)
            messages.start(request.file)
            messages.progress(0)
            _export(request, messages)
            sys.stdout.flush()  # Spine reads the output as soon as it sees the success
        except (SynfaceError, OSError, KeyboardInterrupt) as error:
            filename = getattr(error, "filename", None)
            messages.failure(f"{filename}: {reason(error)}" if filename else reason(error))
            return 1
        messages.success()
    return 0


def _export(request: Request, messages: RhubarbLog) -> None:
    is_dat = request.format == "dat"
    if is_dat and not 24 <= request.dat_fps <= 100:
        raise SynfaceError("Frame rate must be between 24 and 100 fps.")
    if request.output and request.output.suffix.lower() in SUFFIXES:
        raise SynfaceError(f"the output {request.output} would overwrite audio")
    script = _usable_script(request)
    substitutes = _shape_substitutes(request)
    config = Config(latency_ms=None, fps=request.dat_fps if is_dat else None)
    options = ExportOptions(request.format, substitutes=substitutes, writes_full_path=True)
    exporter = Exporter(config, options, Pipeline)
    with AudioFile(os.path.abspath(request.file)) as audio:
        total_seconds = audio.seconds or math.inf

        def report_progress(seconds: float) -> None:
            messages.progress(min(seconds / total_seconds, _MAX_UNFINISHED_PROGRESS))

        exporter.export(audio, request.output, script, report_progress)
    messages.progress(1)


def _usable_script(request: Request) -> Path | None:
    """Return the dialog file, if there is one and it can be used. Otherwise, log why not."""
    if not request.script:
        return None
    if not request.script.is_file():
        raise SynfaceError(f"the dialog file {request.script} does not exist")
    if not has_cmudict():
        log.warning('The script was not used: pip install ".[script]" adds that.')
        return None
    if request.recognizer == "phonetic":
        log.warning("The script was not used: the recognizer is phonetic.")
        return None
    return request.script


def _shape_substitutes(request: Request) -> dict[str, str]:
    """Return the names to write for the shapes that the host lacks, or knows by other names."""
    substitutes = {
        shape: basic
        for shape, basic in _BASIC_SUBSTITUTES.items()
        if shape not in request.extended_shapes
    }
    if request.format == "dat" and request.preston_blair:
        names = load_rig("preston-blair").rename
        return {shape: names[substitutes.get(shape, shape)] for shape in names}
    return substitutes
