"""Finds recordings with their transcripts: LibriSpeech's layout, or a text file beside each."""

from pathlib import Path
from typing import NamedTuple

from synface._support.text import read_text
from synface.audio.files import find_audio

_BESIDE = (".txt", ".lab", ".TXT", ".normalized.txt")


class Transcribed(NamedTuple):
    id: str
    audio: Path
    speaker: str
    transcript: str | Path | None  # the text itself, or the file that holds it

    def text(self, code_page: str) -> str:
        text = self.transcript
        if isinstance(text, Path):
            text = read_text(text, code_page=code_page, most=10**6)
        return " ".join((text or "").split())


def find_utterances(folder: Path) -> list[Transcribed]:
    """A LibriSpeech speaker is the start of the id; any other is the recording's folder."""
    recordings, listed = find_audio(folder), {}
    for path in folder.rglob("[!.]*.trans.txt"):
        for line in filter(str.strip, read_text(path).splitlines()):
            name, *text = line.split(maxsplit=1)
            listed[path.parent / name] = "".join(text)
    utterances = []
    for audio in recordings:
        stem = audio.with_suffix("")
        if stem in listed:
            utterances.append(Transcribed(stem.name, audio, stem.name.split("-")[0], listed[stem]))
        else:
            beside = next(filter(Path.is_file, map(audio.with_suffix, _BESIDE)), None)
            name = stem.relative_to(folder).as_posix()
            utterances.append(Transcribed(name, audio, audio.resolve().parent.name, beside))
    return utterances
