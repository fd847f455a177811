"""Audio files, read in blocks and recognised by their content, whatever their name."""

import os
import stat
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from synface._support.arrays import Floats
from synface._support.text import reason
from synface.audio.pipes import Blocks, read_stream
from synface.audio.resampler import check_rate, resample
from synface.audio.samples import to_mono
from synface.errors import SynfaceError

SUFFIXES = (
    ".wav",
    ".flac",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
    ".aif",
    ".aiff",
    ".au",
    ".sph",
    ".caf",
)
_OTHER_FORMATS = (
    (4, b"ftyp", "MP4 or M4A"),
    (0, b"\x1a\x45\xdf\xa3", "WebM or Matroska"),
    (0, b"\x30\x26\xb2\x75", "WMA"),
    (8, b"AVI ", "AVI"),
    (0, b"#!AMR", "AMR"),
    (0, b"\xff\xf1", "AAC"),
    (0, b"\xff\xf9", "AAC"),
    (0, b"\x0b\x77", "AC-3"),
    (0, b"wvpk", "WavPack"),
    (28, b"Speex", "Ogg Speex"),
    (8, b"WAVE", "WAV, but damaged or in an unusual codec"),
    (0, b"OggS", "Ogg, but damaged or in an unusual codec"),
    (0, b"fLaC", "FLAC, but damaged"),
)


class AudioFile:
    """An open recording. Iterating gives mono blocks; `frames` is None where it is unknown."""

    def __init__(self, path: str | Path, raw: tuple[int, int] | None = None) -> None:
        """`-` is standard input. `raw` is the rate and channels of headerless 16-bit PCM."""
        self.name = "standard input" if str(path) == "-" else str(path)
        self.frames: int | None = None
        try:
            piped = str(path) == "-"
            self._file = open(0 if piped else path, "rb", closefd=not piped)  # noqa: SIM115
        except OSError as error:
            raise SynfaceError(f"cannot read {self.name}: {reason(error)}") from None
        try:
            if raw or not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode) or self._unfinished():
                self.rate, self._blocks = read_stream(self._file, raw)
            else:
                sound = self._open()
                self.rate, self._blocks = sound.samplerate, self._read(sound)
                self.frames = sound.frames if sound.frames < 2**40 else None
            check_rate(self.rate)
        except (SynfaceError, OSError) as error:
            self._file.close()
            raise SynfaceError(f"cannot read {self.name}: {reason(error)}") from None

    def __enter__(self) -> "AudioFile":
        return self

    def __exit__(self, *_: object) -> None:
        self._blocks.close()
        self._file.close()

    def __iter__(self) -> Iterator[Floats]:
        return map(to_mono, self._blocks)

    def read(self) -> Floats:
        return np.concatenate([np.zeros(0, np.float32), *self])

    def _head(self) -> bytes:
        return self._file.peek(512)[:512]

    def _unfinished(self) -> bool:
        """Whether this is a WAV whose writer left its length at zero."""
        head = self._head()
        at = head.find(b"data")
        return (
            head[8:12] == b"WAVE"
            and 0 < at < len(head) - 16
            and not struct.unpack_from("<I", head, at + 4)[0]
        )

    def _open(self) -> soundfile.SoundFile:
        head = self._head()
        os.lseek(self._file.fileno(), 0, os.SEEK_SET)
        try:
            # By descriptor, the name's suffix cannot mislead. Windows cannot share descriptors.
            return _Sequential(self.name if os.name == "nt" else os.dup(self._file.fileno()))
        except soundfile.LibsndfileError:
            if not head:
                raise SynfaceError("it is empty") from None
            kinds = (name for at, mark, name in _OTHER_FORMATS if head[at:].startswith(mark))
            kind = next(kinds, "not audio in a known format (WAV, FLAC, Ogg, Opus, MP3)")
            raise SynfaceError(
                f'it is {kind}. Convert it: ffmpeg -i "{self.name}" out.wav'
            ) from None

    def _read(self, sound: soundfile.SoundFile) -> Blocks:
        with sound:
            try:
                while len(block := sound.read(sound.samplerate, dtype="float32")):
                    yield block
            except soundfile.LibsndfileError as error:
                raise SynfaceError(f"{self.name} is damaged: {error.error_string}") from None


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after each read, which garbles MP3 and fails on FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


def read_speech(path: str | Path) -> Floats:
    """A whole file as 16 kHz mono."""
    with AudioFile(path) as audio:
        return resample(audio.read(), audio.rate)


def find_audio(folder: Path) -> list[Path]:
    """The audio files in and below a folder, without hidden ones."""
    if not folder.is_dir():
        raise SynfaceError(f"{folder} is not a folder")
    paths = (path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES)
    return sorted(path for path in paths if not path.name.startswith("."))
