"""Other programs' traffic, for the tests and benchmarks."""

import struct
import uuid
from collections.abc import Mapping

from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message_builder import build_msg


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


def rtcp_bye(ssrc: int) -> bytes:
    """An empty receiver report, and a goodbye."""
    return struct.pack(">BBHIBBHI", 0x80, 201, 1, ssrc, 0x81, 203, 1, ssrc)


def tracker_frame(number: int, shapes: Mapping[str, float]) -> list[bytes]:
    """What a face tracker sends over VMC: a bundle of bones, then its shapes and an `Apply`."""
    bones = OscBundleBuilder(IMMEDIATELY)
    bones.add_content(build_msg("/VMC/Ext/OK", 1))
    for bone in ("Head", "LeftEye", "RightEye"):
        bones.add_content(build_msg("/VMC/Ext/Bone/Pos", [bone, float(number), *[0.5] * 6]))
    values = [build_msg("/VMC/Ext/Blend/Val", list(pair)) for pair in shapes.items()]
    values.append(build_msg("/VMC/Ext/Blend/Apply", []))
    return [bones.build().dgram, *(value.dgram for value in values)]
