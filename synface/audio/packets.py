"""Decodes the Opus and G.722 packets of a call, through PyAV."""

from typing import Any, cast

import numpy as np

from synface._support.arrays import Floats
from synface.audio.resampler import make_resampler, push_samples, samples_ahead
from synface.errors import SynfaceError

_OPUS_RATE = 48_000
_MAX_PACKET_SECONDS = 0.12
_INT16_TO_FLOAT = np.float32(1 / 32768)


class PacketDecoder:
    """Decodes one stream's packets to mono.

    Args:
        codec: The name of an FFmpeg decoder that gives int16.
        rate: The sample rate that it decodes at, in Hz.
    """

    def __init__(self, codec: str, rate: int) -> None:
        import av  # slow to import, and most streams do not need it

        self._make_packet = av.Packet
        self._ffmpeg_error = av.FFmpegError
        self._context = cast(Any, av.CodecContext.create(codec, "r"))
        self._context.sample_rate = rate
        self._context.layout = "mono"
        self._context.format = "s16"

    def decode(self, packet: bytes) -> Floats:
        """Return a packet's samples as float32, or raise SynfaceError if it is invalid."""
        try:
            (frame,) = self._context.decode(self._make_packet(packet))
        except (self._ffmpeg_error, ValueError):
            raise SynfaceError("a packet is not Opus") from None  # any bytes are valid G.722
        return np.frombuffer(frame.planes[0], np.int16, frame.samples) * _INT16_TO_FLOAT


class OpusDecoder:
    """Decodes one stream's Opus packets to mono at `rate` Hz, which must divide 48,000."""

    def __init__(self, rate: int) -> None:
        self._decoder = PacketDecoder("libopus", _OPUS_RATE)
        self._resampler = None if rate == _OPUS_RATE else make_resampler(_OPUS_RATE, rate)
        if self._resampler:  # fill its look-ahead, so that each packet gives its whole length
            push_samples(self._resampler, np.zeros(samples_ahead(_OPUS_RATE), np.float32))
        self._last_toc = 0  # the last packet's first byte, which Opus calls its table of contents
        self._spare_concealment = np.zeros(0, np.float32)

    def decode(self, packet: bytes) -> Floats:
        """Return a packet's samples as float32, or raise SynfaceError if it is not Opus."""
        samples = self._decoder.decode(packet)
        self._last_toc = packet[0]
        self._spare_concealment = self._spare_concealment[:0]
        return push_samples(self._resampler, samples) if self._resampler else samples

    def conceal(self, count: int) -> Floats:
        """Return `count` samples of the codec's own packet-loss concealment."""
        samples = self._spare_concealment
        while len(samples) < count:
            # One empty frame, in the last packet's configuration, is how Opus is told of a loss.
            empty_frame = bytes([self._last_toc & 0xFC])
            samples = np.append(samples, self.decode(empty_frame))
        self._spare_concealment = samples[count:]
        return samples[:count]


def packet_seconds(packet: bytes) -> float:
    """Return how long an Opus packet lasts, from its first two bytes (RFC 6716, section 3.1)."""
    configuration = packet[0] >> 3
    frame_ms: float
    if configuration < 12:  # SILK
        frame_ms = (10, 20, 40, 60)[configuration & 3]
    elif configuration < 16:  # hybrid
        frame_ms = (10, 20)[configuration & 1]
    else:  # CELT
        frame_ms = 2.5 * 2 ** (configuration & 3)
    stated_frames = packet[1] & 63 if len(packet) > 1 else 0  # valid only with the code 3
    frame_count_code = packet[0] & 3
    frames = (1, 2, 2, stated_frames)[frame_count_code]
    return min(frame_ms * frames / 1000, _MAX_PACKET_SECONDS)
