"""Reads and writes a training set's `set.json`, which lists its shards. See docs/training.md."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from synface._support import schema
from synface._support.atomic import replacing
from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.timebase import HOP
from synface.training.corpus import Corpus, fingerprint
from synface.training.shards import ShardedArray, SoundBank

INDEX_FILE = "set.json"
SHARD_FOLDER = "shards"
SoundKind = Literal["noise", "music", "rooms", "wordless"]
Length = Annotated[int, schema.Between(1)]


@dataclass
class SpeechShard:
    """Clips of one source, end to end: NAME.pcm has their samples, and NAME.states their labels."""

    name: str
    source: str
    frames: Length


@dataclass
class SoundShard:
    """Sounds of one kind, end to end in NAME.pcm, with these lengths in samples."""

    name: str
    kind: SoundKind
    lengths: list[Length]


@dataclass
class Index:
    """The contents of a training set.

    Attributes:
        phones: The phones whose HMM states the labels count.
        dev: The manifest of the held-out clips, relative to the set's folder.
        speech: The shards to train on.
        sounds: The shards to augment with.
    """

    phones: list[str]
    dev: str
    speech: list[SpeechShard] = field(default_factory=list)
    sounds: list[SoundShard] = field(default_factory=list)

    def open_speech(self, folder: Path) -> Corpus:
        """Return the speech as a corpus whose clips are whole shards.

        Raises:
            SynfaceError: A shard is missing or cut short.
        """
        names = [shard.name for shard in self.speech]
        frames = [shard.frames for shard in self.speech]
        return Corpus(
            audio=_open_shards(folder, names, ".pcm", [HOP * count for count in frames]),
            states=_open_shards(folder, names, ".states", frames),
            starts=np.cumsum([0, *frames[:-1]], dtype=np.int64),
            sources=[shard.source for shard in self.speech],
            speakers=[""] * len(names),
            path=folder / INDEX_FILE,
            identity=fingerprint(repr(self).encode()),
        )

    def open_sounds(self, folder: Path, kind: SoundKind) -> SoundBank:
        """Return the sounds of one kind. Raises SynfaceError as `open_speech` does."""
        shards = [shard for shard in self.sounds if shard.kind == kind]
        names = [shard.name for shard in shards]
        samples = _open_shards(folder, names, ".pcm", [sum(shard.lengths) for shard in shards])
        return SoundBank(samples, [length for shard in shards for length in shard.lengths])


def read_index(folder: Path) -> Index:
    """Read a training set's index. Raises SynfaceError if it is damaged or of a later version."""
    path = folder / INDEX_FILE
    text = read_text(path)
    try:
        index = schema.versioned(Index, dict(json.loads(text)))
    except (TypeError, ValueError) as error:
        raise SynfaceError(f"{path} is not the index of a training set: {error}") from None
    if not index.speech:
        raise SynfaceError(f"{path} lists no speech")
    return index


def write_index(index: Index, folder: Path) -> None:
    """Replace a training set's index."""
    with replacing(folder / INDEX_FILE) as partial:
        partial.write_text(json.dumps({"version": 1, **asdict(index)}))


def _open_shards(folder: Path, names: list[str], suffix: str, lengths: list[int]) -> ShardedArray:
    array = ShardedArray([folder / SHARD_FOLDER / (name + suffix) for name in names], lengths)
    array.check()
    return array
