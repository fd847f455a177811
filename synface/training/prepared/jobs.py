"""Makes one shard of a training set. Each job runs in a worker process, and writes its own files.

A job's last step is to write NAME.json, so a shard that has one is finished.
"""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import soundfile

from synface._support.arrays import Floats
from synface._support.atomic import replacing
from synface.audio.files import read_speech
from synface.errors import SynfaceError
from synface.evaluation.manifest import Clip, check_length, phone_label
from synface.language.pronouncer import code_page
from synface.phones import SILENCE
from synface.timebase import SAMPLE_RATE
from synface.training.corpus import fingerprint, frames_of, state_labels, to_pcm16, trimmed_span
from synface.training.prepared.index import SoundKind
from synface.training.prepared.sources import Item
from synface.training.transcripts import transcript_text

if TYPE_CHECKING:
    from synface.training.labelling import TeacherLabeller
    from synface.training.teacher.teacher import Teacher

Kind = Literal["train", "dev"] | SoundKind
_MAX_SOUND_SAMPLES = 30 * SAMPLE_RATE  # a longer sound is cut up, so that each is quick to read


@dataclass(frozen=True)
class Labelling:
    """How speech is labelled: in these phones, by this teacher, with Whisper's weights there."""

    phones: list[str]
    teacher: Path | None = None
    whisper: Path | None = None


@dataclass
class Result:
    """What a job made.

    Attributes:
        lengths: Of what it stored: in frames for speech, and in samples for sounds.
        entries: The manifest's entries, for held-out speech.
        skipped: Each recording that was left out, with the reason.
        sizes: The bytes in each file that it wrote, by name.
    """

    lengths: list[int] = field(default_factory=list)
    entries: list[dict[str, Any]] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    sizes: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Job:
    """Some recordings of one kind and one source, and the folder that their shard goes in."""

    kind: Kind
    items: list[Item]
    labelling: Labelling
    folder: Path

    @cached_property
    def name(self) -> str:
        """The shard's name, which changes with the recordings, their text and the teacher."""
        files = [self.labelling.teacher]
        for item in self.items:
            files += [item.audio, item.transcript if isinstance(item.transcript, Path) else None]
        stamps = [_stamp(path) for path in files if path]
        texts = [
            (x.phones, x.language, isinstance(x.transcript, str) and x.transcript)
            for x in self.items
        ]
        return f"{self.kind}-{fingerprint(repr((stamps, texts)).encode())}"

    def finished_result(self) -> Result | None:
        """Return the result of an earlier run, unless there is none or its files are damaged."""
        try:
            result = Result(**json.loads(self._path(".json").read_bytes()))
            sizes = {name: (self.folder / name).stat().st_size for name in result.sizes}
        except (OSError, TypeError, ValueError):
            return None
        return result if sizes == result.sizes else None

    def run(self) -> Result:
        """Write the shard. A recording that cannot be read or labelled is skipped.

        Raises:
            SynfaceError: The teacher or a language cannot be loaded, or a file cannot be written.
        """
        result = Result()
        writers = {"train": self._write_speech, "dev": self._write_held_out}
        for path in writers.get(self.kind, self._write_sounds)(result):
            result.sizes[path.name] = path.stat().st_size
        with replacing(self._path(".json")) as partial:
            partial.write_text(json.dumps(asdict(result)))
        return result

    def _path(self, ending: str) -> Path:
        return self.folder / (self.name + ending)

    def _write_speech(self, result: Result) -> list[Path]:
        labels = [np.zeros(0, np.int16)]
        with replacing(self._path(".pcm")) as partial, partial.open("wb") as out:
            for clip, speech in self._labelled(result):
                start, end = trimmed_span(clip, SILENCE)
                out.write(frames_of(speech, start, end))
                labels.append(state_labels(clip, self.labelling.phones)[start:end])
                result.lengths.append(end - start)
        with replacing(self._path(".states")) as partial:
            partial.write_bytes(np.concatenate(labels).tobytes())
        return [self._path(".pcm"), self._path(".states")]

    def _write_held_out(self, result: Result) -> list[Path]:
        paths: list[Path] = []
        for clip, speech in self._labelled(result):
            paths.append(path := self._path(f"-{len(paths)}.flac"))
            with replacing(path) as partial:
                soundfile.write(partial, to_pcm16(speech), SAMPLE_RATE, format="FLAC")
            entry = {"id": clip.id, "audio": path.name, "speaker": clip.speaker}
            result.entries.append(entry | {"source": clip.source, "phones": clip.phones})
            result.lengths.append(clip.frames)
        return paths

    def _write_sounds(self, result: Result) -> list[Path]:
        with replacing(self._path(".pcm")) as partial, partial.open("wb") as out:
            for item in self.items:
                try:
                    sound = read_speech(item.audio)
                except SynfaceError as error:
                    result.skipped.append(f"{item.audio}: {error}")
                    continue
                pieces = np.array_split(sound, 1 + len(sound) // _MAX_SOUND_SAMPLES)
                for piece in pieces[:1] if self.kind == "rooms" else pieces:
                    if piece.any():  # at full scale, since training sets the level anew
                        out.write(to_pcm16(piece / np.abs(piece).max()).tobytes())
                        result.lengths.append(len(piece))
        return [self._path(".pcm")]

    def _labelled(self, result: Result) -> Iterator[tuple[Clip, Floats]]:
        """Yield each clip with its 16 kHz audio, and note in `result` those that fail."""
        for item in self.items:
            labeller = None
            if not item.phones:
                labeller = _labeller(self.labelling.teacher, self.labelling.whisper, item.language)
            try:
                speech = read_speech(item.audio)
                phones = item.phones
                if labeller:
                    text = transcript_text(item.transcript, code_page(item.language or "en"))
                    phones = tuple(phone_label(*row) for row in labeller(speech, text)["phones"])
                clip = Clip(item.audio.stem, item.audio, item.speaker, item.source, phones)
                check_length(clip, len(speech) / SAMPLE_RATE)
            except SynfaceError as error:
                result.skipped.append(f"{item.audio}: {error}")
                continue
            yield clip, speech


def _stamp(path: Path) -> tuple[str, int, int] | None:
    """Return what tells that a file has changed, without reading it. It is None for no file."""
    if not path.is_file():
        return None
    status = path.stat()
    return path.name, status.st_size, int(status.st_mtime)


@cache
def _labeller(
    teacher: Path | None, whisper: Path | None, language: str | None
) -> "TeacherLabeller":
    from synface.training.labelling import TeacherLabeller  # needs the `studio` extra

    return TeacherLabeller(_teacher(teacher, whisper), language)


@cache
def _teacher(teacher: Path | None, whisper: Path | None) -> "Teacher":
    from synface.training.teacher.teacher import load_teacher

    return load_teacher(teacher, whisper)
