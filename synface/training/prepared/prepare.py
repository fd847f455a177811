"""Turns corpora and folders of sounds into a training set, in parallel and resumably."""

import json
import logging
import sys
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import joblib
from tqdm import tqdm

from synface._support.atomic import replacing
from synface.audio.files import find_audio
from synface.errors import SynfaceError
from synface.timebase import FRAME_RATE
from synface.training.prepared.index import (
    SHARD_FOLDER,
    Index,
    SoundKind,
    SoundShard,
    SpeechShard,
    write_index,
)
from synface.training.prepared.jobs import Job, Kind, Labelling, Result
from synface.training.prepared.sources import Item, list_items

log = logging.getLogger("synface")

_SHARD_CLIPS = 128  # which is also the most work that a worker loses when it is stopped
_HELD_OUT_SHARE = 0.05  # of the clips, up to the next limit
_MAX_HELD_OUT_CLIPS = 300
_MAX_HELD_OUT_SPEAKER_SHARE = 0.2  # a speaker with more of the clips is needed for training
_DEV_MANIFEST = f"{SHARD_FOLDER}/dev.jsonl"


@dataclass
class Ingredients:
    """What a training set is made from.

    Attributes:
        speech: The corpora to train on, as `list_items` takes them.
        dev: The corpora to hold out. If there are none, a few speakers of `speech` are.
        sounds: For each kind of sound, the folders that hold it.
        language: That of the transcripts, where a corpus does not say. None means English.
    """

    speech: list[Path]
    dev: list[Path] = field(default_factory=list)
    sounds: dict[SoundKind, list[Path]] = field(default_factory=dict)
    language: str | None = None


def prepare(
    ingredients: Ingredients,
    labelling: Labelling,
    folder: Path,
    processes: int,
    require_teacher: Callable[[], object],
) -> None:
    """Write a training set. Shards that the folder has already are not made again.

    A recording that cannot be read or labelled is named on standard error, and skipped.

    Args:
        ingredients: What to make it from.
        labelling: How to label the speech that has no labels.
        folder: Where to write it.
        processes: How many shards to make at once. As in joblib, -1 is one for each core.
        require_teacher: Is called before any work, if some speech has no labels.

    Raises:
        SynfaceError: An ingredient is missing or wrong, or none of the speech could be labelled.
    """

    def items(corpora: list[Path]) -> Iterator[Item]:
        for corpus in corpora:
            yield from list_items(corpus, labelling.phones, ingredients.language)

    # The corpora are listed twice, so that a mistake shows at once and no list of them is kept.
    sounds = list(_list_sounds(ingredients.sounds))
    clips_by_speaker: Counter[tuple[str, str]] = Counter()
    needs_teacher = False
    for item in items([*ingredients.speech, *ingredients.dev]):
        clips_by_speaker[item.source, item.speaker] += 1
        needs_teacher |= not item.phones
    if needs_teacher:
        require_teacher()

    def recordings() -> Iterator[tuple[Kind, Item]]:
        if ingredients.dev:
            yield from (("dev", item) for item in items(ingredients.dev))
            yield from (("train", item) for item in items(ingredients.speech))
        else:
            yield from _hold_out(items(ingredients.speech), clips_by_speaker)
        yield from sounds

    shards = folder / SHARD_FOLDER
    shards.mkdir(parents=True, exist_ok=True)
    jobs = (Job(kind, group, labelling, shards) for kind, group in _in_groups(recordings()))
    index = Index(labelling.phones, _DEV_MANIFEST)
    dev_entries: list[dict[str, Any]] = []
    counts: Counter[str] = Counter()
    parallel = joblib.Parallel(processes, return_as="generator", batch_size=1)
    with tqdm(total=clips_by_speaker.total() + len(sounds), unit="clip", disable=None) as bar:
        for job, result, is_new in parallel(map(joblib.delayed(_run), jobs)):
            for message in result.skipped if is_new else ():
                tqdm.write(f"synface: skipped {message}", sys.stderr)
            _add_shard(index, job, result)
            dev_entries += result.entries
            counts.update(shards=1, new=is_new, skipped=len(result.skipped))
            bar.update(len(job.items))
    if not index.speech or not dev_entries:
        purpose = "to hold out" if index.speech else "to train on"
        raise SynfaceError(f"no speech {purpose} is left; more is needed, or see what was skipped")
    with replacing(folder / _DEV_MANIFEST) as partial:
        partial.write_text("".join(json.dumps(entry) + "\n" for entry in dev_entries))
    write_index(index, folder)
    hours = sum(shard.frames for shard in index.speech) / FRAME_RATE / 3600
    log.info(
        "wrote %s: %.2f hours to train on, %d clips held out, %d skipped; %d of %d shards are new",
        *(folder, hours, len(dev_entries), counts["skipped"], counts["new"], counts["shards"]),
    )


def _run(job: Job) -> tuple[Job, Result, bool]:
    """Do a job unless it is finished, and return whether it was done now. This runs in a worker."""
    finished = job.finished_result()
    return job, finished or job.run(), not finished


def _list_sounds(folders: dict[SoundKind, list[Path]]) -> Iterator[tuple[Kind, Item]]:
    for kind, paths in folders.items():
        for folder in paths:
            recordings = find_audio(folder)
            if not recordings:
                raise SynfaceError(f"there is no audio in {folder}")
            yield from ((kind, Item(path, str(folder), "")) for path in recordings)


def _hold_out(
    items: Iterable[Item], clips_by_speaker: Counter[tuple[str, str]]
) -> Iterator[tuple[Kind, Item]]:
    """Mark a few speakers' clips as held out. If no speaker can be spared, mark some clips."""
    total = clips_by_speaker.total()
    wanted = min(max(round(_HELD_OUT_SHARE * total), 1), _MAX_HELD_OUT_CLIPS)
    held_out = set()
    count = 0
    for speaker in sorted(clips_by_speaker, key=lambda key: zlib.crc32(repr(key).encode())):
        clips = clips_by_speaker[speaker]
        if count < wanted and clips <= min(
            _MAX_HELD_OUT_SPEAKER_SHARE * total, _MAX_HELD_OUT_CLIPS
        ):
            held_out.add(speaker)
            count += clips
    for number, item in enumerate(items, 1):
        if held_out:
            is_held_out = (item.source, item.speaker) in held_out
        else:
            is_held_out = number % (total // wanted) == 0
        yield ("dev" if is_held_out else "train"), item


def _in_groups(recordings: Iterable[tuple[Kind, Item]]) -> Iterator[tuple[Kind, list[Item]]]:
    """Gather recordings into shards of one kind and one source."""
    groups: defaultdict[tuple[Kind, str], list[Item]] = defaultdict(list)
    for kind, item in recordings:
        groups[kind, item.source].append(item)
        if len(groups[kind, item.source]) == _SHARD_CLIPS:
            yield kind, groups.pop((kind, item.source))
    for (kind, _), group in groups.items():
        yield kind, group


def _add_shard(index: Index, job: Job, result: Result) -> None:
    if not result.lengths or job.kind == "dev":
        return
    if job.kind == "train":
        index.speech.append(SpeechShard(job.name, job.items[0].source, sum(result.lengths)))
    else:
        index.sounds.append(SoundShard(job.name, job.kind, result.lengths))
