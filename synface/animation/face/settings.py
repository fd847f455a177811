"""What a user can set about the living face. See docs/configuration.md."""

from dataclasses import dataclass
from typing import Annotated

from synface._support.schema import Between


@dataclass(frozen=True)
class FaceSettings:
    eyes: Annotated[float, Between(0, 2)] = 1.0
    head: Annotated[float, Between(0, 2)] = 1.0
    seed: Annotated[int, Between(0, 2**32)] = 0
