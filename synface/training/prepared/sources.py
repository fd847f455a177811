"""Lists the clips of a corpus, in any of the layouts that `synface prepare` takes."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from synface._support.text import read_text
from synface.errors import SynfaceError
from synface.evaluation.label_files import find_labels, read_clips
from synface.evaluation.manifest import PhoneLabel
from synface.training.transcripts import find_utterances

_COMMON_VOICE_TABLES = ("validated.tsv", "train.tsv")  # the first that exists counts
_COMMON_VOICE_FOLDERS = ("clips", "*/clips", "*/*/clips")  # in a language, a release, or above


class Item(NamedTuple):
    """A recording of speech.

    Attributes:
        audio: Its file.
        source: The name of its corpus.
        speaker: Who speaks, by a name that is that corpus's own.
        phones: Its labels. If there are none, the teacher makes them.
        transcript: The text itself, the file that holds it, or None if there is none.
        language: That of the transcript, or None for English.
    """

    audio: Path
    source: str
    speaker: str
    phones: tuple[PhoneLabel, ...] = ()
    transcript: str | Path | None = None
    language: str | None = None


def list_items(corpus: Path, phones: list[str], language: str | None) -> Iterator[Item]:
    """Yield a corpus's recordings.

    Args:
        corpus: A manifest, or a folder: a release or a language of Common Voice, recordings with
            label files, or recordings with transcripts as `find_utterances` looks for them.
        phones: The training set's phones.
        language: That of the transcripts, unless the corpus says.

    Raises:
        SynfaceError: It is none of those, has no recording, or has a phone that the set lacks.
    """
    if not corpus.exists():
        raise SynfaceError(f"there is no {corpus}")
    name = corpus.resolve().name
    if corpus.is_dir() and (tables := _find_common_voice(corpus)):
        for table in tables:
            yield from _read_common_voice(table, language)
    elif corpus.is_file() or _has_phone_labels(corpus):
        for clip in read_clips(corpus, phones):
            if unknown := {label.phone for label in clip.phones} - set(phones):
                raise SynfaceError(f"{corpus}: clip {clip.id} has the unknown phone {min(unknown)}")
            yield Item(clip.audio, clip.source or name, clip.speaker, clip.phones)
    elif utterances := find_utterances(corpus):
        for each in utterances:
            yield Item(each.audio, name, each.speaker, (), each.transcript, language)
    else:
        raise SynfaceError(f"there is no audio in {corpus}; is it still packed in an archive?")


def _has_phone_labels(folder: Path) -> bool:
    """Return whether it has TextGrid or .phn files. A .lab file is taken for a transcript."""
    return any(path.suffix.lower() != ".lab" for path in find_labels(folder).values())


def _find_common_voice(folder: Path) -> list[Path]:
    """Return the table of each Common Voice language in a folder."""
    tables = []
    for pattern in _COMMON_VOICE_FOLDERS:
        for clips in sorted(folder.glob(pattern)):
            candidates = [clips.with_name(name) for name in _COMMON_VOICE_TABLES]
            tables += [path for path in candidates if path.is_file()][:1]
    return tables


def _read_common_voice(table: Path, language: str | None) -> Iterator[Item]:
    """Read a table whose quotation marks are part of its sentences, and may be unbalanced."""
    lines = io.StringIO(read_text(table))
    cells = csv.reader(lines, delimiter="\t", quoting=csv.QUOTE_NONE)
    bare = ([cell.strip(' "') for cell in row] for row in cells)
    header = [name.lower().replace(" ", "_") for name in next(bare, [])]
    for column in ("path", "sentence"):
        if column not in header:
            raise SynfaceError(f"{table} has no column {column} between tabs, as Common Voice's do")
    folder = table.resolve().parent
    for values in bare:
        row = dict(zip(header, values, strict=False))
        if name := row.get("path"):
            audio = folder / "clips" / (name if Path(name).suffix else f"{name}.mp3")
            locale = row.get("locale") or language or folder.name
            speaker = row.get("client_id") or name
            yield Item(audio, f"commonvoice-{locale}", speaker, (), row.get("sentence"), locale)
