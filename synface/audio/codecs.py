"""Telephone payloads into samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import G722
import numpy as np

from synface._support import schema
from synface._support.arrays import Floats
from synface.audio.concealment import Concealer
from synface.audio.opus import OpusDecoder, packet_seconds
from synface.audio.resampler import check_rate
from synface.audio.samples import Mixer, to_mono
from synface.errors import SynfaceError

Codec = Literal["mulaw", "alaw", "pcm16le", "pcm16be", "g722", "opus"]
_OPUS_RATES = (8_000, 12_000, 16_000, 24_000, 48_000)
_OPUS_GUESS = 0.1  # seconds of a gap that it conceals
_ALIASES = {"ulaw": "mulaw", "pcmu": "mulaw", "pcma": "alaw", "l16": "pcm16be", "slin": "pcm16le"}


def _g711() -> tuple[Floats, Floats]:
    """Both laws are a sign, three bits of octave and four of step, with some bits inverted."""
    mu, a = np.arange(256) ^ 0xFF, np.arange(256) ^ 0x55
    mu_size = (((mu & 15) << 3) + 132 << (mu >> 4 & 7)) - 132
    octave = a >> 4 & 7
    a_size = ((a & 15) << 4) + 8 + 256 * (octave > 0) << np.maximum(octave - 1, 0)
    signed = np.where(mu & 128, -mu_size, mu_size), np.where(a & 128, a_size, -a_size)
    return (signed[0] / 32768).astype(np.float32), (signed[1] / 32768).astype(np.float32)


MULAW, ALAW = _g711()


@dataclass(frozen=True)
class Encoding:
    codec: Codec
    rate: int
    channels: int = 1

    @cached_property
    def bytes_a_second(self) -> int:
        if self.codec == "g722":
            return 8_000
        return self.rate * self.channels * (2 if self.codec.startswith("pcm") else 1)

    def seconds(self, payload: bytes) -> float:
        return (
            packet_seconds(payload) if self.codec == "opus" else len(payload) / self.bytes_a_second
        )

    @cached_property
    def clock(self) -> int:
        """RTP timestamps a second. G.722 is declared at half its true rate."""
        return {"g722": 8_000, "opus": 48_000}.get(self.codec, self.rate)


def make_encoding(name: str, rate: int | None = None, channels: int = 1) -> Encoding:
    plain = str(name).lower().replace("-", "").replace("_", "").replace(".", "")
    if (plain := _ALIASES.get(plain, plain)) not in get_args(Codec):
        raise schema.unknown("codec", name, get_args(Codec))
    codec: Codec = schema.convert(Codec, plain)
    if codec == "g722" and (rate not in (None, 16_000) or channels != 1):
        raise SynfaceError("G.722 is always mono at 16000 Hz")
    if codec == "opus" and rate not in (None, *_OPUS_RATES):
        raise SynfaceError(f"Opus decodes at {', '.join(map(str, _OPUS_RATES))} Hz, not {rate}")
    usual = {"g722": 16_000, "opus": 48_000}.get(codec, 8_000)
    return Encoding(codec, check_rate(usual if rate is None else rate), channels)


class PayloadDecoder:
    """Decodes one call's payloads, which may be cut anywhere but for Opus, and conceals gaps."""

    def __init__(self, encoding: Encoding) -> None:
        self.encoding, self._held, self._mixer = encoding, b"", Mixer()
        self._g722 = G722.G722(16_000, 64_000) if encoding.codec == "g722" else None
        self._law = {"mulaw": MULAW, "alaw": ALAW}.get(encoding.codec)
        self._step = max(encoding.bytes_a_second // encoding.rate, 1)
        self._opus = OpusDecoder(encoding.rate) if encoding.codec == "opus" else None
        self._concealer, self._concealed = Concealer(encoding.rate), 0

    def decode(self, payload: bytes) -> Floats:
        if self._opus and payload:
            self._concealed = 0
            return self._opus.decode(payload)
        self._concealer.remember(samples := self._plain(payload))
        return samples

    def conceal(self, count: int) -> Floats:
        """`count` samples in place of lost ones. They fade to silence."""
        if not self._opus:
            return self._concealer.fill(count)
        guessed = min(max(round(_OPUS_GUESS * self.encoding.rate) - self._concealed, 0), count)
        self._concealed += count
        return np.pad(self._opus.conceal(guessed), (0, count - guessed))

    def fall_silent(self) -> None:
        """What comes next does not follow on from what came last."""
        self._concealer, self._concealed = Concealer(self.encoding.rate), self.encoding.rate

    def _plain(self, payload: bytes) -> Floats:
        if self._law is not None and self.encoding.channels == 1:  # most calls, so first
            return self._law.take(np.frombuffer(payload, np.uint8))
        data = self._held + payload
        whole = len(data) - len(data) % self._step
        data, self._held = data[:whole], data[whole:]
        if not data:
            return np.zeros(0, np.float32)
        if self._g722:
            return to_mono(np.asarray(self._g722.decode(data), np.int16))
        if self._law is None:
            samples = np.frombuffer(data, "<i2" if self.encoding.codec == "pcm16le" else ">i2")
        else:
            samples = self._law.take(np.frombuffer(data, np.uint8))
        return self._mixer.to_mono(
            samples if self.encoding.channels == 1 else samples.reshape(-1, self.encoding.channels)
        )
