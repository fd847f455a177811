"""Describes how a live stream's audio is encoded, and decodes its payloads to mono samples."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from synface._support import schema
from synface._support.arrays import Floats
from synface.audio.concealment import MAX_BLOCKS, Concealer
from synface.audio.formats.pcm import PCM_FORMATS, decode_pcm, frame_bytes
from synface.audio.packets import OpusDecoder, PacketDecoder, packet_seconds
from synface.audio.resampler import check_rate
from synface.audio.samples import Mixer
from synface.errors import SynfaceError
from synface.timebase import SAMPLE_RATE

Codec = Literal["mulaw", "alaw", "pcm16le", "pcm16be", "g722", "opus"]
Payload = bytes | memoryview | Floats

_CODEC_ALIASES = {
    "ulaw": "mulaw",
    "pcmu": "mulaw",
    "pcma": "alaw",
    "l16": "pcm16be",
    "slin": "pcm16le",
}
_INT16_DTYPES = {"s16le": "<i2", "s16be": ">i2"}
_INT16_TO_FLOAT = np.float32(1 / 32768)
_G722_RATE = 16_000
_G722_BYTES_PER_SECOND = 8_000
_OPUS_RATES = (8_000, 12_000, 16_000, 24_000, 48_000)
_OPUS_CONCEALMENT_SECONDS = 0.1  # the rest of a longer gap is silence


# A G.711 byte is a sign bit, three bits of exponent and four of mantissa, with some bits inverted.
def _mulaw_table() -> Floats:
    code = np.arange(256) ^ 0xFF
    exponent = (code >> 4) & 7
    mantissa = code & 15
    bias = 132
    magnitude = (((mantissa << 3) + bias) << exponent) - bias
    return (np.where(code & 128, -magnitude, magnitude) / 32768).astype(np.float32)


def _alaw_table() -> Floats:
    code = np.arange(256) ^ 0x55
    exponent = (code >> 4) & 7
    mantissa = code & 15
    leading_bit = 256 * (exponent > 0)
    magnitude = ((mantissa << 4) + 8 + leading_bit) << np.maximum(exponent - 1, 0)
    return (np.where(code & 128, magnitude, -magnitude) / 32768).astype(np.float32)


# The sample, from -1 to 1, that each byte stands for.
MULAW = _mulaw_table()
ALAW = _alaw_table()
_LOW_BYTE = np.arange(256, dtype=np.float32) / 32768
_HIGH_BYTE = np.arange(256).astype(np.int8).astype(np.float32) / 128
_BYTE_VALUES: dict[str, Floats] = {
    "mulaw": MULAW[None],
    "alaw": ALAW[None],
    "s16le": np.stack([_LOW_BYTE, _HIGH_BYTE]),
    "s16be": np.stack([_HIGH_BYTE, _LOW_BYTE]),
}


@dataclass(frozen=True)
class Encoding:
    """How the payloads of a stream are encoded.

    Attributes:
        codec: A `Codec`, a sample format of `formats.pcm`, or "samples" for float32 arrays from
            a `Mixer`.
        rate: The sample rate of the decoded audio, in Hz.
        channels: How many channels are interleaved in a payload.
    """

    codec: str
    rate: int
    channels: int = 1

    @cached_property
    def pcm_format(self) -> str | None:
        """The sample format, such as "s16le". It is None for G.722, Opus and arrays."""
        name = self.codec.replace("pcm16", "s16")
        return name if name in PCM_FORMATS else None

    @cached_property
    def byte_values(self) -> Floats | None:
        """(bytes in a sample, 256). A sample is the sum of its bytes' values in this table.

        Only mono G.711 and 16-bit audio have one.
        """
        return _BYTE_VALUES.get(self.pcm_format or "") if self.channels == 1 else None

    @cached_property
    def units_a_second(self) -> int:
        """The length of one second's payload: in bytes, or for arrays in samples. Not for Opus."""
        if self.pcm_format:
            return self.rate * frame_bytes(self.pcm_format, self.channels)
        return _G722_BYTES_PER_SECOND if self.codec == "g722" else self.rate

    def seconds(self, payload: Payload) -> float:
        """Return how long a payload lasts, without decoding it."""
        if self.codec == "opus" and len(payload):
            return packet_seconds(bytes(payload[:2]))
        return len(payload) / self.units_a_second

    @cached_property
    def clock(self) -> int:
        """The rate of RTP timestamps, in Hz. RTP declares G.722 at half its true sample rate."""
        return {"g722": 8_000, "opus": 48_000}.get(self.codec, self.rate)


SAMPLES = Encoding("samples", SAMPLE_RATE)  # float32 arrays at the network's own rate


