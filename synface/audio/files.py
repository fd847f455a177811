"""Audio files, read in blocks and recognised by their content, whatever their name."""

import io
import itertools
import logging
import math
import os
import stat
import struct
import tempfile
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synface._support.arrays import Floats
from synface._support.inputs import note_input
from synface._support.text import reason
from synface.audio.formats.joined import MATROSKA
from synface.audio.formats.sndfile import read_sndfile
from synface.audio.formats.sound import CutShortError, Sound, UnsupportedError
from synface.audio.formats.wav import Raw, is_wav, read_samples, read_wav
from synface.audio.mislabelled import FormatCheck
from synface.audio.resampler import Resampler, check_rate, make_resampler, push_samples, resample
from synface.audio.samples import Mixer, NoSuchChannelError, own_channel
from synface.audio.scale import WrongFormatError
from synface.audio.standard_input import open_standard_input
from synface.errors import SynfaceError

log = logging.getLogger("synface")
SUFFIXES = tuple(
    ".wav .flac .ogg .oga .opus .mp3 .aif .aiff .aifc .au .sph .caf .w64 .m4a .m4b .aac .mp4 .m4v "
    ".mov .3gp .webm .weba .mkv .mka .amr .wma .avi .ac3 .mp2 .bwf "
    ".wave .rf64 .flv .mts .m2ts .mxf .wv .ape .wmv .mpg".split()
)
_DAMAGE = (ValueError, LookupError, struct.error, ArithmeticError)
_SIGNS = (b"OggS", b"fLaC", b"FORM", b"caff", b".snd", b"NIST", b"riff", b"ID3", MATROSKA)
_BOXES = (b"ftyp", b"moov", b"mdat", b"free", b"wide", b"skip", b"styp")  # of MP4 and MOV
# How MPEG audio, WMA, AVI, AMR, AC-3, WavPack, APE, FLV, MPEG films and MXF start.
_STREAMS = (
    b"\xff", b"0&\xb2u", b"RIFF", b"#!AMR", b"\x0bw", b"wvpk", b"MAC ", b"FLV", b"\0\0\1", b"G@",
    b"\6\x0e+4",
)  # fmt: skip
_UNKNOWN = (
    "it is not audio in a known format. For bare samples, give --raw-rate, and --raw-format "
    "unless they are 16-bit"
)


@dataclass(frozen=True)
class InputOptions:
    raw: Raw | None = None  # the form of samples that have no header
    channel: int | None = None  # from 1; None mixes them all
    track: int | None = None  # from 1; None is the file's default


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
        return map(own_channel, self.blocks())

    def blocks(self) -> Iterator[Floats]:
        """Yield blocks as a Mixer gives them: with a chosen channel, they hold the others too."""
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
        except (NoSuchChannelError, WrongFormatError) as error:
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
            yield from _read_raw(file, raw)
        elif not self.is_pipe:
            yield from self._by_content(file)
        elif is_wav(head := file.read(12)):
            try:
                yield from _one_track(read_wav(file), self._options.track)
            except UnsupportedError as error:
                cause = f"it is {error}, which cannot be streamed; name the file"
                raise SynfaceError(cause) from None
        elif _is_container(head) or head.startswith(_STREAMS):
            with _spooled(itertools.chain([head], iter(file.read1, b""))) as copy:
                yield from self._by_content(copy)
        else:
            raise SynfaceError(_UNKNOWN if head else "it is empty")

    def _by_content(self, file: io.BufferedReader) -> Iterator[Sound]:
        """The first reader that takes it. PyAV is slow to import, so it is the last."""
        if not (head := file.read(12)):
            raise SynfaceError("it is empty")
        track, readers = self._options.track, [read_wav] if is_wav(head) else []
        if not head.startswith((b"OggS", b"\xff", b"ID3")):  # libsndfile would complain aloud
            readers.append(read_sndfile)
        for reader in readers:
            with suppress(UnsupportedError):
                first = next(sounds := _one_track(reader(file), track))
                break
        else:
            from synface.audio.formats.pyav import read_with_pyav

            try:
                first = next(sounds := read_with_pyav(file, self.name, track))
            except UnsupportedError:
                raise SynfaceError("it is damaged" if _is_container(head) else _UNKNOWN) from None
        yield first
        yield from sounds


def _is_container(head: bytes) -> bool:
    return head.startswith(_SIGNS) or head[4:8] in _BOXES


def _one_track(sounds: Iterator[Sound], track: int | None) -> Iterator[Sound]:
    for sound in sounds:
        if track not in (None, 1):
            raise SynfaceError(f"it has no sound track {track}, only 1; did you mean --channel?")
        yield sound


@contextmanager
def _spooled(pieces: Iterable[bytes]) -> Iterator[io.BufferedReader]:
    """Through the disk, to keep memory flat."""
    with tempfile.TemporaryDirectory(prefix="synface", ignore_cleanup_errors=True) as folder:
        with open(path := os.path.join(folder, "sound"), "wb") as out:
            out.writelines(pieces)
        with open(path, "rb") as file:
            yield file


def _read_raw(file: io.BufferedReader, raw: Raw) -> Iterator[Sound]:
    if is_wav(head := file.peek(12)[:12]) or _is_container(head):
        raise SynfaceError("it has a header, so it is not bare samples; leave --raw-rate out")
    check = FormatCheck(raw.form if raw.channels == 1 or raw.form == "s16le" else None)

    def note(data: bytes) -> None:
        if check.is_checking:
            check.take(data)
        if check.found:
            raise WrongFormatError(f"{check.complaint}; try --raw-format {check.found}")

    yield Sound(raw.rate, read_samples(file, raw, math.inf, note=note))


def _at_rate(blocks: Iterator[Floats], rate: int, target: int) -> Iterator[Floats]:
    if rate == target:
        yield from blocks
        return
    resamplers = defaultdict[int, Resampler](lambda: make_resampler(check_rate(rate), target))

    def resampled(block: Floats) -> Floats:
        if block.ndim == 1:
            return push_samples(resamplers[0], block)
        channels = np.ascontiguousarray(block.T)
        return np.stack([push_samples(resamplers[n], c) for n, c in enumerate(channels)], 1)

    shape: tuple[int, ...] = ()
    for block in blocks:
        shape = block.shape[1:]
        yield resampled(block)
    yield resampled(np.zeros((resamplers[0].taps.shape[1] // 2, *shape), np.float32))


def read_speech(path: str | Path) -> Floats:
    """A whole file as 16 kHz mono."""
    with AudioFile(path) as audio:
        return resample(audio.read(), audio.rate)


def find_audio(folder: Path) -> list[Path]:
    """The audio files in and below a folder, without hidden ones."""
    return [path for path in find_files(folder) if path.suffix.lower() in SUFFIXES]


def find_files(folder: Path) -> list[Path]:
    """Linked folders are followed, each once."""
    if not folder.is_dir():
        raise SynfaceError(f"{folder} is not a folder")
    found, seen = [], {folder.resolve()}
    for place, folders, names in os.walk(folder, followlinks=True):
        found += [Path(place, name) for name in names if not name.startswith(".")]
        for link in filter(Path.is_symlink, [Path(place, name) for name in sorted(folders)]):
            real = link.resolve()
            if any(real.is_relative_to(old) or old.is_relative_to(real) for old in seen):
                folders.remove(link.name)
            else:
                seen.add(real)
    return sorted(found)
