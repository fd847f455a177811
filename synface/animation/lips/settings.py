"""The `lips` section of a configuration. See docs/configuration.md."""

from dataclasses import dataclass
from typing import Annotated, Literal

from synface._support.schema import Between


@dataclass(frozen=True)
class LipSettings:
    """What a user can set about the mouth's motion. No setting can hide a p, b, m, f or v.

    Attributes:
        intensity: Scales how far the mouth moves.
        smoothing: Scales the time that it takes to move.
        min_hold_ms: A viseme that comes sooner than this after the last one has to wait, and is
            skipped if it ends first.
        soften: Whether a doubtful phone is blended with the other likely ones.
        motion: Whether the phones alone move the mouth, or the articulator model refines its jaw
            and width.
        articulator_model: The file of that model, or None for the bundled one.
    """

    intensity: Annotated[float, Between(0, 2)] = 1.0
    smoothing: Annotated[float, Between(0, 5)] = 1.0
    min_hold_ms: Annotated[float, Between(0, 500)] = 0.0
    soften: bool = True
    motion: Literal["phones", "articulator"] = "phones"
    articulator_model: str | None = None
