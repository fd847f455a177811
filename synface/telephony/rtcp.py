"""RTCP, on RTP's port (RFC 5761) or on the next: who is still there, and who has said goodbye."""

import struct
from typing import NamedTuple

_KINDS, _BYE = range(192, 224), 203


class Report(NamedTuple):
    ssrc: int  # of the sender
    leaving: tuple[int, ...]


def parse_rtcp(data: bytes) -> Report | None:
    """None if this is not RTCP. A compound packet is read as far as it is well formed."""
    if len(data) < 8 or data[0] >> 6 != 2 or data[1] not in _KINDS:
        return None
    at, leaving = 0, list[int]()
    while at + 4 <= len(data) and data[at] >> 6 == 2:
        words = int.from_bytes(data[at + 2 : at + 4])
        if at + 4 + 4 * words > len(data):
            break
        if data[at + 1] == _BYE:
            leaving += struct.unpack_from(f">{min(data[at] & 31, words)}I", data, at + 4)
        at += 4 + 4 * words
    return Report(int.from_bytes(data[4:8]), tuple(leaving))
