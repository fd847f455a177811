"""Opus packets, from a call or from a file."""

import ctypes

import numpy as np

from synface._support.arrays import Floats
from synface.errors import SynfaceError

_LONGEST = 0.12  # seconds in a packet
_MAPPING = 18  # where a header says that it holds several streams


class OpusDecoder:
    """Gives mono at `rate`, which is 8, 12, 16, 24 or 48 kHz. `header` is a file's OpusHead."""

    def __init__(self, rate: int, header: bytes = b"") -> None:
        import opuslib_next as opus

        self._rate, self._channels, self._error = rate, 1, opus.OpusError
        try:
            if len(header) > _MAPPING and header[_MAPPING]:
                self._channels, (streams, pairs, *mapping) = header[9], header[_MAPPING + 1 :]
                self._many = opus.MultiStreamDecoder(rate, self._channels, streams, pairs, mapping)
            else:
                self._many, self._one = None, opus.Decoder(rate, 1)
        except opus.OpusError:
            raise SynfaceError("its Opus header is damaged") from None
        self._decode = opus.api.decoder.libopus_decode_float  # the wrapper copies through a list

    def decode(self, packet: bytes) -> Floats:
        """(n,), or (n, channels) for surround sound."""
        if not self._many:
            return self._run(packet, round(_LONGEST * self._rate))
        try:
            data = self._many.decode_float(packet, round(_LONGEST * self._rate))
        except self._error:
            raise SynfaceError("a packet is not Opus") from None
        return np.frombuffer(data, np.float32).reshape(-1, self._channels)

    def conceal(self, count: int) -> Floats:
        """The codec's own guess at `count` lost samples."""
        step = self._rate // 400  # it makes whole steps of 2.5 ms
        return self._run(None, count + -count % step)[:count] if count else np.zeros(0, np.float32)

    def _run(self, packet: bytes | None, most: int) -> Floats:
        out = np.empty(most, np.float32)
        place = out.ctypes.data_as(ctypes.POINTER(ctypes.c_float))
        count = self._decode(self._one.decoder_state, packet, len(packet or b""), place, most, 0)
        if count < 0:
            raise SynfaceError("a packet is not Opus")
        return out[:count]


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
