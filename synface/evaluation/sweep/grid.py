"""Expands a grid file, such as `configs/sweep.yaml`, into the decoder settings to try."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from synface._support import schema
from synface.errors import SynfaceError
from synface.recognition.settings import DecoderSettings

_MAX_POINTS = 100_000


@dataclass
class Grid:
    """The contents of a grid file. The keys of each section are decoder settings.

    Attributes:
        grid: The values to try, still as text. Each combination of them is a point.
        fixed: Values that all of those points share.
        presets: Offsets to add to the values of synface's own presets, for further points.
    """

    grid: dict[str, list[str]]
    fixed: dict[str, str] = field(default_factory=dict)
    presets: dict[str, list[float]] = field(default_factory=dict)

    def points(self, delays: list[int]) -> list[DecoderSettings]:
        """Return the distinct combinations of `grid`, for a model with heads at these delays.

        Raises:
            SynfaceError: A key or value is wrong, there are too many points, or one needs a head
                that the model lacks.
        """
        points = [
            schema.convert(DecoderSettings, self.fixed | values, "grid")
            for values in _combinations(self.grid)
        ]
        for point in points:
            needed_delays = range(point.delay - point.peek, point.delay + 1)
            if any(delay not in delays for delay in needed_delays):
                raise SynfaceError(
                    f"delay {point.delay} with peek {point.peek} needs heads beyond {delays}"
                )
        return list(dict.fromkeys(points))

    def near_presets(self, presets: list[DecoderSettings]) -> Iterator[DecoderSettings]:
        """Yield each of these presets, with each combination of offsets added.

        Raises:
            SynfaceError: A key of `presets` is not a real-valued setting, or leaves its range.
        """
        if not self.presets:
            return
        for preset in map(asdict, presets):
            adjustable = [name for name, value in preset.items() if isinstance(value, float)]
            for key in self.presets:
                if key not in adjustable:
                    raise schema.unknown("key in presets:", key, adjustable)
            for offsets in _combinations(self.presets):
                moved = {key: round(preset[key] + offset, 6) for key, offset in offsets.items()}
                yield schema.convert(DecoderSettings, preset | moved, "presets")


def _combinations(axes: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """Return every way to choose one value for each key."""
    for key, values in axes.items():
        if not values:
            raise SynfaceError(f"the grid's key {key} has no values")
    count = math.prod(len(values) for values in axes.values())
    if count > _MAX_POINTS:
        raise SynfaceError(f"the grid has {count:,} points; the most is {_MAX_POINTS:,}")
    return (dict(zip(axes, choice, strict=True)) for choice in itertools.product(*axes.values()))
