"""`synface export`."""

import argparse
import glob
import io
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from synface import schema
from synface.atomic import replacing
from synface.cli.options import add_lips, add_raw, add_recognizer, make_recognizer, raw_form
from synface.errors import SynfaceError
from synface.lips.rigs import load_rig
from synface.lips.stream import Animator, LipStream, Update
from synface.recognizer import Recognizer
from synface.sinks.cues import Recording, spooled
from synface.sinks.exports import FORMATS, Format
from synface.sources.files import SUFFIXES, AudioFile


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="audio files, or - for standard input")
    add("-f", "--format", type=str.lower, metavar="FORMAT",
        help=f"{', '.join(FORMATS)} (default: the output's suffix, or else jsonl)")  # fmt: skip
    add("-o", "--output", metavar="PATH", help="a file, or a folder for several (default: stdout)")
    add_raw(parser)
    add_recognizer(parser, latency="none")
    add_lips(parser, rig="oculus; rhubarb for cue formats", fps="60; 24 for dat")


def run(args: argparse.Namespace) -> int:
    output = None if args.output in (None, "-") else args.output
    suffix = Path(output or "").suffix[1:].lower()
    name = args.format or (suffix if suffix in FORMATS else "jsonl")
    if name not in FORMATS:
        raise schema.unknown("format", name, FORMATS)
    form, raw = FORMATS[name], raw_form(args)
    jobs = _plan(_expand(args.files), output, form)
    animator, failures = None, 0
    for source, target in jobs:
        try:
            audio = AudioFile(source, raw)
        except SynfaceError as error:
            failures += _report(error)
            continue
        with audio:
            animator = animator or _animator(make_recognizer(args, whole_files=True), args, form)
            try:
                with _open(target, audio) as out:
                    _export(audio, source, animator, form, out)
            except SynfaceError as error:
                failures += _report(error)
    if failures and len(jobs) > 1:
        _report(SynfaceError(f"{failures} of {len(jobs)} files failed"))
    return int(failures > 0)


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


def _animator(recognizer: Recognizer, args: argparse.Namespace, form: Format) -> Animator:
    rig, config = args.rig, recognizer._config
    if form.shows == "shapes":
        rig = rig or (config.rig if config.rig and load_rig(config.rig).shapes else "rhubarb")
        if not load_rig(rig).shapes:
            raise SynfaceError(
                f"cue formats need a rig of shapes, such as rhubarb, preston-blair or azure; "
                f"for the weights of {rig}, use --format csv"
            )
    return recognizer._animator(rig, form.fps if form.fixed_fps else config.fps or form.fps)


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


def _export(audio: AudioFile, source: str, animator: Animator, form: Format, out: TextIO) -> None:
    def updates() -> Iterator[Update]:
        lips, samples = LipStream(animator, audio.rate), 0
        with tqdm(
            desc=Path(audio.name).name, total=audio.frames, unit=" s", unit_scale=1 / audio.rate,
            bar_format="{l_bar}{bar}| {n:.0f} s of audio [{elapsed}<{remaining}]", disable=None,
        ) as bar:  # fmt: skip
            for block in audio:
                samples += len(block)
                recording.duration = samples / audio.rate
                yield lips.push(block)
                bar.update(len(block))
        yield lips.flush()

    rest = animator.rest(0).weights
    name = source if source == "-" else os.path.abspath(source)
    recording = Recording(
        name, updates(), animator.names, max(rest, key=rest.__getitem__), animator.fps
    )
    form.write(recording, out)
