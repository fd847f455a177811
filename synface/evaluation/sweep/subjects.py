"""Defines whose posteriors a sweep decodes: those of a synface model, or a user's own files."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from synface._support.arrays import Floats
from synface._support.text import read_text, reason
from synface.errors import SynfaceError
from synface.evaluation.label_files import read_clips
from synface.evaluation.manifest import Clip, audio_checksum, read_clip
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.scoring import Scorer
from synface.recognition.model import BUNDLED_MODEL, Model, load_model
from synface.recognition.own_posteriors import (
    in_steps,
    input_frames,
    state_posteriors,
    steps_within,
)
from synface.recognition.phone_set import make_phone_set, meant_phone
from synface.recognition.settings import DecoderSettings, choose_settings
from synface.recognition.setup import load_packed
from synface.timebase import FRAME_RATE, SAMPLE_RATE

_MAX_CONFIG_LATENCY_MS = 300  # a longer one can only follow from a configuration's `decoder`
_PHONES_FILE = "phones.txt"
_MAX_PHONES_BYTES = 10**6
# By which a file's length may differ from its recording's: in seconds, and as a share.
_LENGTH_TOLERANCE_SECONDS = 0.15
_LENGTH_TOLERANCE = 0.01


class Subject(ABC):
    """The source of a sweep's posteriors.

    Attributes:
        model: Gives the phones, the HMM's tables and the delays of the heads.
        frame_rate: That of the posteriors, in whose frames a grid counts the look-ahead.
        default_name: What the report calls the settings of `default`.
    """

    model: Model
    frame_rate: float = FRAME_RATE
    default_name: str

    @abstractmethod
    def read_clips(self, labelled: Path) -> list[Clip]:
        """Read a manifest or a folder of labelled recordings, in the model's phones."""

    @abstractmethod
    def identify(self, clips: list[Clip]) -> Iterator[bytes]:
        """Yield data that changes whenever the posteriors of these clips would."""

    @abstractmethod
    def posteriors(self, clips: Iterable[Clip]) -> Posteriors:
        """Return the posteriors of these clips, with a row for every 10 ms."""

    @abstractmethod
    def default(self, point: DecoderSettings) -> DecoderSettings:
        """Return the settings that a user gets at this point's latency, if they choose none."""

    @abstractmethod
    def configuration(self, point: DecoderSettings) -> dict[str, Any]:
        """Return the contents of a YAML file by which a user gets this point's settings."""

    def searched(self, point: DecoderSettings) -> DecoderSettings:
        """Return a point with its look-ahead in the search's 10 ms steps."""
        return in_steps(point, self.frame_rate)

    def latency_ms(self, point: DecoderSettings) -> int | None:
        """Return a point's latency, or None if it is unlimited."""
        if point.look_ahead == "unlimited":
            return None
        return round(1000 * (1 + point.delay + point.look_ahead) / self.frame_rate)


class ModelSubject(Subject):
    """The output of a model file. Raises SynfaceError if that cannot be loaded."""

    default_name = "the preset"

    def __init__(self, path: Path) -> None:
        self.model = load_model(path)
        self._path = path

    def read_clips(self, labelled: Path) -> list[Clip]:
        """Read the clips, as `synface eval` does."""
        return read_clips(labelled, self.model.header.phones)

    def identify(self, clips: list[Clip]) -> Iterator[bytes]:
        """Yield the model and the audio's checksums."""
        yield self._path.read_bytes()
        yield repr([audio_checksum(clip) for clip in clips]).encode()

    def posteriors(self, clips: Iterable[Clip]) -> Posteriors:
        """Run the network."""
        return Posteriors.compute(self.model, ((clip, read_clip(clip)) for clip in clips))

    def default(self, point: DecoderSettings) -> DecoderSettings:
        """Return the preset."""
        return choose_settings(point.latency_ms, self.model.header, {})

    def configuration(self, point: DecoderSettings) -> dict[str, Any]:
        """Return a configuration for `--config`."""
        config: dict[str, Any] = {"version": 1}
        if point.latency_ms is None or point.latency_ms <= _MAX_CONFIG_LATENCY_MS:
            config["latency_ms"] = point.latency_ms
        if self._path != BUNDLED_MODEL:
            config["model"] = str(self._path.resolve())
        return config | {"decoder": asdict(point)}


