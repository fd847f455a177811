"""Reads long arrays that are stored in many files, without holding any of them in memory.

Only the files' paths are kept, so a worker process that is given such an array opens them itself.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from synface._support.arrays import Floats, Shorts
from synface.audio.samples import to_mono
from synface.errors import SynfaceError

_DTYPE = np.dtype("<i2")


class ShardedArray:
    """Files of 16-bit integers, which are read as one array by slicing it.

    Args:
        paths: The files, in order.
        lengths: The number of values in each.
    """

    def __init__(self, paths: Sequence[Path], lengths: Sequence[int]) -> None:
        self._paths = list(paths)
        self._edges = np.cumsum([0, *lengths], dtype=np.int64)

    def __len__(self) -> int:
        return int(self._edges[-1])

    def __getitem__(self, span: slice) -> Shorts:
        start, end, _ = span.indices(len(self))
        parts = [np.zeros(0, _DTYPE)]
        while start < end:
            shard = int(np.searchsorted(self._edges, start, "right")) - 1
            count = min(end, int(self._edges[shard + 1])) - start
            offset = _DTYPE.itemsize * (start - int(self._edges[shard]))
            parts.append(np.fromfile(self._paths[shard], _DTYPE, count, offset=offset))
            start += count
        return np.concatenate(parts)

    def check(self) -> None:
        """Raise SynfaceError unless every file is there, and has its length."""
        for path, length in zip(self._paths, np.diff(self._edges), strict=True):
            if not path.is_file() or path.stat().st_size != _DTYPE.itemsize * length:
                raise SynfaceError(f"{path} is missing or cut short; run `synface prepare` again")


class SoundBank(Sequence[Floats]):
    """A list of sounds that lie end to end in `samples`, with these lengths."""

    def __init__(self, samples: ShardedArray, lengths: Sequence[int]) -> None:
        self._samples = samples
        self._edges = np.cumsum([0, *lengths], dtype=np.int64)

    def __len__(self) -> int:
        return len(self._edges) - 1

    def __getitem__(self, index: Any) -> Any:
        return to_mono(self._samples[self._edges[index] : self._edges[index + 1]])
