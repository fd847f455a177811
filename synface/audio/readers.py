"""Chooses the reader for an audio file from its first bytes, whatever the file's name.

The public functions are generators, so they read and raise nothing until they are iterated over.
Their messages call the file "it", and `AudioFile` puts its name in front.
"""

import io
import itertools
import math
import os
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress

from synface.audio.formats.joined import MATROSKA_MAGIC, OGG_MAGIC
from synface.audio.formats.sndfile import read_sndfile
from synface.audio.formats.sound import Sound, UnsupportedError
from synface.audio.formats.wav import RIFF_HEADER_BYTES, PcmLayout, is_wav, read_samples, read_wav
from synface.audio.mislabelled import FormatCheck
from synface.audio.scale import WrongFormatError
from synface.errors import SynfaceError

Sounds = Generator[Sound, None, None]

# A file that starts with one of these surely has a header.
_CONTAINER_MAGIC = (
    OGG_MAGIC,
    MATROSKA_MAGIC,
    b"fLaC",
    b"FORM",  # AIFF
    b"caff",
    b".snd",  # AU
    b"NIST",  # SPHERE
    b"riff",  # Wave64
    b"ID3",  # tags, as before an MP3
)
_MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"free", b"wide", b"skip", b"styp")  # and MOV's
# A pipe that starts with one of these is worth a try too, though headerless samples also may.
_OTHER_MAGIC = (
    b"\xff",  # MPEG audio
    b"0&\xb2u",  # WMA
    b"RIFF",  # AVI
    b"#!AMR",
    b"\x0bw",  # AC-3
    b"wvpk",  # WavPack
    b"MAC ",  # APE
    b"FLV",
    b"\0\0\1",  # MPEG program stream
    b"G@",  # MPEG transport stream
    b"\6\x0e+4",  # MXF
)
_NOT_FOR_SNDFILE = (OGG_MAGIC, b"\xff", b"ID3")  # libsndfile would print complaints about these
_UNKNOWN_FORMAT = (
    "it is not audio in a known format. For bare samples, give --raw-rate, and --raw-format "
    "unless they are 16-bit"
)


def read_by_content(file: io.BufferedReader, name: str, track: int | None) -> Sounds:
    """Read a file on disk with the first reader that accepts it.

    Args:
        file: Open at its start.
        name: What warnings call it.
        track: The sound track, counted from 1. None is the file's default one.

    Raises:
        SynfaceError: It is empty, damaged or not audio, or lacks the track.
    """
    head = file.read(RIFF_HEADER_BYTES)
    if not head:
        raise SynfaceError("it is empty")
    readers = [read_wav] if is_wav(head) else []
    if not head.startswith(_NOT_FOR_SNDFILE):
        readers.append(read_sndfile)
    for reader in readers:
        with suppress(UnsupportedError):
            sounds = _single_track(reader(file), track)
            first = next(sounds)
            break
    else:
        from synface.audio.formats.pyav import read_with_pyav  # last, since it is slow to import

        try:
            sounds = read_with_pyav(file, name, track)
            first = next(sounds)
        except UnsupportedError:
            cause = "it is damaged" if _is_container(head) else _UNKNOWN_FORMAT
            raise SynfaceError(cause) from None
    yield first
    yield from sounds


def read_pipe(file: io.BufferedReader, name: str, track: int | None) -> Sounds:
    """Read a file that cannot seek. The arguments and errors are those of `read_by_content`.

    WAV is read as it arrives. Any other format is first copied to disk, up to its end.
    """
    head = file.read(RIFF_HEADER_BYTES)
    if is_wav(head):
        try:
            yield from _single_track(read_wav(file), track)
        except UnsupportedError as error:
            raise SynfaceError(f"it is {error}, which cannot be streamed; name the file") from None
    elif _is_container(head) or head.startswith(_OTHER_MAGIC):
        rest = iter(file.read1, b"")
        with _temporary_copy(itertools.chain([head], rest)) as copy:
            yield from read_by_content(copy, name, track)
    else:
        raise SynfaceError(_UNKNOWN_FORMAT if head else "it is empty")


def read_headerless(file: io.BufferedReader, raw: PcmLayout) -> Sounds:
    """Read bare samples in the format `raw`, as they arrive.

    Raises:
        SynfaceError: The file has a header after all.
        WrongFormatError: While the blocks are read, the samples prove to be in another format.
    """
    head = file.peek(RIFF_HEADER_BYTES)[:RIFF_HEADER_BYTES]
    if is_wav(head) or _is_container(head):
        raise SynfaceError("it has a header, so it is not bare samples; leave --raw-rate out")
    can_check = raw.channels == 1 or raw.sample_format == "s16le"
    check = FormatCheck(raw.sample_format if can_check else None)

    def check_format(data: bytes) -> None:
        if check.is_checking:
            check.take(data)
        if check.found:
            raise WrongFormatError(f"{check.complaint}; try --raw-format {check.found}")

    yield Sound(raw.rate, read_samples(file, raw, math.inf, on_bytes=check_format))


def _is_container(head: bytes) -> bool:
    return head.startswith(_CONTAINER_MAGIC) or head[4:8] in _MP4_BOXES


def _single_track(sounds: Iterator[Sound], track: int | None) -> Iterator[Sound]:
    """Refuse any track but the first, once a reader of one-track formats has accepted the file."""
    for sound in sounds:
        if track not in (None, 1):
            raise SynfaceError(f"it has no sound track {track}, only 1; did you mean --channel?")
        yield sound


@contextmanager
def _temporary_copy(pieces: Iterable[bytes]) -> Iterator[io.BufferedReader]:
    """Write the pieces to disk and open the result, so that a long input takes no more memory."""
    with tempfile.TemporaryDirectory(prefix="synface", ignore_cleanup_errors=True) as folder:
        path = os.path.join(folder, "sound")
        with open(path, "wb") as out:
            out.writelines(pieces)
        with open(path, "rb") as file:
            yield file
