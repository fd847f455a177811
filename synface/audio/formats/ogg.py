"""Ogg. libsndfile reads one plain stream, so each link of a chain goes to it alone."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO

from synface.audio.formats.sndfile import read_bytes
from synface.audio.formats.sound import CutShortError, Sound, UnsupportedError, read_at

_HEADER = struct.Struct("<4sBBqIIIB")
_CONTINUED, _FIRST, _LAST = 1, 2, 4
_KNOWN = (b"OpusHead", b"\x01vorbis")
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass
class _Link:
    serial: int
    pages: list[tuple[int, int]] = field(default_factory=list)  # the offset and size of each
    is_whole: bool = False


def read_ogg(file: IO[bytes]) -> Iterator[Sound]:
    links = _find_links(file)
    if not links:
        raise UnsupportedError("Ogg, but damaged or in an unusual codec")
    for link in links:
        yield from read_bytes(read_at(file, *page) for page in link.pages)
    if not all(link.is_whole for link in links):
        raise CutShortError


def write_ogg(packets: Iterable[tuple[int, bytes]]) -> Iterator[bytes]:
    """Pages for packets, each given with the count of samples at its end."""
    number = 0
    for granule, data in packets:
        sizes = bytes([255] * (len(data) // 255) + [len(data) % 255])
        for at in range(0, len(sizes), 255):
            flags = _FIRST * (number == 0) + _CONTINUED * (at > 0)
            table, position = sizes[at : at + 255], granule if at + 255 >= len(sizes) else -1
            head = _HEADER.pack(b"OggS", 0, flags, position, 1, number, 0, len(table))
            page = head + table + data[255 * at :][: sum(table)]
            # Ogg's checksum is zlib's with every bit order reversed, and no inversions.
            check = zlib.crc32(page.translate(_REVERSED), 0xFFFFFFFF) ^ 0xFFFFFFFF
            yield page[:22] + check.to_bytes(4, "big").translate(_REVERSED) + page[26:]
            number += 1


def _find_links(file: IO[bytes]) -> list[_Link]:
    links: list[_Link] = []
    at, end, is_opening = 0, file.seek(0, 2), False
    while len(head := read_at(file, at, _HEADER.size + 263)) >= _HEADER.size:
        if not head.startswith(b"OggS"):
            at += max(head.find(b"OggS"), 0) or len(head) - 3
            continue
        _, _, flags, _, serial, _, _, count = _HEADER.unpack_from(head)
        size = _HEADER.size + count + sum(head[_HEADER.size :][:count])
        if flags & _FIRST and not is_opening and head[_HEADER.size + count :].startswith(_KNOWN):
            links.append(_Link(serial))
            is_opening = True  # other streams that begin here play at the same time
        is_opening = is_opening and bool(flags & _FIRST)
        is_odd = at + size > end or read_at(file, at + size, 4) not in b"OggS"
        if is_odd and (next_page := read_at(file, at + 4, size).find(b"OggS")) >= 0:
            at += 4 + next_page  # this page was cut, and another file follows
            continue
        if links and serial == links[-1].serial and at + size <= end:
            links[-1].pages.append((at, size))
            links[-1].is_whole = bool(flags & _LAST)
        at += size
    return links
