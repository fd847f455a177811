"""Audio of unknown length: raw PCM, or the WAV that a program writes into a pipe."""

import io
import struct
from collections.abc import Generator
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from synface.audio.samples import MAX_CHANNELS
from synface.errors import SynfaceError

_SUBTYPES = {
    (1, 8): "PCM_U8", (1, 16): "PCM_16", (1, 24): "PCM_24", (1, 32): "PCM_32",
    (3, 32): "FLOAT", (3, 64): "DOUBLE", (6, 8): "ALAW", (7, 8): "ULAW",
}  # fmt: skip
_EXTENSIBLE = 0xFFFE
_UNKNOWN_LENGTH = 0x7FFF0000  # and above; writers differ in the mark they leave
_LARGEST_CHUNK = 1 << 24
Blocks = Generator[NDArray[Any], None, None]


def read_stream(file: io.BufferedReader, raw: tuple[int, int] | None) -> tuple[int, Blocks]:
    """Return the sample rate and the blocks, each as soon as it arrives."""
    if raw:
        rate, channels, subtype, width, length = raw[0], raw[1], "PCM_16", 2, 0
    else:
        rate, channels, subtype, width, length = _wav_header(file)
    if not 1 <= channels <= MAX_CHANNELS:
        raise SynfaceError(f"it has {channels} channels; 1 to {MAX_CHANNELS} work")
    return rate, _blocks(file, channels, subtype, width * channels, length or float("inf"))


def _wav_header(file: io.BufferedReader) -> tuple[int, int, str, int, int]:
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
        what = "a pipe must carry WAV, or 16-bit PCM with --raw-rate" if head else "it is empty"
        raise SynfaceError(what)
    form = b""
    while len(chunk := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", chunk)
        if name == b"data" and len(form) >= 16:
            tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", form)
            tag = int.from_bytes(form[24:26], "little") if tag == _EXTENSIBLE else tag
            if (tag, bits) not in _SUBTYPES:
                raise SynfaceError(f"its WAV codec {tag} cannot be streamed; convert it to PCM")
            return rate, channels, _SUBTYPES[tag, bits], bits // 8, size * (size < _UNKNOWN_LENGTH)
        if size > _LARGEST_CHUNK:
            break
        body = file.read(size + size % 2)
        form = body if name == b"fmt " else form
    raise SynfaceError("its WAV header is damaged")


def _blocks(
    file: io.BufferedReader, channels: int, subtype: str, frame: int, left: float
) -> Blocks:
    held = b""
    while left and (data := file.read1(int(min(left, 1 << 16)))):
        left -= len(data)
        held += data
        whole, held = held[: len(held) // frame * frame], held[len(held) // frame * frame :]
        if subtype == "PCM_16":
            yield np.frombuffer(whole, "<i2").reshape(-1, channels)
        elif whole:
            form = {"format": "RAW", "subtype": subtype, "endian": "LITTLE", "channels": channels}
            yield soundfile.read(io.BytesIO(whole), dtype="float32", samplerate=8000, **form)[0]
