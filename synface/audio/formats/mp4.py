"""MP4, M4A, MOV and 3GP, whole or in fragments: the first sound track, in the film's time."""

import io
import itertools
import math
import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from synface.audio.formats.pcm import FORMS, frame_bytes
from synface.audio.formats.sound import Coded, CutShortError, SoundTrack, read_at
from synface.errors import SynfaceError

_CODECS = {
    b"Opus": "opus", b"fLaC": "flac", b"alac": "alac", b".mp3": "mp3", b"ms\0U": "mp3",
    b"sowt": "s16le", b"twos": "s16be", b"in24": "s24be", b"in32": "s32be", b"fl32": "f32be",
    b"fl64": "f64be", b"raw ": "u8", b"ulaw": "mulaw", b"alaw": "alaw",
}  # fmt: skip
_MP3_OBJECTS = (0x69, 0x6B)
_RUN_UP = 0.1  # seconds that a decoder needs before an edit
Sample = tuple[int, int, int]  # its time in the track's ticks, its offset and its size


def is_mp4(head: bytes) -> bool:
    return head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"styp")


def read_mp4(file: IO[bytes]) -> SoundTrack:
    top = list(_boxes(file, 0, file.seek(0, 2)))
    movie = next((read_at(file, at, end - at) for name, at, end in top if name == b"moov"), None)
    if movie is None:
        raise SynfaceError("it is an MP4 without its index: the recording was not finished")
    sounds = (t for t in _all(movie, b"trak") if _one(t, b"mdia", b"hdlr")[8:12] == b"soun")
    if (trak := min(sounds, key=lambda t: not _one(t, b"tkhd")[3] & 1, default=None)) is None:
        raise SynfaceError("it has no sound track")
    table, ticks = _one(trak, b"mdia", b"minf", b"stbl"), _clock(_one(trak, b"mdia", b"mdhd"))
    track = _describe(_one(table, b"stsd")[8:])
    frame = frame_bytes(track.codec, track.channels) if track.codec in FORMS else 0
    fragments = [(at, end) for name, at, end in top if name == b"moof"]
    edits = _edits(trak, _clock(_one(movie, b"mvhd")), ticks)

    def packets() -> Iterator[Coded]:
        for shown, start, length in edits:
            for tick, offset, size in _samples(file, movie, trak, frame, fragments):
                seconds = size / frame / track.rate if frame else _RUN_UP
                if tick / ticks >= start + length and not fragments:
                    break
                if tick / ticks + seconds >= start:
                    data = read_at(file, offset, size)
                    if len(data) == size or frame:
                        yield tick / ticks - start + shown, data
                    if len(data) < size:
                        raise CutShortError

    track.packets = packets()
    if not fragments and (seconds := edits[-1][0] + edits[-1][2]) < math.inf:
        track.seconds, track.is_exact = seconds, True
    return track


