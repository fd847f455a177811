"""What a user can set about the motion. See docs/configuration.md."""

from dataclasses import dataclass
from typing import Annotated, Literal

from synface._support.schema import Between


@dataclass(frozen=True)
class LipSettings:
    intensity: Annotated[float, Between(0, 2)] = 1.0
    smoothing: Annotated[float, Between(0, 5)] = 1.0
    min_hold_ms: Annotated[float, Between(0, 500)] = 0.0
    soften: bool = True
    motion: Literal["phones", "articulator"] = "phones"
    articulator_model: str | None = None
