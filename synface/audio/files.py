"""Audio files, read in blocks and recognised by their content, whatever their name."""

import io
import itertools
import logging
import math
import os
import stat
import struct
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface._support.inputs import note_input
from synface._support.text import reason
from synface.audio.formats import matroska, mp4, mpeg
from synface.audio.formats.ogg import read_ogg
from synface.audio.formats.pyav import rarer_kind, read_with_pyav
from synface.audio.formats.sndfile import read_sndfile, spooled_bytes
from synface.audio.formats.sound import Blocks, CutShortError, Sound, SoundTrack, UnsupportedError
from synface.audio.formats.tracks import read_track
from synface.audio.formats.wav import Raw, is_wav, read_samples, read_wav
from synface.audio.resampler import check_rate, make_resampler, push_samples, resample
from synface.audio.samples import Mixer, NoSuchChannelError
from synface.audio.standard_input import open_standard_input
from synface.errors import SynfaceError

log = logging.getLogger("synface")
SUFFIXES = tuple(
    ".wav .flac .ogg .oga .opus .mp3 .aif .aiff .aifc .au .sph .caf .w64 .m4a .m4b .aac .mp4 .m4v "
    ".mov .3gp .webm .weba .mkv .mka .amr .wma .avi .ac3 .mp2".split()
)
_DAMAGE = (ValueError, LookupError, struct.error, ArithmeticError)
_SIGNS = (b"OggS", b"fLaC", b"FORM", b"caff", b".snd", b"NIST", b"riff", b"ID3", matroska.MAGIC)
_UNKNOWN = (
    "it is not audio in a known format. For bare samples, give --raw-rate, and --raw-format "
    "unless they are 16-bit"
)


@dataclass(frozen=True)
class InputOptions:
    raw: Raw | None = None  # the form of samples that have no header
    channel: int | None = None  # from 1; None mixes them all


class AudioFile:
    """An open recording, which gives mono blocks once. `-` is standard input."""

    def __init__(self, path: str | Path, options: InputOptions | None = None) -> None:
        self.name = "standard input" if str(path) == "-" else str(path)
        self._options, self.is_pipe = options or InputOptions(), str(path) == "-"
        try:
            self._file = open_standard_input() if self.is_pipe else open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise SynfaceError(f"cannot read {self.name}: {reason(error)}") from None
        if str(path) != "-" or os.name != "nt":
            note_input(self._file.fileno())
            self.is_pipe |= not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self._sounds = self._open()
        try:
            self._first = next(self._sounds)
            self.rate, self.seconds = check_rate(self._first.rate), self._first.seconds
        except (SynfaceError, OSError, CutShortError, StopIteration, *_DAMAGE) as error:
            self.__exit__()
            cause = (
                reason(error)
                if isinstance(error, SynfaceError | OSError)
                else "it is damaged or cut short"
            )
            raise SynfaceError(f"cannot read {self.name}: {cause}") from None

    def __enter__(self) -> "AudioFile":
        return self

    def __exit__(self, *_: object) -> None:
        self._sounds.close()
        self._file.close()

    def __iter__(self) -> Iterator[Floats]:
        count, mixer = 0, Mixer(self._options.channel)
        try:
            for sound in itertools.chain([self._first], self._sounds):
                for block in _at_rate(map(mixer.to_mono, sound.blocks), sound.rate, self.rate):
                    count += len(block)
                    yield block
        except CutShortError:
            if not count:
                raise SynfaceError(f"{self.name} is cut short before its sound begins") from None
            log.warning("warning: %s is cut short; it ends at %.2f s", self.name, count / self.rate)
        except NoSuchChannelError as error:
            raise SynfaceError(f"{self.name}: {error}") from None
        except (UnsupportedError, OSError, *_DAMAGE) as error:
            raise SynfaceError(
                f"{self.name} is damaged at {count / self.rate:.1f} s: {reason(error)}"
            ) from None

    def read(self) -> Floats:
        return np.concatenate([np.zeros(0, np.float32), *self])

    def _open(self) -> Generator[Sound, None, None]:
        file, raw = self._file, self._options.raw
        if raw:
            yield from _read_raw(file, raw, self.name)
        elif not self.is_pipe:
            yield from _read_file(file)
        elif is_wav(head := file.read(12)):
            try:
                yield from read_wav(file)
            except UnsupportedError as error:
                raise SynfaceError(
                    f"it is {error}, which cannot be streamed; name the file"
                ) from None
        elif head.startswith((*_SIGNS, b"\xff")) or mp4.is_mp4(head) or rarer_kind(head):
            with spooled_bytes(itertools.chain([head], iter(file.read1, b""))) as copy:
                yield from _read_file(copy)
        else:
            raise SynfaceError(_UNKNOWN if head else "it is empty")


