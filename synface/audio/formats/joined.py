"""Splits a file that was made by concatenating Ogg, WebM or MP3 files, as `cat` does.

FFmpeg would stop at the first join, or lose track of the time there.
"""

import io
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any

OGG_MAGIC = b"OggS"
MATROSKA_MAGIC = b"\x1aE\xdf\xa3"  # WebM is a kind of Matroska

# What a file of each kind starts with: an Ogg page flagged as its stream's first, the EBML header
# with its document type, and the MP3 frame that holds an encoder's Xing or Info header.
_OGG_START = re.compile(rb"OggS\0\x02\0{8}.{4}\0{4}", re.DOTALL)
_MATROSKA_START = re.compile(MATROSKA_MAGIC + rb".{1,40}\x42\x82.{1,8}(?:webm|matroska)", re.DOTALL)
_MP3_START = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]..\0{9,34}(?:Xing|Info)\0\0\0", re.DOTALL)

_SEARCH_BLOCK_BYTES = 1 << 20
_SEARCH_OVERLAP_BYTES = 64  # so that a match across two blocks is found
_ID3_HEADER_BYTES = 10
_MAX_MP3_PADDING_BYTES = 8192  # between an MP3's tags and its first frame
_OGG_PAGE_HEADER_BYTES = 27
_MAX_OGG_PAGE_BYTES = 65_307
_OGG_FLAGS_OFFSET = 5  # in a page's header
_OGG_LAST_PAGE_FLAG = 4


class Part(io.RawIOBase):
    """A read-only view of the bytes of `file` from `start` to `end`, as a file of its own."""

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self.size = end - start
        self._file = file
        self._start = start
        self._position = 0

    def readable(self) -> bool:
        """Return True."""
        return True

    def seekable(self) -> bool:
        """Return True."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move as any file does, but never beyond the part, and return the new position."""
        base = (0, self._position, self.size)[whence]
        self._position = min(max(base + offset, 0), self.size)
        return self._position

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer` as far as the part reaches, and return the number of bytes read."""
        self._file.seek(self._start + self._position)
        data = self._file.read(min(len(buffer), self.size - self._position))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def find_parts(file: IO[bytes]) -> Iterator[Part]:
    """Return the files that were joined to make this one. Any other file is one part."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(4)
    if head.startswith((b"ID3", b"\xff")):
        first_frame_limit = _end_of_id3_tags(file) + _MAX_MP3_PADDING_BYTES
        joins = [at for at in _search(file, _MP3_START, size) if at > first_frame_limit]
    elif head == OGG_MAGIC:
        joins = _ogg_joins(file, size)
    elif head == MATROSKA_MAGIC:
        joins = [at for at in _search(file, _MATROSKA_START, size) if at > 0]
    else:
        joins = []
    return (Part(file, start, end) for start, end in pairwise([0, *joins, size]))


def is_ogg_whole(part: Part) -> bool:
    """Return whether an Ogg file ends with all of a stream's last page. Tags may follow that."""
    tail_start = part.seek(-2 * _MAX_OGG_PAGE_BYTES, io.SEEK_END)
    tail = part.readall()
    page = tail.rfind(OGG_MAGIC + b"\0")
    if not 0 <= page <= len(tail) - _OGG_PAGE_HEADER_BYTES:
        return False
    is_last = bool(tail[page + _OGG_FLAGS_OFFSET] & _OGG_LAST_PAGE_FLAG)
    return is_last and _ogg_page_end(part, tail_start + page) <= part.size


def _ogg_joins(file: IO[bytes], size: int) -> list[int]:
    """Return the offset of each Ogg file after the first."""
    joins = []
    previous = 0
    for at in _search(file, _OGG_START, size):
        # First pages that follow each other are of streams that play at the same time.
        if at > previous and at != _ogg_page_end(file, previous):
            joins.append(at)
        previous = at
    return joins


def _search(file: IO[bytes], pattern: re.Pattern[bytes], size: int) -> Iterator[int]:
    """Yield the offset of each match, without holding the whole file in memory."""
    for start in range(0, size, _SEARCH_BLOCK_BYTES):
        file.seek(start)
        block = file.read(_SEARCH_BLOCK_BYTES + _SEARCH_OVERLAP_BYTES)
        for match in pattern.finditer(block):
            if match.start() < _SEARCH_BLOCK_BYTES:
                yield start + match.start()


def _end_of_id3_tags(file: IO[bytes]) -> int:
    """Return the offset after the ID3v2 tags at the start of a file, or 0 if it has none."""
    position = file.seek(0)
    header = file.read(_ID3_HEADER_BYTES)
    while header.startswith(b"ID3"):
        size = 0
        for byte in header[6:]:  # big-endian, with seven bits a byte
            size = (size << 7) + byte
        position = file.seek(position + _ID3_HEADER_BYTES + size)
        header = file.read(_ID3_HEADER_BYTES)
    return position


def _ogg_page_end(file: Any, start: int) -> int:
    """Return the offset after the Ogg page that begins at `start`."""
    # The header's last byte counts the segments, and a byte for the size of each follows it.
    file.seek(start + _OGG_PAGE_HEADER_BYTES - 1)
    segments, *sizes = file.read(256) or b"\0"
    return start + _OGG_PAGE_HEADER_BYTES + segments + sum(sizes[:segments])
