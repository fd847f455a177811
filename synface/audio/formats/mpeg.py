"""MP3 and raw AAC: rows of frames, with no header that can be trusted for their length.

libsndfile stops where an MP3's first frame says that it ends, or where it guesses so. Each of the
files that were joined therefore goes to it alone, behind a first frame that tells the truth.
"""

import itertools
import math
import re
from array import array
from collections.abc import Iterator
from typing import IO, NamedTuple

from synface.audio.formats.sndfile import read_bytes
from synface.audio.formats.sound import Coded, CutShortError, Sound, SoundTrack, read_at

AAC_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000)
_KILOBITS = {  # by (is MPEG-1, layer)
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    **{(False, n): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160) for n in (2, 3)},
}
_SYNC = re.compile(rb"\xff[\xe0-\xff]|ID3[\2-\4]\0")
_LENGTH_TAG = re.compile(rb"(?s).{13,38}?(?:(?:Xing|Info)\0\0\0.(....)|VBRI)")
_IN_A_ROW = 4  # frames that show a place to be the start of one
_BLOCK = 1 << 16


class _Header(NamedTuple):
    size: int
    rate: int
    layer: int  # 0 is AAC
    is_mono: bool


def starts_with_frames(file: IO[bytes], within: int = 0) -> bool:
    """After any tags, or at most `within` bytes later."""
    return _find_frame(file, 0, within) is not None


def read_frames(file: IO[bytes]) -> Iterator[Sound] | SoundTrack:
    _, first = next(_walk(file))
    if first.layer:
        return read_mp3(file)
    return SoundTrack("adts", first.rate, 0, b"", _aac_packets(file))


def _aac_packets(file: IO[bytes]) -> Iterator[Coded]:
    for at, header in _walk(file):
        if len(frame := read_at(file, at, header.size)) < header.size:
            raise CutShortError
        yield None, frame


def read_mp3(file: IO[bytes]) -> Iterator[Sound]:
    parts: list[array[int]] = []  # the offset and size of each frame, in turn
    before, is_cut = None, False
    for at, header in _walk(file):
        if header[1:] != before or _LENGTH_TAG.match(read_at(file, at, 52)):
            parts.append(array("q"))
        parts[-1].extend((at, header.size))
        before = header[1:]
    for part in parts:
        first, count = read_at(file, *part[:2]), len(part) // 2
        tag = _LENGTH_TAG.match(first)
        stated = int.from_bytes(tag[1] or b"") if tag else 0
        is_cut |= stated > count + 1
        if not tag or not stated:
            first = _length_frame(first, count - bool(tag)) + (b"" if tag else first)
        elif not count - 2 <= stated <= count + 1:  # the rest of the tag has the encoder's delay
            counts = (count - 1).to_bytes(4) + sum(part[1::2]).to_bytes(4)
            first = first[: tag.start(1)] + counts + first[tag.start(1) + len(counts) :]
        if count > 2:
            rest = (
                read_at(file, at, size) for at, size in zip(part[2::2], part[3::2], strict=True)
            )
            yield from read_bytes(itertools.chain([first], rest), may_be_mp3=True)
    if is_cut:
        raise CutShortError


def _length_frame(like: bytes, count: int) -> bytes:
    head = bytes([0xFF, like[1] | 1, like[2] & 0x0C | 0x90, like[3], 0, 0, 0])
    header = _parse(head)
    if not header or header.layer != 3:
        return b""  # the other layer's rate is constant, so libsndfile's guess is right
    side = ((17, 9), (32, 17))[header.rate >= 32_000][header.is_mono]
    return (head[:4] + bytes(side) + b"Xing\0\0\0\1" + count.to_bytes(4)).ljust(header.size, b"\0")


def _walk(file: IO[bytes]) -> Iterator[tuple[int, _Header]]:
    at = _find_frame(file, 0, math.inf)
    while at is not None:
        if header := _parse(read_at(file, at, 7)):
            yield at, header
            at += header.size
        else:
            at = _find_frame(file, at, math.inf)


def _find_frame(file: IO[bytes], at: int, within: float) -> int | None:
    while within >= 0 and len(block := read_at(file, at, _BLOCK)) >= 10:
        step = len(block) - 9
        for found in _SYNC.finditer(block, 0, int(min(within + 5, len(block)))):
            if found[0][0] != 0xFF:
                size = sum(b << 7 * (3 - n) for n, b in enumerate(block[found.start() + 6 :][:4]))
                step, within = found.start() + 10 + size, within + 10 + size
                break
            if found.start() <= within and _is_row(file, at + found.start()):
                return at + found.start()
        at, within = at + step, within - step
    return None


def _is_row(file: IO[bytes], at: int) -> bool:
    first = _parse(read_at(file, at, 7))
    for number in range(_IN_A_ROW):
        head = read_at(file, at, 7)
        if not first or not (header := _parse(head)) or header[1:3] != first[1:3]:
            return number > 1 and head[:3] in (b"", b"TAG", b"ID3")
        at += header.size
    return True


def _parse(head: bytes) -> _Header | None:
    if len(head) < 7 or head[0] != 0xFF or head[1] < 0xE0:
        return None
    version, layer, speed, rate = head[1] >> 3 & 3, -(head[1] >> 1) & 3, head[2] >> 4, head[2] >> 2
    if layer == 0:
        size = int.from_bytes(head[3:6]) >> 5 & 0x1FFF
        is_valid = version > 1 and rate & 15 < len(AAC_RATES) and size > 7
        return _Header(size, AAC_RATES[rate & 15], 0, False) if is_valid else None
    if layer == 1 or version == 1 or speed in (0, 15) or rate & 3 == 3:
        return None
    hertz = (44_100, 48_000, 32_000)[rate & 3] >> (2, 0, 1, 0)[version]
    samples = 576 if layer == 3 and version != 3 else 1152
    size = samples * 125 * _KILOBITS[version == 3, layer][speed - 1] // hertz + (head[2] >> 1 & 1)
    return _Header(size, hertz, layer, head[3] >> 6 == 3)
