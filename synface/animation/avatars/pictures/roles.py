"""Defines what a picture can show: a state of the mouth, of the eyes, and an expression."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

from synface._support import schema
from synface._support.bundled import CONFIGS
from synface.animation.avatars.expressions import NEUTRAL
from synface.phones import SILENCE

# A role's `mouth` is one of these words, another viseme, or a phone.
CLOSED = "closed"  # the viseme sil
HALF = "half"
OPEN = "open"  # the viseme aa
BASE = "base"  # a face that lies under the mouths
ANY = "any"  # eyes that go with any mouth
UNUSED = "unused"


@dataclass(frozen=True)
class Role:
    """What one picture shows. The configuration's `picture_roles` is a list of these.

    Attributes:
        file: The picture's path within its folder, with forward slashes.
        mouth: One of `mouth_choices`.
        eyes: "open" or "closed".
        expression: Its name.

    Raises:
        SynfaceError: `mouth` is none of the choices.
    """

    file: str
    mouth: str = CLOSED
    eyes: Literal["open", "closed"] = "open"
    expression: str = NEUTRAL

    def __post_init__(self) -> None:
        if self.mouth not in mouth_choices():
            raise schema.unknown("mouth", self.mouth, mouth_choices())

    @property
    def slot(self) -> tuple[str, str, str]:
        """Its expression, mouth and eyes. Only one picture of a set can fill each slot."""
        return self.expression, self.mouth, self.eyes

    @property
    def is_blink(self) -> bool:
        """Whether it is shown while the eyes are shut."""
        return self.eyes == "closed"


@cache
def phones_by_viseme() -> dict[str, list[str]]:
    """Return the English phones of each viseme. The result is shared."""
    phones: dict[str, list[str]] = schema.read_yaml(CONFIGS / "visemes/english.yaml")["visemes"]
    return phones


@cache
def viseme_of_mouth() -> dict[str, str]:
    """Map each mouth that a picture can show, but `HALF`, to the viseme that it looks like."""
    visemes = {CLOSED: "sil", OPEN: "aa"}
    visemes |= {viseme: viseme for viseme in phones_by_viseme() if viseme not in ("sil", "aa")}
    for viseme, phones in phones_by_viseme().items():
        visemes |= {phone: viseme for phone in phones if phone != SILENCE}
    return visemes


@cache
def mouth_choices() -> dict[str, str]:
    """Return each value that a role's `mouth` can have, with its label for the user."""
    labels = {
        CLOSED: "mouth closed",
        HALF: "half open",
        OPEN: "mouth open",
        BASE: "under the mouths",
        ANY: "with any mouth",
        UNUSED: "not used",
    }
    for mouth in viseme_of_mouth():
        phones = phones_by_viseme().get(mouth)
        labels.setdefault(mouth, f"{mouth}: {' '.join(phones).lower()}" if phones else mouth)
    return labels
