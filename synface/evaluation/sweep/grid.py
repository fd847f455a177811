"""A grid file. `configs/sweep.yaml` explains its keys."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from synface._support import schema
from synface.errors import SynfaceError
from synface.recognition.settings import DecoderSettings, choose_settings

_MOST_POINTS = 100_000


@dataclass
class Grid:
    grid: dict[str, list[str]]
    fixed: dict[str, str] = field(default_factory=dict)
    presets: dict[str, list[float]] = field(default_factory=dict)

    def points(self, delays: list[int]) -> list[DecoderSettings]:
        """The combinations of `grid`, for a model with heads at these delays."""
        rows = (self.fixed | row for row in _combinations(self.grid))
        points = list(dict.fromkeys(schema.convert(DecoderSettings, row, "grid") for row in rows))
        for point in points:
            if not set(range(point.delay - point.peek, point.delay + 1)) <= set(delays):
                raise SynfaceError(
                    f"delay {point.delay} with peek {point.peek} needs heads beyond {delays}"
                )
        return points

    def near_presets(self, delays: list[int]) -> Iterator[DecoderSettings]:
        latencies = dict.fromkeys(point.latency_ms for point in self.points(delays))
        for latency in latencies if self.presets else ():
            preset = asdict(choose_settings(latency, delays, {}))
            for key in self.presets:
                if not isinstance(preset.get(key), float):
                    numbers = [name for name, value in preset.items() if isinstance(value, float)]
                    raise schema.unknown("key in presets:", key, numbers)
            for steps in _combinations(self.presets):
                moved = {key: round(preset[key] + step, 6) for key, step in steps.items()}
                yield schema.convert(DecoderSettings, preset | moved, "presets")


def _combinations(axes: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    if empty := [key for key, values in axes.items() if not values]:
        raise SynfaceError(f"the grid's key {empty[0]} has no values")
    if (count := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise SynfaceError(f"the grid has {count:,} points; the most is {_MOST_POINTS:,}")
    return (dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values()))
