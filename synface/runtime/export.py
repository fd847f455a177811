"""Files to cues or weights, at full speed."""

import glob
import io
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from synface._support import schema
from synface._support.atomic import replacing
from synface.api.pipeline import Pipeline
from synface.audio.files import SUFFIXES, AudioFile
from synface.errors import SynfaceError
from synface.lips.animator import Animator
from synface.lips.frames import Update
from synface.lips.rigs import load_rig
from synface.lips.tracker import SegmentTracker
from synface.runtime.compiling import showing_compilation
from synface.sinks.cues import Performance, spooled
from synface.sinks.exports import FORMATS, Format


@dataclass(frozen=True)
class ExportOptions:
    output: str | None = None  # a file or a folder; None is standard output
    format: str | None = None  # if None, by the output's suffix
    rig: str | None = None  # that the user named for this export
    raw: tuple[int, int] | None = None  # as for AudioFile


def export_files(sources: list[str], options: ExportOptions, load: Callable[[], Pipeline]) -> int:
    """Report each file that fails, and count them. `load` waits until there is one to read."""
    suffix = Path(options.output or "").suffix[1:].lower()
    name = options.format or (suffix if suffix in FORMATS else "jsonl")
    if name not in FORMATS:
        raise schema.unknown("format", name, FORMATS)
    form, load, failures = FORMATS[name], cache(load), 0
    jobs = _plan(_expand(sources), options.output, form)
    for source, target in jobs:
        try:
            audio = AudioFile(source, options.raw)
        except SynfaceError as error:
            failures += _report(error)
            continue
        with audio:
            pipeline = load()
            with showing_compilation():
                animator = _animator(pipeline, options.rig, form)
            try:
                with _open(target, audio) as out:
                    form.write(_perform(audio, source, pipeline, animator), out)
            except SynfaceError as error:
                failures += _report(error)
    if failures and len(jobs) > 1:
        _report(SynfaceError(f"{failures} of {len(jobs)} files failed"))
    return failures


def _report(error: SynfaceError) -> int:
    tqdm.write(f"synface: error: {error}", sys.stderr)
    return 1


def _expand(names: list[str]) -> list[str]:
    """Windows shells leave wildcards to the program."""
    return [m for n in names for m in ([n] if os.path.exists(n) else sorted(glob.glob(n)) or [n])]


def _plan(sources: list[str], output: str | None, form: Format) -> list[tuple[str, Path | None]]:
    if output is None:
        if len(sources) > 1:
            raise SynfaceError("several files need an output folder: -o FOLDER")
        return [(sources[0], None)]
    folder = Path(output)
    if len(sources) == 1 and not folder.is_dir() and not output.endswith(("/", os.sep)):
        same = folder.exists() and os.path.exists(sources[0]) and folder.samefile(sources[0])
        if same or folder.suffix.lower() in SUFFIXES:
            raise SynfaceError(f"the output {output} would overwrite audio; choose another name")
        return [(sources[0], folder)]
    if folder.is_file():
        raise SynfaceError(f"several files need an output folder, and {output} is a file")
    targets: dict[str, tuple[str, Path | None]] = {}
    for source in sources:
        target = folder / (("stdin" if source == "-" else Path(source).stem) + form.suffix)
        first = targets.setdefault(target.name.lower(), (source, target))[0]
        if first != source:
            raise SynfaceError(f"{first} and {source} would both be written to {target}")
        if target.exists() and os.path.exists(source) and target.samefile(source):
            raise SynfaceError(f"the output {target} would overwrite audio; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    return list(targets.values())


@contextmanager
def _open(target: Path | None, audio: AudioFile) -> Iterator[TextIO]:
    """Output appears whole or not at all, except that a pipe's results flow on as they come."""
    if target is not None:
        with replacing(target) as partial, partial.open("w", encoding="utf-8", newline="") as out:
            yield out
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    if audio.frames is None:
        yield sys.stdout
        return
    with spooled(()) as held:
        yield held
        held.seek(0)
        shutil.copyfileobj(held, sys.stdout)


def _animator(pipeline: Pipeline, rig: str | None, form: Format) -> Animator | None:
    """None for a format that shows no mouth, which then need not be compiled or moved."""
    config = pipeline.config
    if form.shows == "phones":
        if config.rig:
            load_rig(config.rig)  # a mistake in it is still worth a word
        return None
    if form.shows == "shapes":
        rig = rig or (config.rig if config.rig and load_rig(config.rig).shapes else "rhubarb")
        if not load_rig(rig).shapes:
            raise SynfaceError(
                f"cue formats need a rig of shapes, such as rhubarb, preston-blair or azure; "
                f"for the weights of {rig}, use --format csv"
            )
    return pipeline.animator(rig, form.fps if form.fixed_fps else config.fps or form.fps)


def _perform(
    audio: AudioFile, source: str, pipeline: Pipeline, animator: Animator | None
) -> Performance:
    def updates(tracker: SegmentTracker) -> Iterator[Update]:
        samples = 0
        with tqdm(
            desc=Path(audio.name).name, total=audio.frames, unit=" s", unit_scale=1 / audio.rate,
            bar_format="{l_bar}{bar}| {n:.0f} s of audio [{elapsed}<{remaining}]", disable=None,
        ) as bar:  # fmt: skip
            for block in audio:
                samples += len(block)
                performance.duration = samples / audio.rate
                yield tracker.push(block)
                bar.update(len(block))
        yield tracker.flush()

    name = source if source == "-" else os.path.abspath(source)
    if animator is None:
        tracker = SegmentTracker(pipeline.engine(audio.rate, is_detailed=True))
        performance = Performance(name, updates(tracker))
    else:
        rest = animator.rest(0).weights
        lips, shape = updates(pipeline.lips(audio.rate, animator)), max(rest, key=rest.__getitem__)
        performance = Performance(name, lips, animator.names, shape, animator.fps)
    return performance
