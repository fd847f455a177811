"""What a stream of lips gives."""

from dataclasses import dataclass, field

from synface.lips import pose
from synface.recognition.engine import Event


@dataclass(frozen=True, slots=True)
class Frame:
    """The mouth at one moment."""

    time: float  # in seconds of pushed audio
    weights: dict[str, float]  # the rig's controls
    _channels: list[float] = field(repr=False, compare=False)
    _drawn: tuple[int, int] = field(repr=False, compare=False)
    _level: float = field(repr=False, compare=False)

    @property
    def pose(self) -> dict[str, float]:
        """Jaw, closure, rounding, spread, lip_to_teeth and tongue, whatever the rig."""
        return dict(zip(pose.POSE, self._channels, strict=False))


@dataclass(frozen=True, slots=True)
class Segment:
    """A finished phone, with the confidence that all of its frames give."""

    start: float
    end: float
    phone: str
    viseme: str
    confidence: float


@dataclass(slots=True)
class Update:
    """What a piece of audio brought."""

    events: list[Event] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)


def level_of(frame: Frame) -> float:
    """The level of the sound at a frame, in dBFS."""
    return frame._level


def mouth_of(frame: Frame) -> tuple[list[float], tuple[int, int]]:
    """What any rig needs: the channels, and the drawn phone without and with glides."""
    return frame._channels, frame._drawn


def extend(update: Update, later: Update) -> None:
    update.events += later.events
    update.frames += later.frames
    update.segments += later.segments
