"""What a stream of lips gives."""

from dataclasses import dataclass, field

from synface.animation.lips import pose
from synface.recognition.events import Event

# A mouth, for any rig: the channels, the drawn phone without and with glides, the sound's dBFS,
# and the face around it.
PHONE, GLIDED, LEVEL, FACE = range(pose.COUNT, pose.COUNT + 4)
MOUTH = FACE + len(pose.FACE)


@dataclass(frozen=True, slots=True)
class Frame:
    """The mouth at one moment."""

    time: float  # in seconds of pushed audio
    weights: dict[str, float]  # the rig's controls
    _row: list[float] = field(repr=False, compare=False)  # it ends in the MOUTH values

    @property
    def pose(self) -> dict[str, float]:
        """Jaw, closure, rounding, spread, lip_to_teeth and tongue, whatever the rig."""
        return dict(zip(pose.POSE, self._row[-MOUTH:], strict=False))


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


def mouth_of(frame: Frame) -> list[float]:
    return frame._row[-MOUTH:]


def face_of(frame: Frame) -> list[float]:
    return frame._row[FACE - MOUTH :]


def contact_of(frame: Frame) -> int:
    """pose.PP if the lips are shut, pose.FF if one touches the teeth, and otherwise 0."""
    mouth = mouth_of(frame)
    return pose.PP if mouth[pose.CLOSURE] == 1 else pose.FF if mouth[pose.LIP_TO_TEETH] == 1 else 0


def extend(update: Update, later: Update) -> None:
    update.events += later.events
    update.frames += later.frames
    update.segments += later.segments
