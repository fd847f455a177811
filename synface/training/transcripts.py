"""Finds recordings and their transcripts, in LibriSpeech's layout or in a file beside each."""

from pathlib import Path
from typing import NamedTuple

from synface._support.text import read_text
from synface.audio.files import find_audio

_TRANSCRIPT_SUFFIXES = (".txt", ".lab", ".TXT", ".normalized.txt")  # the first that exists counts
_MAX_TRANSCRIPT_BYTES = 10**6


class Utterance(NamedTuple):
    """A recording to be labelled.

    Attributes:
        id: Its name in a manifest.
        audio: Its file.
        speaker: The name of its speaker.
        transcript: The text itself, the file that holds it, or None if there is none.
    """

    id: str
    audio: Path
    speaker: str
    transcript: str | Path | None


def transcript_text(transcript: str | Path | None, code_page: str) -> str:
    """Return a text, or that of a file, on one line. `code_page` is for files not in Unicode."""
    if isinstance(transcript, Path):
        transcript = read_text(transcript, code_page=code_page, max_bytes=_MAX_TRANSCRIPT_BYTES)
    return " ".join((transcript or "").split())


def find_utterances(folder: Path) -> list[Utterance]:
    """Return every recording in a folder and its subfolders.

    In LibriSpeech's layout, the speaker is the start of the id. Otherwise it is the name of the
    folder that the recording is in.
    """
    recordings = find_audio(folder)
    librispeech_texts = _read_librispeech_transcripts(folder)
    utterances = []
    for audio in recordings:
        stem = audio.with_suffix("")
        if stem in librispeech_texts:
            speaker = stem.name.split("-")[0]
            utterances.append(Utterance(stem.name, audio, speaker, librispeech_texts[stem]))
        else:
            name = stem.relative_to(folder).as_posix()
            speaker = audio.resolve().parent.name
            utterances.append(Utterance(name, audio, speaker, _transcript_beside(audio)))
    return utterances


def _read_librispeech_transcripts(folder: Path) -> dict[Path, str]:
    """Read the "ID TEXT" lines of all .trans.txt files. A key is an audio path without a suffix."""
    texts = {}
    for path in folder.rglob("[!.]*.trans.txt"):
        for line in read_text(path).splitlines():
            if line.strip():
                name, *text = line.split(maxsplit=1)
                texts[path.parent / name] = "".join(text)
    return texts


def _transcript_beside(audio: Path) -> Path | None:
    candidates = (audio.with_suffix(suffix) for suffix in _TRANSCRIPT_SUFFIXES)
    return next((path for path in candidates if path.is_file()), None)
