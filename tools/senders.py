"""Telephone traffic, for the tests and benchmarks."""

import struct
import uuid


def rtp_packet(
    sequence: int, timestamp: int, payload: bytes, ssrc: int = 1, kind: int = 0
) -> bytes:
    return struct.pack(">BBHII", 0x80, kind, sequence % 2**16, timestamp % 2**32, ssrc) + payload


def cut(payload: bytes, size: int = 160) -> list[bytes]:
    return [payload[start : start + size] for start in range(0, len(payload), size)]


def audiosocket_message(kind: int, payload: bytes = b"") -> bytes:
    return struct.pack(">BH", kind, len(payload)) + payload


def audiosocket_greeting(number: int) -> tuple[str, bytes]:
    """A call's id, and its first message."""
    name = uuid.UUID(int=number)
    return str(name), audiosocket_message(0x01, name.bytes)
