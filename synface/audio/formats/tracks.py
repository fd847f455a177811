"""A container's track, decoded and laid out in the film's time."""

import importlib
import itertools
import math
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synface.audio.formats.matroska import unlace
from synface.audio.formats.mpeg import AAC_RATES, read_mp3
from synface.audio.formats.ogg import write_ogg
from synface.audio.formats.pcm import FORMS, decode_pcm, frame_bytes
from synface.audio.formats.sndfile import read_bytes, spooled_bytes
from synface.audio.formats.sound import (
    Blocks,
    Coded,
    CutShortError,
    Sound,
    SoundTrack,
    UnsupportedError,
)
from synface.audio.opus import OpusDecoder
from synface.audio.samples import check_channels

Timed = Iterator[tuple[float | None, NDArray[Any]]]
_OPUS_RATE = 48_000
_AAC_FRAME, _AAC_AT_ONCE, _AAC_RUN_UP = 1024, 500, 2
_AAC_LC, _AAC_HIGH_EFFICIENCY = 2, (5, 29)
_MP3_DELAY = 529  # samples that the decoder drops, and that the container counts
_SLACK = 0.03  # seconds by which time stamps may wander
_LONGEST_GAP = 4 * 3600


def read_track(track: SoundTrack) -> Iterator[Sound]:
    is_cut = False

    def whole(packets: Iterator[Coded]) -> Iterator[Coded]:
        nonlocal is_cut  # the decoders must first give out what they hold
        try:
            yield from packets
        except CutShortError:
            is_cut = True

    track.packets = whole(track.packets)
    for number, (rate, timed) in enumerate(_decode(track)):
        end = round(track.seconds * rate) if track.seconds and track.is_exact else math.inf
        yield Sound(rate, in_time(timed, rate, math.inf if number else end), track.seconds)
    if is_cut:
        raise CutShortError


def in_time(timed: Timed, rate: int, end: float = math.inf) -> Blocks:
    """Fill gaps with silence and drop overlaps, in blocks of about a second, up to sample `end`."""
    waiting: list[NDArray[Any]] = []
    given = placed = 0
    overlap = 0  # samples still to be dropped
    for number, (time, samples) in enumerate(timed):
        gap = 0 if time is None else round(time * rate) - placed + overlap
        if abs(gap) > _SLACK * rate or not number:
            if gap > _LONGEST_GAP * rate:
                raise ValueError("its time jumps by hours")
            overlap, gap = max(overlap - gap, 0), max(gap - overlap, 0)
        else:
            gap = 0
        if waiting and (gap or placed - given >= rate or samples.shape[1:] != waiting[0].shape[1:]):
            yield np.concatenate(waiting)
            waiting, given = [], placed
        for start in range(0, gap, rate):
            yield np.zeros((min(rate, gap - start), *samples.shape[1:]), samples.dtype)
        given, placed = given + gap, placed + gap
        waiting.append(samples[overlap:][: int(min(max(end - placed, 0), len(samples)))])
        placed, overlap = placed + len(waiting[-1]), max(overlap - len(samples), 0)
    if waiting:
        yield np.concatenate(waiting)


def _decode(track: SoundTrack) -> Iterator[tuple[int, Timed]]:
    if track.codec in FORMS:
        yield track.rate, _pcm(track)
    elif track.codec == "opus":
        decoder = OpusDecoder(_OPUS_RATE, track.setup)
        yield _OPUS_RATE, ((time, decoder.decode(data)) for time, data in track.packets if data)
    elif track.codec in ("aac", "adts"):
        try:
            importlib.import_module("sphn")
        except ImportError:
            raise UnsupportedError("AAC, for which this machine has no built-in decoder") from None
        frames = track.packets if track.codec == "adts" else _as_adts(track.setup, track.packets)
        for form, run in itertools.groupby(frames, lambda f: (f[1][2] & 0xFD, f[1][3] >> 6)):
            if form[0] >> 6 != _AAC_LC - 1 or form[0] & 1 or form[1] not in (1, 2):
                raise UnsupportedError("AAC with surround sound or an unusual profile")
            yield AAC_RATES[form[0] >> 2 & 15], _aac(run)
    elif track.codec in ("mp3", "flac", "vorbis", "alac"):
        start, first = next(track.packets, (0.0, b""))
        track.packets = itertools.chain([(start, first)], track.packets)
        for sound in _rewrapped(track):
            if track.codec == "mp3" and start is not None:
                start += _MP3_DELAY / sound.rate
            yield (
                sound.rate,
                zip(itertools.chain([start], itertools.repeat(None)), sound.blocks, strict=False),
            )
            start = None
    else:
        raise UnsupportedError(f"sound in the codec {track.codec!r}")


