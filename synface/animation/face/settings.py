"""The `face` section of a configuration. See docs/configuration.md."""

from dataclasses import dataclass
from typing import Annotated

from synface._support.schema import Between


@dataclass(frozen=True)
class FaceSettings:
    """What a user can set about the living face.

    Attributes:
        eyes: Scales the gaze, the brows, laughs and shouts. Blinks are always whole, but 0 stops
            them too.
        head: Scales the head's motion.
        seed: The same audio and the same seed give the same face.
    """

    eyes: Annotated[float, Between(0, 2)] = 1.0
    head: Annotated[float, Between(0, 2)] = 1.0
    seed: Annotated[int, Between(0, 2**32)] = 0
