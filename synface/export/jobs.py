"""Which recordings an export reads, with which scripts, and where each result goes."""

import glob
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from synface._support.inputs import check_output, note_input
from synface.audio.files import SUFFIXES, AudioFile, InputOptions, find_audio, find_files
from synface.errors import SynfaceError

_SCRIPTS = (".txt", ".srt", ".vtt")


class Job(NamedTuple):
    source: str
    target: Path | None  # None is standard output
    script: Path | None = None
    is_in_folder: bool = False  # then its subfolders are made
    channel: int | None = None  # from 1, if the recording's channels are exported one by one

    def open(self, options: InputOptions) -> AudioFile:
        """Open the recording. Raises SynfaceError if it cannot be read."""
        return AudioFile(self.source, replace(options, channel=self.channel or options.channel))


def plan_joined_jobs(names: list[str], output: Path, language: str) -> list[Job]:
    """For a format that holds several recordings in one file."""
    jobs = []
    for source in dict.fromkeys(match for name in names for match in _expand(name)):
        is_folder = os.path.isdir(source)
        found = (
            _folder_jobs(Path(source), output, "", language) if is_folder else [Job(source, None)]
        )
        jobs += [_checked([job._replace(target=output)])[0] for job in found]
    return jobs


def plan_jobs(names: list[str], output: str | None, suffix: str, language: str) -> list[Job]:
    """A folder's recordings keep their subfolders, and each has the script that lies beside it."""
    sources = [match for name in names for match in _expand(name)]
    is_one = len(sources) == 1 and not os.path.isdir(sources[0])
    if output is None:
        if not is_one:
            raise SynfaceError("several files need an output folder: -o FOLDER")
        return [Job(sources[0], None)]
    folder = Path(output)
    if is_one and not folder.is_dir() and not output.endswith(("/", os.sep)):
        if folder.suffix.lower() in set(SUFFIXES) - {suffix}:
            fault = (
                "would overwrite audio" if folder.exists() else f"is no name for a {suffix} file"
            )
            raise SynfaceError(f"the output {output} {fault}; choose another name")
        return _checked([Job(sources[0], folder)])
    if folder.is_file():
        raise SynfaceError(f"several files need an output folder, and {output} is a file")
    jobs = []
    for source in dict.fromkeys(sources):
        if os.path.isdir(source):
            jobs += _folder_jobs(Path(source), folder, suffix, language)
        else:
            jobs.append(
                Job(source, folder / (("stdin" if source == "-" else Path(source).stem) + suffix))
            )
    _checked(jobs)
    folder.mkdir(parents=True, exist_ok=True)
    return jobs


def split_by_channel(jobs: list[Job], options: InputOptions) -> list[Job]:
    """Replace each job by one for every channel of its recording: talk.csv by talk-1.csv and so on.

    Raises SynfaceError for standard input or output, which can serve only one channel.
    """
    split = []
    for job in jobs:
        if job.target is None:
            raise SynfaceError("--channel each writes a file for each channel; name one with -o")
        if job.source == "-" or Path(job.source).is_fifo():
            raise SynfaceError("--channel each reads its input several times, so it needs a file")
        for channel in range(1, _count_channels(job.source, options) + 1):
            target = job.target.with_stem(f"{job.target.stem}-{channel}")
            check_output(target)
            split.append(job._replace(target=target, channel=channel))
    return split


def _count_channels(source: str, options: InputOptions) -> int:
    try:
        with AudioFile(source, replace(options, channel=1)) as audio:
            first = next(audio.blocks(), None)
    except SynfaceError:  # its job will say why, and the other recordings still go on
        return 1
    return 1 if first is None or first.ndim == 1 else first.shape[1]


def _expand(name: str) -> list[str]:
    """Windows shells leave wildcards to the program, and brackets there are mostly just a name."""
    if os.path.exists(name):
        return [name]
    return sorted(glob.glob(name.replace("[", "[[]")) or glob.glob(name)) or [name]


def _folder_jobs(source: Path, output: Path, suffix: str, language: str) -> list[Job]:
    is_inside = source.resolve() in output.resolve().parents  # then it holds earlier results
    found = [
        p for p in find_audio(source) if not (is_inside and output.resolve() in p.resolve().parents)
    ]
    if not found:
        raise SynfaceError(f"there is no audio in {source}")
    scripts, uses = _by_stem(find_files(source), language), Counter(map(_stem, found))
    jobs = []
    for path in found:
        name = path.name if uses[_stem(path)] > 1 else path.stem  # take.wav beside take.mp3
        target = output / path.parent.relative_to(source) / (name + suffix)
        jobs.append(Job(str(path), target, _script_of(path, scripts), True))
    return jobs


def _stem(path: Path) -> str:
    return _folded(path.with_suffix(""))


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path)).lower()


def _by_stem(files: Iterable[Path], language: str) -> dict[str, Path]:
    """Each script under its name without a suffix, and without a language's code too."""
    texts = [path for path in files if path.suffix.lower() in _SCRIPTS]
    texts.sort(key=lambda path: -_SCRIPTS.index(path.suffix.lower()))
    code = re.escape(re.split("[-_]", language.lower())[0])
    ending = re.compile(rf"\.{code}[a-z]?(?:[-_]\w+)?(?:\.(?:sdh|cc|forced))?$")
    return {ending.sub("", _stem(path)): path for path in texts} | {_stem(p): p for p in texts}


def _script_of(recording: Path, scripts: dict[str, Path]) -> Path | None:
    return scripts.get(_folded(recording)) or scripts.get(_stem(recording))


def with_scripts(jobs: list[Job], language: str) -> list[Job]:
    """Give each recording that was named by itself the script beside it, as a folder's have."""
    named = {job for job in jobs if not job.is_in_folder and os.path.isfile(job.source)}
    outputs = {job.target.resolve() for job in jobs if job.target}
    beside = [
        path
        for folder in {Path(job.source).parent for job in named}
        for path in folder.glob("*")
        if path.suffix.lower() in _SCRIPTS and path.is_file() and path.resolve() not in outputs
    ]
    scripts = _by_stem(beside, language)
    return [
        job._replace(script=_script_of(Path(job.source), scripts)) if job in named else job
        for job in jobs
    ]


def _checked(jobs: list[Job]) -> list[Job]:
    writers: dict[str, str] = {}
    for job in jobs:
        note_input(job.source)
    for source, target, *_ in jobs:
        if (first := writers.setdefault(str(target).lower(), source)) != source:
            raise SynfaceError(f"{first} and {source} would both be written to {target}")
        check_output(target or "")
    return jobs
