"""WebM and Matroska, finished or as a browser leaves them: the first sound track."""

import itertools
import struct
from collections.abc import Iterator
from typing import IO

from synface.audio.formats.sound import Coded, CutShortError, SoundTrack, UnsupportedError, read_at
from synface.errors import SynfaceError

MAGIC = b"\x1a\x45\xdf\xa3"
_SEGMENT, _INFO, _TRACKS, _CLUSTER = 0x18538067, 0x1549A966, 0x1654AE6B, 0x1F43B675
_TRACK, _AUDIO, _GROUP = 0xAE, 0xE1, 0xA0
_PARENTS = {_SEGMENT, _INFO, _TRACKS, _CLUSTER, _TRACK, _AUDIO, _GROUP}
_TICK, _DURATION, _TIME, _BLOCKS = 0x2AD7B1, 0x4489, 0xE7, (0xA1, 0xA3)
_NUMBER, _KIND, _CODEC, _SETUP, _DELAY = 0xD7, 0x83, 0x86, 0x63A2, 0x56AA
_RATE, _CHANNELS, _BITS, _ENCODINGS = 0xB5, 0x9F, 0x6264, 0x6D80
_FIELDS = {
    _TICK,
    _DURATION,
    _NUMBER,
    _KIND,
    _CODEC,
    _SETUP,
    _DELAY,
    _RATE,
    _CHANNELS,
    _BITS,
    _ENCODINGS,
}
_CODECS = {
    "A_AAC": "aac", "A_OPUS": "opus", "A_VORBIS": "vorbis", "A_FLAC": "flac", "A_ALAC": "alac",
    "A_MPEG/L3": "mp3", "A_MPEG/L2": "mp3", "A_PCM/INT/LIT": "s{}le", "A_PCM/INT/BIG": "s{}be",
    "A_PCM/FLOAT/IEEE": "f{}le",
}  # fmt: skip


def read_matroska(file: IO[bytes]) -> SoundTrack:
    sections: list[dict[int, bytes]] = [{}]  # the file's own fields, then each track's
    info = sections[0]
    for name, at, size in itertools.takewhile(lambda e: e[0] != _CLUSTER, _elements(file)):
        if name == _TRACK:
            sections.append({})
        elif name in _FIELDS:
            (info if name in (_TICK, _DURATION) else sections[-1])[name] = read_at(file, at, size)
    fields = next((fields for fields in sections if fields.get(_KIND) == b"\2"), None)
    if fields is None:
        raise SynfaceError("it has no sound track")
    written = fields[_CODEC].rstrip(b"\0").decode()
    codec = _CODECS.get(written, written).format(int.from_bytes(fields.get(_BITS, b"")))
    if _ENCODINGS in fields:
        raise UnsupportedError("Matroska with compressed or encrypted packets")
    tick = (int.from_bytes(info.get(_TICK, b"")) or 10**6) / 1e9
    delay = int.from_bytes(fields.get(_DELAY, b"")) / 1e9
    packets = _packets(file, int.from_bytes(fields[_NUMBER]), tick, delay)
    rate, channels = round(_float(fields.get(_RATE)) or 8000), fields.get(_CHANNELS, b"\1")[-1]
    seconds = _float(info.get(_DURATION)) * tick or None
    return SoundTrack(
        codec.replace("s8le", "u8"), rate, channels, fields.get(_SETUP, b""), packets, seconds
    )


def unlace(data: bytes) -> list[bytes]:
    """Packets joined in Xiph's way, as Vorbis's headers are."""
    sizes, at = [], 1
    for _ in range(data[0]):
        run = len(data[at:]) - len(data[at:].lstrip(b"\xff"))
        sizes.append(255 * run + data[at + run])
        at += run + 1
    return _split(data[at:], sizes)


def _split(data: bytes, sizes: list[int]) -> list[bytes]:
    return [data[a:b] for a, b in itertools.pairwise([0, *itertools.accumulate(sizes), len(data)])]


def _float(data: bytes | None) -> float:
    return struct.unpack(">f" if len(data) == 4 else ">d", data)[0] if data else 0.0


def _number(data: bytes, at: int = 0) -> tuple[int, int]:
    """A number whose first byte gives its width, and that width."""
    width = 9 - data[at].bit_length()
    if width > 8:
        raise ValueError("an element has no size")
    return int.from_bytes(data[at : at + width]) & ((1 << 7 * width) - 1), width


def _elements(file: IO[bytes]) -> Iterator[tuple[int, int, int]]:
    """The name, offset and size of each, flat, since a live writer leaves parents' sizes open."""
    at, end = 0, file.seek(0, 2)
    while (head := read_at(file, at, 12)).strip(b"\0"):
        name_width = 9 - head[0].bit_length()
        name, (size, width) = (
            int.from_bytes(head[:name_width]),
            _number(head.ljust(17, b"\xff"), name_width),
        )
        at += name_width + width
        if name not in _PARENTS and at + size > end:
            raise CutShortError
        yield name, at, size
        at += 0 if name in _PARENTS else size
    if at < end - 12 and read_at(file, end - 12, 12).strip(b"\0"):
        raise ValueError("a part of it is blank")


def _packets(file: IO[bytes], number: int, tick: float, delay: float) -> Iterator[Coded]:
    cluster, origin, before, time = 0, None, 0.0, 0.0
    for name, at, size in _elements(file):
        if name == _SEGMENT:  # a file that was joined on has a clock of its own
            origin, before = None, time
        elif name == _TIME:
            cluster = int.from_bytes(read_at(file, at, size))
        elif name in _BLOCKS:
            track, width = _number(head := read_at(file, at, 11))
            stamp = cluster + int.from_bytes(head[width : width + 2], signed=True)
            origin = stamp if origin is None else origin
            if track == number:
                time = before + (stamp - origin) * tick - delay
                first, *others = _frames(
                    read_at(file, at, size)[width + 3 :], head[width + 2] >> 1 & 3
                )
                yield time, first
                yield from ((None, frame) for frame in others)


def _frames(data: bytes, lacing: int) -> list[bytes]:
    if lacing < 2:
        return unlace(data) if lacing else [data]
    if lacing == 2:
        return _split(data[1:], [(len(data) - 1) // (data[0] + 1)] * data[0])
    sizes: list[int] = []
    at = 1
    for _ in range(data[0]):  # each size after the first is a signed difference
        value, width = _number(data, at)
        sizes.append(sizes[-1] + value - (1 << 7 * width - 1) + 1 if sizes else value)
        at += width
    return _split(data[at:], sizes)
