"""Uncompressed samples, by the names that FFmpeg gives their forms."""

import io
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from synface._support import schema

FORMS = {
    "u8": (1, "PCM_U8"), "s8": (1, "PCM_S8"), "mulaw": (1, "ULAW"), "alaw": (1, "ALAW"),
    **{f"s{8 * n}{order}": (n, f"PCM_{8 * n}") for n in (2, 3, 4) for order in ("le", "be")},
    **{f"f{8 * n}{o}": (n, k) for n, k in ((4, "FLOAT"), (8, "DOUBLE")) for o in ("le", "be")},
}  # fmt: skip

_ALIASES = {"int16": "s16", "int32": "s32", "float32": "f32", "float": "f32", "ulaw": "mulaw"}


def find_form(text: str) -> str:
    """By any usual name. It is little-endian unless it says otherwise."""
    name = text.lower().removeprefix("pcm_").replace("pcm16", "s16")
    name = _ALIASES.get(name, name)
    if forms := [form for form in (name, f"{name}le") if form in FORMS]:
        return forms[0]
    raise schema.unknown("format", text, FORMS)


def frame_bytes(form: str, channels: int) -> int:
    return FORMS[form][0] * channels


def decode_pcm(data: bytes, form: str, channels: int) -> NDArray[Any]:
    """Whole frames -> (n, channels)."""
    if form in ("s16le", "s32le"):
        return np.frombuffer(data, f"<i{FORMS[form][0]}").reshape(-1, channels)
    return soundfile.read(
        io.BytesIO(data), dtype="float32", always_2d=True, samplerate=8000, channels=channels,
        format="RAW", subtype=FORMS[form][1], endian="BIG" if form.endswith("be") else "LITTLE",
    )[0]  # fmt: skip
