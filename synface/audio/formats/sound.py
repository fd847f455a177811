"""What every reader gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from numpy.typing import NDArray

Blocks = Iterator[NDArray[Any]]  # each (n,) or (n, channels)
Coded = tuple[float | None, bytes]  # with its time in the film, or None if it follows the last
_LARGEST_READ = 1 << 28


class Sound(NamedTuple):
    """A file, or one of the recordings that were joined to make it."""

    rate: int
    blocks: Blocks
    seconds: float | None = None  # only an estimate


@dataclass
class SoundTrack:
    """The first sound track of a container, not yet decoded."""

    codec: str  # aac, opus, mp3, flac, vorbis, alac, a key of pcm.FORMS, or the container's name
    rate: int
    channels: int
    setup: bytes  # the codec's own header
    packets: Iterator[Coded]
    seconds: float | None = None
    is_exact: bool = False  # whatever is decoded beyond `seconds` is padding


class CutShortError(Exception):
    """The file ends before its sound does. All that was there has been given out."""


class UnsupportedError(Exception):
    """The file may be sound, in a form that no reader here decodes. The message names it."""


def read_at(file: IO[bytes], offset: int, size: int) -> bytes:
    if size > _LARGEST_READ:
        raise ValueError("a part of it is too large")
    file.seek(offset)
    return file.read(size)
