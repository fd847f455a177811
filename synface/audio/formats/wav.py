"""WAV and headerless samples, read as they arrive. A WAV's header is not trusted for its length."""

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

_FORMS = {
    (1, 1): "u8", (1, 2): "s16le", (1, 3): "s24le", (1, 4): "s32le", (3, 4): "f32le",
    (3, 8): "f64le", (6, 1): "alaw", (7, 1): "mulaw",
}  # fmt: skip
_EXTENSIBLE = 0xFFFE
_UNKNOWN_LENGTH = 0x7FFF0000  # and above; writers differ in the mark they leave
_LARGEST_CHUNK = 1 << 24
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_TAG = re.compile(rb"TAG|ID3|APET")


class Raw(NamedTuple):
    rate: int
    channels: int = 1
    form: str = "s16le"


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE"


def read_wav(file: io.BufferedReader) -> Iterator[Sound]:
    """From after the first 12 bytes. Where several WAVs were joined, each comes in turn."""
    raw, long_length, has_sound = None, 0, False
    while len(chunk := file.read(8)) == 8 and not _TAG.match(chunk):
        name, size = struct.unpack("<4sI", chunk)
        if name in (b"RIFF", b"RF64"):
            file.read(4)
        elif name == b"data" and raw:
            has_sound, length = True, long_length or size * (size < _UNKNOWN_LENGTH)
            if not length and re.match(rb"(LIST|id3 )..\0\0", file.peek(8), re.DOTALL):
                yield Sound(raw.rate, iter(()))  # it really is empty
                continue
            seconds = length / frame_bytes(raw.form, raw.channels) / (raw.rate or 1)
            yield Sound(raw.rate, read_samples(file, raw, length or math.inf), seconds or None)
            _skip_pad(file, length)
        elif _CHUNK_NAME.fullmatch(name) and size <= _LARGEST_CHUNK:
            body = file.read(size)
            _skip_pad(file, size)
            if name == b"fmt ":
                raw = _format(body)
            elif name == b"ds64":
                long_length = int.from_bytes(body[8:16], "little")
        elif raw and has_sound:  # the writer stopped before it could mend the length
            yield Sound(raw.rate, read_samples(file, raw, math.inf, chunk))
        else:
            break
    if not has_sound:
        raise SynfaceError("its WAV header is damaged")


def _skip_pad(file: io.BufferedReader, size: int) -> None:
    if size % 2 and file.peek(1)[:1] == b"\0":  # not every writer leaves one
        file.read(1)


def _format(body: bytes) -> Raw:
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
    tag = int.from_bytes(body[24:26], "little") if tag == _EXTENSIBLE else tag
    if not (form := _FORMS.get((tag, (bits + 7) // 8))):
        raise UnsupportedError(f"WAV in the codec {tag}")
    return Raw(rate, check_channels(channels), form)


def read_samples(
    file: io.BufferedReader,
    raw: Raw,
    left: float,
    held: bytes = b"",
    note: Callable[[bytes], object] = len,
) -> Blocks:
    frame = frame_bytes(raw.form, raw.channels)
    while left and (data := file.read1(int(min(left, 1 << 16)))):
        note(data)
        left -= len(data)
        held += data
        whole, held = held[: len(held) // frame * frame], held[len(held) // frame * frame :]
        if whole:
            yield decode_pcm(whole, raw.form, raw.channels)
    if frame < left < math.inf:
        raise CutShortError