def _read_file(file: io.BufferedReader) -> Iterator[Sound]:
    if not (head := file.read(512)):
        raise SynfaceError("it is empty")
    sounds = _by_content(file, head)
    try:
        first = next(sounds, None)
    except UnsupportedError as error:
        if not (kind := str(error)):
            raise SynfaceError("it is damaged" if head.startswith(_SIGNS) else _UNKNOWN) from None
        yield from read_with_pyav(file, kind)
        return
    if first:
        yield first
        yield from sounds


def _by_content(file: io.BufferedReader, head: bytes) -> Iterator[Sound]:
    if is_wav(head):
        file.seek(12)
        try:
            yield from read_wav(file)
        except UnsupportedError as compressed:
            try:
                yield from read_sndfile(file)
            except UnsupportedError:
                raise compressed from None
    elif head.startswith(b"OggS"):
        yield from read_ogg(file)
    elif head.startswith(matroska.MAGIC):
        yield from read_track(matroska.read_matroska(file))
    elif mp4.is_mp4(head):
        yield from read_track(mp4.read_mp4(file))
    elif kind := rarer_kind(head):
        raise UnsupportedError(kind)
    elif not head.startswith(_SIGNS[:-2]) and mpeg.starts_with_frames(file, within=8192):
        found = mpeg.read_frames(file)
        yield from read_track(found) if isinstance(found, SoundTrack) else found
    elif head.startswith(b"\xff"):  # libsndfile would try it as MP3, and complain aloud
        raise UnsupportedError
    else:
        yield from read_sndfile(file)


def _read_raw(file: io.BufferedReader, raw: Raw, name: str) -> Iterator[Sound]:
    if is_wav(head := file.peek(12)[:12]) or head.startswith(_SIGNS) or mp4.is_mp4(head):
        log.warning("warning: %s has a header, which --raw-rate takes for samples", name)

    def doubted(blocks: Blocks) -> Blocks:
        for block in blocks:
            yield block
            if raw.form == "s16le" and np.count_nonzero(block) > 1000:
                with np.errstate(all="ignore"):
                    sizes = np.abs(block.ravel()[: block.size // 2 * 2].view("<f4"))
                    if (sizes < 2).all() and (sizes > 1e-12).mean() > 0.1:
                        log.warning("warning: %s looks like floats; try --raw-format f32le", name)
                break
        yield from blocks

    yield Sound(raw.rate, doubted(read_samples(file, raw, math.inf)))


def _at_rate(blocks: Iterator[Floats], rate: int, target: int) -> Iterator[Floats]:
    if rate == target:
        yield from blocks
        return
    resampler = make_resampler(check_rate(rate), target)
    for block in itertools.chain(blocks, [np.zeros(resampler.taps.shape[1] // 2, np.float32)]):
        yield push_samples(resampler, block)


def read_speech(path: str | Path) -> Floats:
    """A whole file as 16 kHz mono."""
    with AudioFile(path) as audio:
        return resample(audio.read(), audio.rate)


def find_audio(folder: Path) -> list[Path]:
    """The audio files in and below a folder, without hidden ones."""
    if not folder.is_dir():
        raise SynfaceError(f"{folder} is not a folder")
    paths = (path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES)
    return sorted(path for path in paths if not path.name.startswith(".") and not path.is_dir())
