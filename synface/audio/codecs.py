"""Telephone payloads into samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats
from synface.audio.concealment import Concealer
from synface.audio.formats.pcm import FORMS, decode_pcm, frame_bytes
from synface.audio.packets import OpusDecoder, PacketDecoder, packet_seconds
from synface.audio.resampler import check_rate
from synface.audio.samples import Mixer
from synface.errors import SynfaceError
from synface.timebase import SAMPLE_RATE

Codec = Literal["mulaw", "alaw", "pcm16le", "pcm16be", "g722", "opus"]
Payload = bytes | memoryview | Floats
_INT16, _FROM_INT16 = {"s16le": "<i2", "s16be": ">i2"}, np.float32(1 / 32768)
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
    codec: str  # a Codec, one of the raw FORMS, or "samples" for float32 arrays from a Mixer
    rate: int
    channels: int = 1

    @cached_property
    def form(self) -> str | None:
        """Of its bare samples, if it has such."""
        form = self.codec.replace("pcm16", "s16")
        return form if form in FORMS else None

    @cached_property
    def units_a_second(self) -> int:
        """Bytes, or for arrays samples."""
        if self.form:
            return self.rate * frame_bytes(self.form, self.channels)
        return 8_000 if self.codec == "g722" else self.rate

    def seconds(self, payload: Payload) -> float:
        if self.codec == "opus" and len(payload):
            return packet_seconds(bytes(payload[:2]))
        return len(payload) / self.units_a_second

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


SAMPLES = Encoding("samples", SAMPLE_RATE)


class PayloadDecoder:
    """Decodes one call's payloads, which may be cut anywhere but for Opus, and conceals gaps."""

    def __init__(self, encoding: Encoding) -> None:
        self.encoding, self._held, self._mixer = encoding, b"", Mixer()
        self._g722 = PacketDecoder("g722", 16_000) if encoding.codec == "g722" else None
        is_mono = encoding.channels == 1
        self._law = {"mulaw": MULAW, "alaw": ALAW}.get(encoding.codec) if is_mono else None
        self._step = max(encoding.units_a_second // encoding.rate, 1)
        self._opus = OpusDecoder(encoding.rate) if encoding.codec == "opus" else None
        self._concealer, self._concealed = Concealer(encoding.rate), 0

    def for_encoding(self, encoding: Encoding) -> "PayloadDecoder":
        """Itself, unless the payloads are of another kind, as after a renegotiation."""
        if encoding != self.encoding:
            return PayloadDecoder(encoding)
        self.encoding = encoding  # the same object is quicker to recognise
        return self

    def decode(self, payload: Payload) -> Floats:
        if isinstance(payload, np.ndarray):
            samples = payload
        elif self._law is not None:
            samples = self._law.take(np.frombuffer(payload, np.uint8))
        elif self._opus and payload:
            self._concealed = 0
            return self._opus.decode(bytes(payload))
        else:
            samples = self._whole_samples(self._held + payload)
        self._concealer.remember(samples)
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

    def _whole_samples(self, data: bytes) -> Floats:
        whole, encoding = len(data) - len(data) % self._step, self.encoding
        data, self._held = data[:whole], data[whole:]
        if not data:
            return np.zeros(0, np.float32)
        if self._g722:
            return self._g722.decode(data)
        if encoding.channels == 1 and encoding.form in _INT16:  # most calls
            return np.frombuffer(data, _INT16[encoding.form]) * _FROM_INT16
        return self._mixer.to_mono(decode_pcm(data, encoding.form or "", encoding.channels))