def make_encoding(name: str, rate: int | None = None, channels: int = 1) -> Encoding:
    """Return the encoding of a telephone codec.

    Args:
        name: A `Codec` or a usual alias, such as "PCMU". Case and punctuation do not matter.
        rate: In Hz. The default is 16,000 for G.722, 48,000 for Opus and 8,000 for the others.
        channels: How many are interleaved.

    Raises:
        SynfaceError: The codec is unknown, or cannot have this rate or these channels.
    """
    normalised = str(name).lower().replace("-", "").replace("_", "").replace(".", "")
    codec = _CODEC_ALIASES.get(normalised, normalised)
    if codec not in get_args(Codec):
        raise schema.unknown("codec", name, get_args(Codec))
    if codec == "g722" and (rate not in (None, _G722_RATE) or channels != 1):
        raise SynfaceError("G.722 is always mono at 16000 Hz")
    if codec == "opus" and rate not in (None, *_OPUS_RATES):
        raise SynfaceError(f"Opus decodes at {', '.join(map(str, _OPUS_RATES))} Hz, not {rate}")
    if rate is None:
        rate = {"g722": _G722_RATE, "opus": 48_000}.get(codec, 8_000)
    return Encoding(codec, check_rate(rate), channels)


class PayloadDecoder:
    """Decodes the payloads of one stream, which have this `encoding`, and conceals lost ones.

    An Opus payload must be one whole packet. The others may be cut anywhere, even inside a sample.
    """

    def __init__(self, encoding: Encoding) -> None:
        self.encoding = encoding
        self._mixer = Mixer()
        self._frame_bytes = max(encoding.units_a_second // encoding.rate, 1)
        self._leftover = b""  # the start of a sample that the last payload cut off
        self._g711_table: Floats | None = None
        if encoding.channels == 1:
            self._g711_table = {"mulaw": MULAW, "alaw": ALAW}.get(encoding.codec)
        self._g722 = PacketDecoder("g722", _G722_RATE) if encoding.codec == "g722" else None
        self._opus = OpusDecoder(encoding.rate) if encoding.codec == "opus" else None
        self._concealer = Concealer(encoding.rate)  # for all but Opus, which has its own
        self._opus_gap_samples = 0  # concealed since the last real packet
        self._passed_by: deque[bytes] = deque(maxlen=MAX_BLOCKS)

    def for_encoding(self, encoding: Encoding) -> "PayloadDecoder":
        """Return this decoder, or a new one if the encoding has changed, as in a renegotiation."""
        if encoding != self.encoding:
            return PayloadDecoder(encoding)
        self.encoding = encoding  # so that the caller's next check can compare by identity
        return self

    def pass_by(self, payload: bytes) -> bool:
        """Return whether the caller may decode the next payload itself, by `Encoding.byte_values`.

        If so, the payload is kept, in case a gap has to be concealed after it.
        """
        if self.encoding.byte_values is None or self._leftover or len(payload) % self._frame_bytes:
            return False
        self._passed_by.append(payload)
        return True

    def decode(self, payload: Payload) -> Floats:
        """Return the next payload as mono float32. An array is returned as it is.

        Raises:
            SynfaceError: An Opus packet is invalid, or float samples are on no known scale.
        """
        self._remember_passed_by()
        if isinstance(payload, np.ndarray):
            samples = payload
        elif self._opus and payload:
            self._opus_gap_samples = 0
            return self._opus.decode(bytes(payload))
        else:
            samples = self._decode_whole_samples(self._leftover + payload)
        self._concealer.remember(samples)
        return samples

    def conceal(self, count: int) -> Floats:
        """Return `count` samples in place of lost ones. In a long gap they fade to silence."""
        self._remember_passed_by()
        if not self._opus:
            return self._concealer.fill(count)
        limit = round(_OPUS_CONCEALMENT_SECONDS * self.encoding.rate)
        concealed = min(max(limit - self._opus_gap_samples, 0), count)
        self._opus_gap_samples += count
        return np.pad(self._opus.conceal(concealed), (0, count - concealed))

    def fall_silent(self) -> None:
        """Forget the recent audio, so that `conceal` gives silence until more is decoded."""
        self._concealer = Concealer(self.encoding.rate)
        self._opus_gap_samples = self.encoding.rate  # a second, which is past Opus's limit
        self._passed_by.clear()

    def _remember_passed_by(self) -> None:
        if self._passed_by:
            self._concealer.remember(self._decode_whole_samples(b"".join(self._passed_by)))
            self._passed_by.clear()

    def _decode_whole_samples(self, data: bytes) -> Floats:
        """Decode PCM or G.722, and keep the bytes of an incomplete last sample for next time."""
        encoding = self.encoding
        end = len(data) - len(data) % self._frame_bytes
        self._leftover = data[end:]
        data = data[:end]
        if not data:
            return np.zeros(0, np.float32)
        if self._g722:
            return self._g722.decode(data)
        if self._g711_table is not None:
            return self._g711_table.take(np.frombuffer(data, np.uint8))
        if encoding.channels == 1 and encoding.pcm_format in _INT16_DTYPES:
            return np.frombuffer(data, _INT16_DTYPES[encoding.pcm_format]) * _INT16_TO_FLOAT
        return self._mixer.to_mono(decode_pcm(data, encoding.pcm_format or "", encoding.channels))