def _boxes(file: IO[bytes], at: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The name of each, and where its body starts and ends."""
    while at + 8 <= end:
        head = read_at(file, at, 16)
        size, skip = (
            (int.from_bytes(head[8:]), 16)
            if head[:4] == b"\0\0\0\1"
            else (int.from_bytes(head[:4]), 8)
        )
        size = max(size or end - at, skip)
        yield head[4:8], at + skip, at + size
        at += size


def _all(body: bytes, name: bytes) -> list[bytes]:
    return [body[a:b] for found, a, b in _boxes(io.BytesIO(body), 0, len(body)) if found == name]


def _one(body: bytes, *path: bytes) -> bytes:
    for name in path:
        body = next(iter(_all(body, name)), b"")
    return body


def _clock(header: bytes) -> int:
    """Ticks a second, from an mvhd or mdhd box; from a tkhd box, the track's number."""
    return int.from_bytes(header[20 if header[0] else 12 :][:4])


def _rows(body: bytes, form: str) -> list[tuple[Any, ...]]:
    count = int.from_bytes(body[4:8])
    return list(struct.iter_unpack(form, body[8 : 8 + count * struct.calcsize(form)]))


def _edits(trak: bytes, film_ticks: int, ticks: int) -> list[tuple[float, float, float]]:
    """Each stretch of the track that is shown: when, from where and how long, in seconds."""
    edits, shown, body = [], 0.0, _one(trak, b"edts", b"elst")
    for length, start, _ in _rows(body, ">Qqi" if body[:1] == b"\1" else ">Iii"):
        if start >= 0:
            edits.append((shown, start / ticks, length / film_ticks or math.inf))
        shown += length / film_ticks
    return edits or [(shown, 0.0, math.inf)]


def _describe(entry: bytes) -> SoundTrack:
    name, (version, channels, bits, rate) = entry[4:8], struct.unpack_from(">H6xHH4xH", entry, 16)
    codec = _CODECS.get(name, name.decode("latin-1"))

    def inner(box: bytes) -> bytes:
        at = entry.find(box, 36)
        return entry[at + 4 :][: int.from_bytes(entry[at - 4 : at]) - 8] if at > 0 else b""

    flags = 0  # Apple's: 1 for floats, 2 for big-endian
    if version == 2:
        rate, channels, bits, flags = struct.unpack_from(">dI4xII", entry, 40)
    if name in (b"ipcm", b"fpcm"):
        bits, flags = inner(b"pcmC")[5], (name == b"fpcm") + 2 * (not inner(b"pcmC")[4] & 1)
    if name in (b"lpcm", b"ipcm", b"fpcm"):
        codec = f"{'sf'[flags & 1]}{bits}{'be' if flags & 2 else 'le'}"
    elif name in (b"sowt", b"twos") and bits == 8:
        codec = "s8"
    elif inner(b"enda") == b"\0\1":
        codec = codec.replace("be", "le")
    setup = b""
    if name == b"mp4a":
        codec, setup = _stream_description(inner(b"esds")[4:])
    elif name == b"Opus":  # as in Ogg, but for its byte order; only the mapping is read
        setup = b"OpusHead" + inner(b"dOps")
    elif name in (b"fLaC", b"alac"):
        setup = b"fLaC" + inner(b"dfLa")[4:] if name == b"fLaC" else inner(b"alac")[-24:]
    return SoundTrack(codec, round(rate), channels, setup, iter(()))


def _stream_description(body: bytes) -> tuple[str, bytes]:
    """The codec and its header, from MPEG-4's nested descriptors."""
    codec = "aac"
    while body:
        tag, length, at = body[0], body[1] & 0x7F, 2
        while body[at - 1] & 0x80:
            length, at = length << 7 | body[at] & 0x7F, at + 1
        if tag == 5:
            return codec, body[at : at + length]
        if tag == 4 and body[at] in _MP3_OBJECTS:
            codec = "mp3"
        body = body[at + {3: 3, 4: 13}.get(tag, length) :]
    return codec, b""


def _samples(
    file: IO[bytes], movie: bytes, trak: bytes, frame: int, fragments: list[tuple[int, int]]
) -> Iterator[Sample]:
    """Uncompressed frames of `frame` bytes come a chunk at a time."""
    table, tick = _one(trak, b"mdia", b"minf", b"stbl"), 0
    chunks = _rows(_one(table, b"stco"), ">I") or _rows(_one(table, b"co64"), ">Q")
    counts = {first: count for first, count, _ in _rows(_one(table, b"stsc"), ">III")}
    runs, stsz = _rows(_one(table, b"stts"), ">II"), _one(table, b"stsz")
    steps = itertools.chain.from_iterable(itertools.repeat(step, count) for count, step in runs)
    same = int.from_bytes(stsz[4:8])
    sizes = itertools.repeat(same) if same else map(int, np.frombuffer(stsz[12:], ">u4"))
    count = 0
    for number, (offset,) in enumerate(chunks, 1):
        count = counts.get(number, count)
        if frame:
            yield tick, offset, count * frame
            tick += count * runs[0][1]
            continue
        for size in itertools.islice(sizes, count):
            yield tick, offset, size
            tick, offset = tick + next(steps, 0), offset + size
    yield from _fragment_samples(file, movie, _clock(_one(trak, b"tkhd")), fragments, tick)


def _fragment_samples(
    file: IO[bytes], movie: bytes, number: int, fragments: list[tuple[int, int]], tick: int
) -> Iterator[Sample]:
    usual = {
        row[0]: row[2:]
        for box in _all(_one(movie, b"mvex"), b"trex")
        for row in [struct.unpack_from(">4I", box, 4)]
    }
    origin = None  # a live stream's clock may have run for hours
    for at, end in fragments:
        if len(fragment := read_at(file, at, end - at)) < end - at:
            raise CutShortError
        for part in _all(fragment, b"traf"):
            if int.from_bytes((header := _one(part, b"tfhd"))[4:8]) != number:
                continue
            given, _ = _optional(header, 8, {1: "Q", 2: "I", 8: "I", 16: "I"})
            step, size = given.get(8, usual[number][0]), given.get(16, usual[number][1])
            offset = base = given.get(1, at - 8)
            if stamp := _one(part, b"tfdt"):
                first = int.from_bytes(stamp[4:])
                origin = (first - tick) * (at == fragments[0][0]) if origin is None else origin
                tick = first - origin
            for run in _all(part, b"trun"):
                given, place = _optional(run, 8, {1: "i", 4: "I"})
                offset = base + given[1] if 1 in given else offset
                for _ in range(min(int.from_bytes(run[4:8]), 1 << 20)):
                    own, place = _optional(run, place, dict.fromkeys((256, 512, 1024, 2048), "I"))
                    yield tick, offset, own.get(512, size)
                    tick, offset = tick + own.get(256, step), offset + own.get(512, size)


def _optional(box: bytes, at: int, fields: dict[int, str]) -> tuple[dict[int, int], int]:
    """Those of `fields` that the box's flags announce, by flag, and the place after them."""
    present = [flag for flag in fields if flag & int.from_bytes(box[1:4])]
    form = ">" + "".join(fields[flag] for flag in present)
    values = struct.unpack_from(form, box, at)
    return dict(zip(present, values, strict=True)), at + struct.calcsize(form)
