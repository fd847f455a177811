"""Plans an export: which recordings it reads, with which scripts, and where each result goes."""

import glob
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from synface._support.inputs import check_output, note_input
from synface.audio.files import SUFFIXES, AudioFile, InputOptions, find_audio, find_files
from synface.errors import SynfaceError
from synface.export.script_files import SCRIPT_SUFFIXES, ScriptIndex, stem_key


class Job(NamedTuple):
    """One recording to export.

    Attributes:
        source: The recording's path, or "-" for standard input.
        target: The file to write, or None for standard output.
        script: The file of what is said, if there is one.
        is_from_folder: It was found in a folder, whose subfolders are recreated in the output.
        channel: The channel to read, counted from 1, if the channels are exported one by one.
    """

    source: str
    target: Path | None
    script: Path | None = None
    is_from_folder: bool = False
    channel: int | None = None

    @property
    def speaker_number(self) -> int:
        """Tells the speakers of one recording apart, from 0."""
        return (self.channel or 1) - 1

    def open(self, options: InputOptions) -> AudioFile:
        """Open the recording. Raises SynfaceError if it cannot be read."""
        return AudioFile(self.source, replace(options, channel=self.channel or options.channel))


def plan_jobs(names: list[str], output: str | None, suffix: str, language: str) -> list[Job]:
    """Return a job for each recording, each with its own output, and create the output folder.

    A folder's recordings keep their subfolders, and each has the script that lies beside it.

    Args:
        names: Files, folders, wildcard patterns, or "-" for standard input.
        output: A folder. For a single recording it may also be a file, or None for standard output.
        suffix: The format's suffix, with its dot.
        language: The scripts' language code.

    Raises:
        SynfaceError: A folder has no audio, `output` does not suit the inputs, or a result would
            overwrite an input or another result.
    """
    sources = _expand_wildcards(names)
    is_one_file = len(sources) == 1 and not os.path.isdir(sources[0])
    if output is None:
        if not is_one_file:
            raise SynfaceError("several files need an output folder: -o FOLDER")
        return [Job(sources[0], None)]
    folder = Path(output)
    if is_one_file and not folder.is_dir() and not output.endswith(("/", os.sep)):
        return [_plan_one_file(sources[0], output, suffix)]
    if folder.is_file():
        raise SynfaceError(f"several files need an output folder, and {output} is a file")
    jobs = []
    for source in dict.fromkeys(sources):  # each once, in order
        if os.path.isdir(source):
            jobs += _plan_folder(Path(source), folder, suffix, language)
        else:
            stem = "stdin" if source == "-" else Path(source).stem
            jobs.append(Job(source, folder / (stem + suffix)))
    _check_targets(jobs)
    folder.mkdir(parents=True, exist_ok=True)
    return jobs


def plan_joined_jobs(names: list[str], output: Path, language: str) -> list[Job]:
    """Like `plan_jobs`, but for a format that holds all the recordings in the one file `output`."""
    jobs = []
    for source in dict.fromkeys(_expand_wildcards(names)):
        if os.path.isdir(source):
            found = _plan_folder(Path(source), output, "", language)
        else:
            found = [Job(source, None)]
        for job in found:
            note_input(job.source)
            check_output(output)
            jobs.append(job._replace(target=output))
    return jobs


def attach_scripts(jobs: list[Job], language: str) -> list[Job]:
    """Give each recording that was named by itself the script beside it, as a folder's have."""
    named = {job for job in jobs if not job.is_from_folder and os.path.isfile(job.source)}
    folders = {Path(job.source).parent for job in named}
    outputs = {job.target.resolve() for job in jobs if job.target}
    candidates = [
        path
        for folder in folders
        for path in folder.glob("*")
        if path.suffix.lower() in SCRIPT_SUFFIXES
        and path.is_file()
        and path.resolve() not in outputs
    ]
    scripts = ScriptIndex(candidates, language)
    return [
        job._replace(script=scripts.find(Path(job.source))) if job in named else job for job in jobs
    ]


def split_by_channel(jobs: list[Job], options: InputOptions) -> list[Job]:
    """Replace each job by one for every channel of its recording: talk.csv by talk-1.csv and so on.

    Raises SynfaceError for standard input or output, which can serve only one channel.
    """
    channel_jobs = []
    for job in jobs:
        if job.target is None:
            raise SynfaceError("--channel each writes a file for each channel; name one with -o")
        if job.source == "-" or Path(job.source).is_fifo():
            raise SynfaceError("--channel each reads its input several times, so it needs a file")
        for channel in range(1, _count_channels(job.source, options) + 1):
            target = job.target.with_stem(f"{job.target.stem}-{channel}")
            check_output(target)
            channel_jobs.append(job._replace(target=target, channel=channel))
    return channel_jobs


def _count_channels(source: str, options: InputOptions) -> int:
    try:
        with AudioFile(source, replace(options, channel=1)) as audio:
            first_block = next(audio.blocks(), None)
    except SynfaceError:  # its job will report this, and the other recordings still go on
        return 1
    if first_block is None or first_block.ndim == 1:
        return 1
    return first_block.shape[1]


def _expand_wildcards(names: list[str]) -> list[str]:
    """Expand the patterns, which Windows shells do not. A name that matches nothing is kept."""
    paths = []
    for name in names:
        if os.path.exists(name):
            paths.append(name)
            continue
        # Brackets are more often part of a name than a character class, so try that first.
        matches = glob.glob(name.replace("[", "[[]")) or glob.glob(name)
        paths += sorted(matches) or [name]
    return paths


def _plan_one_file(source: str, output: str, suffix: str) -> Job:
    target = Path(output)
    has_audio_suffix = target.suffix.lower() in set(SUFFIXES) - {suffix}
    if has_audio_suffix:
        fault = "would overwrite audio" if target.exists() else f"is no name for a {suffix} file"
        raise SynfaceError(f"the output {output} {fault}; choose another name")
    job = Job(source, target)
    _check_targets([job])
    return job


def _plan_folder(folder: Path, output: Path, suffix: str, language: str) -> list[Job]:
    recordings = find_audio(folder)
    if folder.resolve() in output.resolve().parents:  # so it may hold films from an earlier export
        recordings = [path for path in recordings if output.resolve() not in path.resolve().parents]
    if not recordings:
        raise SynfaceError(f"there is no audio in {folder}")
    scripts = ScriptIndex(find_files(folder), language)
    stem_counts = Counter(stem_key(path) for path in recordings)
    jobs = []
    for path in recordings:
        # take.wav and take.mp3 keep their suffixes, or their results would have the same name.
        name = path.name if stem_counts[stem_key(path)] > 1 else path.stem
        target = output / path.parent.relative_to(folder) / (name + suffix)
        jobs.append(Job(str(path), target, scripts.find(path), is_from_folder=True))
    return jobs


def _check_targets(jobs: list[Job]) -> None:
    """Raise SynfaceError if a job would overwrite an input, or another job's result."""
    for job in jobs:
        note_input(job.source)
    source_by_target: dict[str, str] = {}
    for job in jobs:
        first_source = source_by_target.setdefault(str(job.target).lower(), job.source)
        if first_source != job.source:
            raise SynfaceError(
                f"{first_source} and {job.source} would both be written to {job.target}"
            )
        check_output(job.target or "")
