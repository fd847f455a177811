"""Defines what every reader of an audio format yields and raises."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

Blocks = Iterator[NDArray[Any]]  # each of floats, int16 or int32, shaped (n,) or (n, channels)


class Sound(NamedTuple):
    """The audio of a file, or of one of the recordings that were joined to make it.

    Attributes:
        rate: The sample rate, in Hz.
        blocks: The samples. Read them to the end before asking the reader for its next sound.
        seconds: An estimate of the length, if the file states one.
    """

    rate: int
    blocks: Blocks
    seconds: float | None = None


class CutShortError(Exception):
    """The file is truncated. All the samples that it does hold have been yielded."""


class UnsupportedError(Exception):
    """The file may be audio, but in a format that this reader does not decode."""
