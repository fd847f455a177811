"""Where Ogg, WebM and MP3 files were joined. FFmpeg would stop there, or lose the time."""

import io
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any

_OGG, MATROSKA = b"OggS", b"\x1aE\xdf\xa3"
_FIRST_PAGE = re.compile(rb"OggS\0\x02\0{8}.{4}\0{4}", re.DOTALL)
_FIRST_ELEMENT = re.compile(MATROSKA + rb".{1,40}\x42\x82.{1,8}(?:webm|matroska)", re.DOTALL)
_FIRST_FRAME = re.compile(
    rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]..\0{9,34}(?:Xing|Info)\0\0\0", re.DOTALL
)
_PADDING = 8192  # bytes that may lie between an MP3's tags and its first frame
_BLOCK, _OVERLAP = 1 << 20, 64
_PAGE_HEADER, _LAST_PAGE, _LARGEST_PAGE = 27, 4, 65_307


class Part(io.RawIOBase):
    """A stretch of a file, as a file."""

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self._file, self._start, self.size, self._at = file, start, end - start, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = min(max(offset + (0, self._at, self.size)[whence], 0), self.size)
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._start + self._at)
        data = self._file.read(min(len(buffer), self.size - self._at))
        buffer[: len(data)], self._at = data, self._at + len(data)
        return len(data)


def find_parts(file: IO[bytes]) -> Iterator[Part]:
    size, starts = file.seek(0, io.SEEK_END), [0]
    file.seek(0)
    if (head := file.read(4)).startswith((b"ID3", b"\xff")):
        first = _after_tags(file) + _PADDING
        starts += [at for at in _search(file, _FIRST_FRAME, size) if at > first]
    elif pattern := {_OGG: _FIRST_PAGE, MATROSKA: _FIRST_ELEMENT}.get(head):
        last = 0
        for at in _search(file, pattern, size):
            # First pages that follow each other are of streams that play at the same time.
            if at > last and (pattern is _FIRST_ELEMENT or at != _page_end(file, last)):
                starts.append(at)
            last = at
    return (Part(file, start, end) for start, end in pairwise([*starts, size]))


def is_ogg_whole(part: Part) -> bool:
    """Whether it ends with the whole of a stream's last page, and perhaps some tags."""
    start = part.seek(-2 * _LARGEST_PAGE, io.SEEK_END)
    tail = part.readall()
    at = tail.rfind(_OGG + b"\0")
    is_last = 0 <= at <= len(tail) - _PAGE_HEADER and tail[at + 5] & _LAST_PAGE
    return bool(is_last) and _page_end(part, start + at) <= part.size


def _search(file: IO[bytes], pattern: re.Pattern[bytes], size: int) -> Iterator[int]:
    for start in range(0, size, _BLOCK):
        file.seek(start)
        found = pattern.finditer(file.read(_BLOCK + _OVERLAP))
        yield from [start + match.start() for match in found if match.start() < _BLOCK]


def _after_tags(file: IO[bytes]) -> int:
    at = file.seek(0)
    while (header := file.read(10)).startswith(b"ID3"):
        at = file.seek(at + 10 + sum(byte << 7 * n for n, byte in enumerate(header[:5:-1])))
    return at


def _page_end(file: Any, start: int) -> int:
    file.seek(start + _PAGE_HEADER - 1)
    count, *sizes = file.read(256) or b"\0"
    return start + _PAGE_HEADER + count + sum(sizes[:count])
