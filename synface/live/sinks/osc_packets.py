"""Builds and splits the bytes of Open Sound Control (OSC), quickly enough for every frame.

A message is an address, a string of type tags and the arguments, each padded to four bytes. A
bundle is "#bundle", a time tag, and then messages, each after its length.
"""

import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate

from pythonosc.osc_bundle_builder import IMMEDIATELY
from pythonosc.osc_message_builder import OscMessageBuilder
from pythonosc.parsing import osc_types

BUNDLE_TAG = b"#bundle\0"
IMMEDIATE_BUNDLE_HEADER = BUNDLE_TAG + osc_types.write_date(IMMEDIATELY)
FLOAT_BYTES = 4
_LENGTH_BYTES = 4
_MAX_BUNDLE_DEPTH = 8


class FloatMessages:
    """A fixed series of messages that each end in a float, of which only the floats change.

    Building a frame's messages with python-osc costs ten times as much as recognising it.

    Args:
        starts: Each message without its float.
    """

    def __init__(self, starts: Sequence[bytes]) -> None:
        self._starts = starts
        constants = [with_length_prefix(start + bytes(FLOAT_BYTES)) for start in starts]
        self._ends = list(accumulate(map(len, constants)))
        self._layout = struct.Struct(">" + "".join(f"{len(c) - FLOAT_BYTES}sf" for c in constants))
        self._fields: list[bytes | float] = [0.0] * (2 * len(constants))
        self._fields[::2] = constants  # packing cuts the float off each

    def packed(self, values: Iterable[float]) -> bytes:
        """Return the messages with these floats, as they stand in a bundle."""
        self._fields[1::2] = values
        return self._layout.pack(*self._fields)

    def separate(self, values: Iterable[float]) -> list[bytes]:
        """Return each message with its float."""
        pairs = zip(self._starts, values, strict=True)
        return [start + struct.pack(">f", value) for start, value in pairs]

    def positions(self, bundle_bytes: int) -> list[int]:
        """Return where each float starts, in a bundle of this size that ends in the messages."""
        first = bundle_bytes - self._layout.size
        return [first + end - FLOAT_BYTES for end in self._ends]


@lru_cache(maxsize=8192, typed=True)  # typed, because True, 1 and 1.0 are encoded differently
def encode_message(address: str, *values: str | float) -> bytes:
    """Return the bytes of one OSC message. They are cached, so pass only values that recur."""
    builder = OscMessageBuilder(address)
    for value in values:
        builder.add_arg(value)
    return builder.build().dgram


def encode_strings(*texts: str) -> bytes:
    """Return strings as they stand in a message, such as its address and its type tags."""
    return b"".join(map(osc_types.write_string, texts))


def with_length_prefix(part: bytes) -> bytes:
    """Return a message with its length before it, as it stands in a bundle."""
    return len(part).to_bytes(_LENGTH_BYTES) + part


def pack_messages(messages: Iterable[bytes]) -> bytes:
    """Return messages as they stand in a bundle, after its header."""
    return b"".join(map(with_length_prefix, messages))


def bundle_header(when: float) -> bytes:
    """Return the start of a bundle whose time tag is this Unix time, or `IMMEDIATELY`."""
    if when == IMMEDIATELY:
        return IMMEDIATE_BUNDLE_HEADER
    return BUNDLE_TAG + osc_types.write_date(when)


def split_messages(packet: bytes, depth: int = 0) -> list[bytes]:
    """Return a packet's messages unparsed, so that those which python-osc cannot parse survive.

    Raises:
        ValueError: The packet is neither a message nor a whole bundle.
    """
    if packet.startswith(b"/"):
        return [packet]
    if not packet.startswith(BUNDLE_TAG) or depth > _MAX_BUNDLE_DEPTH:
        raise ValueError("not OSC")
    messages = []
    end = len(IMMEDIATE_BUNDLE_HEADER)
    while end < len(packet):
        start = end + _LENGTH_BYTES
        end = start + int.from_bytes(packet[end:start])
        messages += split_messages(packet[start:end], depth + 1)
    if end > max(len(packet), len(IMMEDIATE_BUNDLE_HEADER)):
        raise ValueError("cut short")
    return messages
