"""Reads RTCP, RTP's control protocol, only to learn who is still there and who is leaving.

It comes on the port after RTP's, or on the same one (RFC 5761).
"""

import struct
from typing import NamedTuple

RTP_VERSION = 2  # in the top two bits of every RTP and RTCP packet
_PACKET_TYPES = range(192, 224)  # the values of the second byte that tell RTCP from RTP
_BYE = 203
_HEADER_BYTES = 4  # the version and a count, the type, and the 32-bit words that follow
_COUNT_MASK = 0x1F


class Report(NamedTuple):
    """What an RTCP datagram says about streams, each named by its synchronisation source (SSRC)."""

    ssrc: int  # of the sender
    leaving: tuple[int, ...]  # those that have said BYE


def parse_rtcp(data: bytes) -> Report | None:
    """Read a compound packet as far as it is well formed. Return None if it is not RTCP."""
    if len(data) < 8 or data[0] >> 6 != RTP_VERSION or data[1] not in _PACKET_TYPES:
        return None
    leaving: list[int] = []
    start = 0
    while start + _HEADER_BYTES <= len(data) and data[start] >> 6 == RTP_VERSION:
        body = start + _HEADER_BYTES
        words = int.from_bytes(data[start + 2 : body])
        end = body + 4 * words
        if end > len(data):
            break
        if data[start + 1] == _BYE:
            count = min(data[start] & _COUNT_MASK, words)
            leaving += struct.unpack_from(f">{count}I", data, body)
        start = end
    return Report(int.from_bytes(data[4:8]), tuple(leaving))
