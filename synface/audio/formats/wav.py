"""Reads WAV and headerless samples as they arrive, without seeking.

The length in a WAV's header is not trusted. A program that writes to a pipe, or that crashes,
cannot go back to fill it in.
"""

import io
import math
import re
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from synface.audio.formats.pcm import decode_pcm, frame_bytes
from synface.audio.formats.sound import Blocks, CutShortError, Sound, UnsupportedError
from synface.audio.samples import check_channels
from synface.errors import SynfaceError

RIFF_HEADER_BYTES = 12
_CHUNK_HEADER_BYTES = 8
_READ_BYTES = 1 << 16
_MAX_METADATA_BYTES = 1 << 24  # in one chunk
_UNKNOWN_LENGTH = 0x7FFF0000  # and above; writers differ in the placeholder that they leave

# The format tags of a WAV's `fmt ` chunk.
_PCM = 1
_FLOAT = 3
_ALAW = 6
_MULAW = 7
_EXTENSIBLE = 0xFFFE  # the true tag comes later in the chunk
# By format tag and bytes a sample.
_SAMPLE_FORMATS_BY_TAG = {
    (_PCM, 1): "u8",
    (_PCM, 2): "s16le",
    (_PCM, 3): "s24le",
    (_PCM, 4): "s32le",
    (_FLOAT, 4): "f32le",
    (_FLOAT, 8): "f64le",
    (_ALAW, 1): "alaw",
    (_MULAW, 1): "mulaw",
}

_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_METADATA_CHUNK = re.compile(rb"(LIST|id3 )..\0\0", re.DOTALL)
_APPENDED_TAG = re.compile(rb"TAG|ID3|APET")  # which tag editors put after the last chunk


class PcmLayout(NamedTuple):
    """The layout of uncompressed samples.

    Attributes:
        rate: In Hz.
        channels: How many are interleaved.
        sample_format: One of those in `formats.pcm`.
    """

    rate: int
    channels: int = 1
    sample_format: str = "s16le"


def is_wav(head: bytes) -> bool:
    """Return whether a file's first 12 bytes are those of a WAV or an RF64."""
    return head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE"


def read_wav(file: io.BufferedReader) -> Iterator[Sound]:
    """Yield the sound of a WAV, or of each in turn where several were joined.

    Args:
        file: Positioned after the first 12 bytes.

    Raises:
        UnsupportedError: The samples are compressed.
        SynfaceError: The header is damaged.
    """
    raw = None
    rf64_length = 0  # RF64 states the data's length in a chunk of its own, in 64 bits
    has_sound = False
    while True:
        header = file.read(_CHUNK_HEADER_BYTES)
        if len(header) < _CHUNK_HEADER_BYTES or _APPENDED_TAG.match(header):
            break
        name, size = struct.unpack("<4sI", header)
        if name in (b"RIFF", b"RF64"):  # the next of several joined files
            file.read(len(b"WAVE"))
        elif name == b"data" and raw:
            has_sound = True
            length = rf64_length or (size if size < _UNKNOWN_LENGTH else 0)
            yield from _read_data_chunk(file, raw, length)
        elif _CHUNK_NAME.fullmatch(name) and size <= _MAX_METADATA_BYTES:
            body = file.read(size)
            _skip_padding(file, size)
            if name == b"fmt ":
                raw = _parse_format(body)
            elif name == b"ds64":
                rf64_length = int.from_bytes(body[8:16], "little")
        elif raw and has_sound:  # no chunk, but more samples: the header understated their length
            yield Sound(raw.rate, read_samples(file, raw, math.inf, leftover=header))
        else:
            break
    if not has_sound:
        raise SynfaceError("its WAV header is damaged")


def read_samples(
    file: io.BufferedReader,
    raw: PcmLayout,
    bytes_left: float,
    leftover: bytes = b"",
    on_bytes: Callable[[bytes], object] | None = None,
) -> Blocks:
    """Yield uncompressed samples as soon as they arrive, shaped (n, channels).

    Args:
        file: Positioned at the samples.
        raw: Their layout.
        bytes_left: How many bytes to read. With infinity, all up to the end of the file.
        leftover: The first bytes of the samples, if those have been read already.
        on_bytes: Is called with each piece of the file before it is decoded.

    Raises:
        CutShortError: The file ends more than one sample early.
    """
    frame_size = frame_bytes(raw.sample_format, raw.channels)
    while bytes_left:
        data = file.read1(int(min(bytes_left, _READ_BYTES)))
        if not data:
            break
        if on_bytes:
            on_bytes(data)
        bytes_left -= len(data)
        data = leftover + data
        end = len(data) - len(data) % frame_size
        leftover = data[end:]
        if end:
            yield decode_pcm(data[:end], raw.sample_format, raw.channels)
    if frame_size < bytes_left < math.inf:
        raise CutShortError


def _read_data_chunk(file: io.BufferedReader, raw: PcmLayout, length: int) -> Iterator[Sound]:
    """Yield the one sound of a data chunk of `length` bytes. 0 means either unknown or empty."""
    if not length and _METADATA_CHUNK.match(file.peek(_CHUNK_HEADER_BYTES)):
        yield Sound(raw.rate, iter(()))  # another chunk follows at once, so it really is empty
        return
    seconds = length / frame_bytes(raw.sample_format, raw.channels) / (raw.rate or 1)
    yield Sound(raw.rate, read_samples(file, raw, length or math.inf), seconds or None)
    _skip_padding(file, length)


def _skip_padding(file: io.BufferedReader, chunk_size: int) -> None:
    """Skip the zero byte after a chunk of odd size. Not every writer leaves one."""
    if chunk_size % 2 and file.peek(1)[:1] == b"\0":
        file.read(1)


def _parse_format(body: bytes) -> PcmLayout:
    """Return the layout that a `fmt ` chunk states."""
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(body[24:26], "little")
    sample_format = _SAMPLE_FORMATS_BY_TAG.get((tag, (bits + 7) // 8))
    if not sample_format:
        raise UnsupportedError(f"WAV in the codec {tag}")
    return PcmLayout(rate, check_channels(channels), sample_format)
