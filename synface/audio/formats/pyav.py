"""Everything else, through PyAV, if the user has installed it."""

import importlib.util
from collections.abc import Iterator
from typing import IO, Any

from synface.audio.formats.sound import Blocks, Sound
from synface.audio.formats.tracks import in_time
from synface.audio.resampler import check_rate
from synface.errors import SynfaceError

# Playlists and scripts are not among them, so no file can make FFmpeg open another or a URL.
_CONTAINERS = "mov,matroska,ogg,avi,asf,amr,aac,ac3,eac3,dts,flv,mpegts,mpeg,mxf,wav,wv,ape,caf"
_KINDS = (
    (0, b"\x30\x26\xb2\x75", "WMA"), (8, b"AVI ", "AVI"), (0, b"#!AMR", "AMR"),
    (0, b"\x0b\x77", "AC-3"), (0, b"wvpk", "WavPack"), (0, b"MAC ", "Monkey's Audio"),
    (0, b"FLV\1", "FLV"), (0, b"\0\0\1\xba", "an MPEG film"), (0, b"\x06\x0e\x2b\x34", "MXF"),
)  # fmt: skip


def rarer_kind(head: bytes) -> str:
    """The name of a format that only PyAV reads, or nothing."""
    if b"GGG" in (head[0:377:188], head[4:389:192]):
        return "an MPEG transport stream"
    return next((name for at, mark, name in _KINDS if head[at:].startswith(mark)), "")


def read_with_pyav(file: IO[bytes], kind: str) -> Iterator[Sound]:
    if not importlib.util.find_spec("av"):
        raise SynfaceError(
            f"it is {kind}. `pip install av` reads it, or convert it: ffmpeg -i FILE out.wav"
        )
    import av

    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "file"}
    try:
        with av.open(f"file:{file.name}", options=options, metadata_errors="ignore") as container:
            if not container.streams.audio:
                raise SynfaceError("it has no sound track")
            stream = container.streams.audio[0]
            origin, rate = (container.start_time or 0) / 1e6, check_rate(stream.rate)
            converter = av.AudioResampler("fltp", rate=rate)
            frames: Iterator[Any] = (
                f for got in container.decode(stream) for f in converter.resample(got)
            )
            timed = (
                (None if f.time is None else f.time - origin, f.to_ndarray().T) for f in frames
            )
            yield Sound(
                rate, _guarded(in_time(timed, rate)), (container.duration or 0) / 1e6 or None
            )
    except av.FFmpegError as error:
        raise SynfaceError(f"it is {kind}, and PyAV says: {error.strerror}") from None


def _guarded(blocks: Blocks) -> Blocks:
    import av

    try:
        yield from blocks
    except av.FFmpegError as error:
        raise SynfaceError(str(error.strerror)) from None