def _pcm(track: SoundTrack) -> Timed:
    frame = frame_bytes(track.codec, check_channels(track.channels))
    for time, data in track.packets:
        if whole := data[: len(data) // frame * frame]:
            yield time, decode_pcm(whole, track.codec, track.channels)


def _as_adts(setup: bytes, packets: Iterator[Coded]) -> Iterator[Coded]:
    """Of high-efficiency AAC only the core is decoded, which holds all that speech needs."""
    bits = int.from_bytes(setup[:2])
    kind, rate, channels = bits >> 11, bits >> 7 & 15, bits >> 3 & 15
    if kind not in (_AAC_LC, *_AAC_HIGH_EFFICIENCY) or rate >= len(AAC_RATES) or channels > 7:
        raise UnsupportedError("AAC in an unusual profile")
    fixed = 0xFFF1 << 40 | (_AAC_LC - 1) << 38 | rate << 34 | channels << 30 | 0x1FFC
    return ((time, (fixed | len(data) + 7 << 13).to_bytes(7) + data) for time, data in packets)


def _aac(frames: Iterator[Coded]) -> Timed:
    """sphn decodes only whole files, so it gets short ones that overlap."""
    import sphn

    before: list[bytes] = []
    while piece := list(itertools.islice(frames, _AAC_AT_ONCE)):
        given = before + [data for _, data in piece]
        with spooled_bytes(given + given[-1:] * _AAC_RUN_UP) as file:  # it fails on very few
            try:
                samples = sphn.read(file.name)[0].T
            except BaseException as error:  # a panic in Rust is not an Exception
                if isinstance(error, KeyboardInterrupt):
                    raise
                raise ValueError("its AAC cannot be decoded") from None
        if len(samples) < len(given) * _AAC_FRAME:
            raise ValueError("its AAC cannot be decoded")
        for number, (time, _) in enumerate(piece, len(before)):
            yield time, samples[number * _AAC_FRAME :][:_AAC_FRAME]
        before = given[-_AAC_RUN_UP:]


def _rewrapped(track: SoundTrack) -> Iterable[Sound]:
    """In the codec's own kind of file, which libsndfile reads."""
    data = (data for _, data in track.packets)
    if track.codec == "flac":
        return read_bytes(itertools.chain([track.setup], data))
    if track.codec == "vorbis":
        return read_bytes(write_ogg(_vorbis_packets(track)))
    return _mp3(data) if track.codec == "mp3" else _alac(track.setup[-24:], data)


def _mp3(frames: Iterator[bytes]) -> Iterator[Sound]:
    with spooled_bytes(frames) as file:
        yield from read_mp3(file)


def _vorbis_packets(track: SoundTrack) -> Iterator[tuple[int, bytes]]:
    yield from ((0, header) for header in unlace(track.setup))
    start = None
    for time, data in track.packets:
        start = time if start is None else start
        yield -1 if time is None or start is None else round((time - start) * track.rate), data


def _alac(setup: bytes, packets: Iterator[bytes]) -> Iterator[Sound]:
    """As a CAF file, whose table of sizes has seven bits to a byte."""
    frames, bits, channels, rate = struct.unpack(">IxB3xB10xI", setup)
    sizes: list[int] = []

    def chunk(name: bytes, body: bytes) -> bytes:
        return name + len(body).to_bytes(8) + body

    with spooled_bytes(sizes.append(len(data)) or data for data in packets) as file:  # type: ignore[func-returns-value]
        depth = {16: 1, 20: 2, 24: 3}.get(bits, 4)
        table = b"".join(
            bytes([128 | n >> 14, 128 | n >> 7 & 127, n & 127]).lstrip(b"\x80") for n in sizes
        )
        head = b"caff\0\1\0\0" + chunk(
            b"desc", struct.pack(">d4s5I", rate, b"alac", depth, 0, frames, channels, 0)
        )
        head += chunk(b"kuki", setup) + chunk(
            b"pakt", struct.pack(">2q2i", len(sizes), len(sizes) * frames, 0, 0) + table
        )
        head += b"data" + (sum(sizes) + 4).to_bytes(8) + bytes(4)
        yield from read_bytes(itertools.chain([head], iter(lambda: file.read(1 << 16), b"")))
