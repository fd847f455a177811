"""What every reader gives."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

Blocks = Iterator[NDArray[Any]]  # each (n,) or (n, channels)


class Sound(NamedTuple):
    """A file, or one of the recordings that were joined to make it."""

    rate: int
    blocks: Blocks
    seconds: float | None = None  # only an estimate


class CutShortError(Exception):
    """The file ends before its sound does. All that was there has been given out."""


class UnsupportedError(Exception):
    """The file may be sound, in a form that this reader does not decode."""