class FileSubject(Subject):
    """A user's own posteriors, as `Decoder.push` takes them.

    Args:
        folder: Has an `.npy` file for each clip, named after its id or its recording. Its
            `phones.txt` names the columns; without one, they are the bundled model's phones.
        frame_rate: The files' rows a second.
        visemes: A viseme map, if the phones' names do not tell their visemes.

    Raises:
        SynfaceError: There is no such folder, or the phones are not valid.
    """

    default_name = "Decoder's defaults"

    def __init__(self, folder: Path, frame_rate: float, visemes: str | None) -> None:
        if not folder.is_dir():
            raise SynfaceError(f"there is no folder {folder}; --posteriors takes one of .npy files")
        self._folder = folder
        self._english = load_packed(None).model.header.phones
        listed = folder / _PHONES_FILE
        self._phones = make_phone_set(
            _read_phones(listed) if listed.exists() else self._english, visemes
        )
        self.model = self._phones.model
        self.frame_rate = frame_rate

    def read_clips(self, labelled: Path) -> list[Clip]:
        """Read the clips, whose labels are the user's phones or the ARPAbet ones that they mean."""
        own = dict(zip(self._phones.names, self.model.header.phones, strict=True))
        meant = {meant_phone(name, self._english) or name: own[name] for name in reversed(own)}
        spelling = meant | own

        def respell(clip: Clip) -> Clip:
            labels = (x._replace(phone=spelling.get(x.phone, x.phone)) for x in clip.phones)
            return replace(clip, phones=tuple(labels))

        return [respell(clip) for clip in read_clips(labelled, spelling)]

    def identify(self, clips: list[Clip]) -> Iterator[bytes]:
        """Yield the phones, the frame rate and the files."""
        yield repr((self.model.header, self.frame_rate)).encode()
        for clip in clips:
            yield self._file_of(clip).read_bytes()

    def posteriors(self, clips: Iterable[Clip]) -> Posteriors:
        """Read the files. Raises SynfaceError if one is not valid, or is not its clip's length."""
        scorer = Scorer(self.model.header.visemes)
        posteriors = Posteriors(self.model, [], [])
        for clip in clips:
            posteriors.truths.append(scorer.reference_phones(clip))
            posteriors.logits.append(np.log(self._read(clip))[:, None])
        return posteriors

    def default(self, point: DecoderSettings) -> DecoderSettings:
        """Return the settings of a `Decoder` that is given only the look-ahead."""
        return DecoderSettings(look_ahead=point.look_ahead)

    def configuration(self, point: DecoderSettings) -> dict[str, Any]:
        """Return a `decoder` section, whose keys are arguments of `Decoder`."""
        return {"version": 1, "decoder": asdict(point)}

    def _file_of(self, clip: Clip) -> Path:
        candidates = [self._folder / f"{name}.npy" for name in (clip.id, clip.audio.stem)]
        for path in candidates:
            if path.is_file():
                return path
        raise SynfaceError(f"there is no {candidates[0]}, for the posteriors of {clip.audio.name}")

    def _read(self, clip: Clip) -> Floats:
        """Return a clip's state posteriors, with a row for each frame of its labels."""
        path = self._file_of(clip)
        try:
            with path.open("rb") as file:
                values = state_posteriors(np.lib.format.read_array(file), self._phones)
        except (OSError, EOFError, ValueError) as error:
            raise SynfaceError(f"{path}: {reason(error)}") from None
        seconds = len(read_clip(clip)) / SAMPLE_RATE
        excess = abs(steps_within(len(values), self.frame_rate) / FRAME_RATE - seconds)
        if not len(values) or excess > _LENGTH_TOLERANCE_SECONDS + _LENGTH_TOLERANCE * seconds:
            raise SynfaceError(
                f"{path} has {len(values)} rows for {seconds:.2f} s of audio, which is not "
                f"{self.frame_rate:g} a second; see --frame-rate"
            )
        return values.take(input_frames(np.arange(clip.frames), self.frame_rate), 0, mode="clip")


def _read_phones(path: Path) -> list[str]:
    """Read phones that white space separates, or Kaldi's lines of a phone and its column."""
    text = read_text(path, max_bytes=_MAX_PHONES_BYTES)
    lines = [line.split() for line in text.splitlines() if line.strip()]
    if all(len(line) == 2 and line[1].isdecimal() for line in lines):
        return [phone for phone, _ in sorted(lines, key=lambda line: int(line[1]))]
    return text.split()
