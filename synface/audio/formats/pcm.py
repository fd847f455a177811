"""Decodes uncompressed samples. The sample formats have FFmpeg's names, such as s16le."""

import io
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from synface._support import schema

# Each sample format, with its bytes a sample and libsndfile's name for it.
PCM_FORMATS = {
    "u8": (1, "PCM_U8"),
    "s8": (1, "PCM_S8"),
    "mulaw": (1, "ULAW"),
    "alaw": (1, "ALAW"),
    "s16le": (2, "PCM_16"),
    "s16be": (2, "PCM_16"),
    "s24le": (3, "PCM_24"),
    "s24be": (3, "PCM_24"),
    "s32le": (4, "PCM_32"),
    "s32be": (4, "PCM_32"),
    "f32le": (4, "FLOAT"),
    "f32be": (4, "FLOAT"),
    "f64le": (8, "DOUBLE"),
    "f64be": (8, "DOUBLE"),
}
_ALIASES = {"int16": "s16", "int32": "s32", "float32": "f32", "float": "f32", "ulaw": "mulaw"}


def find_pcm_format(text: str) -> str:
    """Return the sample format for any usual name, such as "int16" or "pcm_f32be".

    It is little-endian unless the name says otherwise.

    Raises:
        SynfaceError: The name is unknown.
    """
    name = text.lower().removeprefix("pcm_").replace("pcm16", "s16")
    name = _ALIASES.get(name, name)
    for candidate in (name, f"{name}le"):
        if candidate in PCM_FORMATS:
            return candidate
    raise schema.unknown("format", text, PCM_FORMATS)


def frame_bytes(sample_format: str, channels: int) -> int:
    """Return the size of a PCM frame, which is one sample of every channel."""
    sample_bytes, _ = PCM_FORMATS[sample_format]
    return sample_bytes * channels


def decode_pcm(data: bytes, sample_format: str, channels: int) -> NDArray[Any]:
    """Decode whole PCM frames to an array shaped (n, channels).

    It is int16 for s16le, int32 for s32le, and float32 for the other formats.
    """
    sample_bytes, subtype = PCM_FORMATS[sample_format]
    if sample_format in ("s16le", "s32le"):
        return np.frombuffer(data, f"<i{sample_bytes}").reshape(-1, channels)
    samples, _ = soundfile.read(
        io.BytesIO(data),
        dtype="float32",
        always_2d=True,
        samplerate=8000,  # it is required, but changes nothing
        channels=channels,
        format="RAW",
        subtype=subtype,
        endian="BIG" if sample_format.endswith("be") else "LITTLE",
    )
    return samples
