"""Opus and G.722 packets of a call, through PyAV."""

from typing import Any, cast

import numpy as np

from synface._support.arrays import Floats
from synface.audio.resampler import make_resampler, push_samples, samples_ahead
from synface.errors import SynfaceError

_RATE = 48_000
_LONGEST = 0.12  # seconds in a packet
_FROM_INT16 = np.float32(1 / 32768)


class PacketDecoder:
    """Mono, from one of FFmpeg's decoders that give int16."""

    def __init__(self, codec: str, rate: int) -> None:
        import av

        self._packet, self._error = av.Packet, av.FFmpegError
        self._codec = cast(Any, av.CodecContext.create(codec, "r"))
        self._codec.sample_rate, self._codec.layout, self._codec.format = rate, "mono", "s16"

    def decode(self, packet: bytes) -> Floats:
        try:
            (frame,) = self._codec.decode(self._packet(packet))
        except (self._error, ValueError):
            raise SynfaceError("a packet is not Opus") from None  # all bytes are G.722
        return np.frombuffer(frame.planes[0], np.int16, frame.samples) * _FROM_INT16


class OpusDecoder:
    """Gives mono at `rate`, which divides 48 kHz."""

    def __init__(self, rate: int) -> None:
        self._decoder, self._last = PacketDecoder("libopus", _RATE), 0
        self._resampler = None if rate == _RATE else make_resampler(_RATE, rate)
        if self._resampler:  # so that each packet gives its whole length at once
            push_samples(self._resampler, np.zeros(samples_ahead(_RATE), np.float32))
        self._guessed = np.zeros(0, np.float32)

    def decode(self, packet: bytes) -> Floats:
        samples = self._decoder.decode(packet)
        self._last, self._guessed = packet[0], self._guessed[:0]
        return push_samples(self._resampler, samples) if self._resampler else samples

    def conceal(self, count: int) -> Floats:
        """The codec's own guess at `count` lost samples. A packet of an empty frame asks for it."""
        guessed = self._guessed
        while len(guessed) < count:
            guessed = np.append(guessed, self.decode(bytes([self._last & 0xFC])))
        self._guessed = guessed[count:]
        return guessed[:count]


def packet_seconds(packet: bytes) -> float:
    """From its first bytes (RFC 6716, section 3.1)."""
    mode, layout = packet[0] >> 3, packet[0] & 3
    ms = (
        (10, 20, 40, 60)[mode & 3]
        if mode < 12
        else (10, 20)[mode & 1]
        if mode < 16
        else 2.5 * 2 ** (mode & 3)
    )
    frames = (1, 2, 2, packet[1] & 63 if len(packet) > 1 else 0)[layout]
    return min(ms * frames / 1000, _LONGEST)
