"""The frames, segments and updates that a lip stream returns.

Behind its weights, each frame keeps a "mouth vector": the values from which any rig's weights can
be computed. The constants below give its layout.
"""

from dataclasses import dataclass, field

from synface.animation.lips import pose
from synface.recognition.events import Event

# A mouth vector starts with `pose.CHANNELS`, and goes on with these.
DRAWN_PHONE = pose.COUNT  # the index of the phone that a rig of fixed shapes shows
GLIDED_PHONE = pose.COUNT + 1  # the same, but a diphthong ends as the phone that it glides to
LEVEL = pose.COUNT + 2  # of the sound, in dBFS
FACE_START = pose.COUNT + 3  # `pose.FACE` fills the rest
MOUTH_SIZE = FACE_START + len(pose.FACE)


@dataclass(frozen=True, slots=True)
class Frame:
    """The mouth at one moment, and the rest of the face if the stream is alive.

    Attributes:
        time: A multiple of 1 / `fps`, in seconds of pushed audio.
        weights: The value of each of the rig's controls, by name. They run from 0 to 1, or from
            -1 to 1 for signed controls such as `headYaw`. In a rig of fixed shapes, the shape to
            show has 1 and the others 0.
    """

    time: float
    weights: dict[str, float]
    _row: list[float] = field(repr=False, compare=False)  # it ends in the mouth vector

    @property
    def pose(self) -> dict[str, float]:
        """The mouth's shape, whatever the rig, as six values from 0 to 1.

        The keys are `jaw`, `closure`, `rounding`, `spread`, `lip_to_teeth` and `tongue`. The gap
        between the lips is `jaw * (1 - closure)`. `tongue` is about 0.5 with the tip behind the
        upper teeth, and 1 with it between the teeth.
        """
        return dict(zip(pose.POSE, self._row[-MOUTH_SIZE:], strict=False))


@dataclass(frozen=True, slots=True)
class Segment:
    """A phone that has ended.

    Attributes:
        start: Its onset, in seconds of pushed audio.
        end: The onset of the next phone, or the end of the audio.
        phone: Its ARPAbet name without stress, or `SIL`.
        viseme: The mouth shape that shows it, as in `Event.viseme`.
        confidence: The probability that the phone is right, from 0 to 1. It is judged from all
            of the phone's frames, whereas an event's is judged at the onset.
    """

    start: float
    end: float
    phone: str
    viseme: str
    confidence: float


@dataclass(slots=True)
class Update:
    """What one call of `LipStream.push` or `LipStream.flush` has produced.

    Each list is in order of time, and may be empty. Nothing in it is repeated or revised later.

    Attributes:
        events: The phones that have begun.
        frames: The next frames of the animation.
        segments: The phones that have ended.
    """

    events: list[Event] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)


def segment_from(start: Event, end: float, confidence: float) -> Segment:
    """Return the segment that begins with an event, and ends at `end` seconds."""
    return Segment(start.time, end, start.phone, start.viseme, confidence)


def mouth_of(frame: Frame) -> list[float]:
    """Return a copy of a frame's mouth vector."""
    return frame._row[-MOUTH_SIZE:]


def face_of(frame: Frame) -> list[float]:
    """Return a copy of a frame's values for the channels in `pose.FACE`."""
    return frame._row[FACE_START - MOUTH_SIZE :]


def contact_of(frame: Frame) -> int:
    """Return `pose.PP` if the lips are shut, `pose.FF` if one touches the teeth, or else 0."""
    mouth = mouth_of(frame)
    if mouth[pose.CLOSURE] == 1:
        return pose.PP
    if mouth[pose.LIP_TO_TEETH] == 1:
        return pose.FF
    return 0


def extend(update: Update, later: Update) -> None:
    """Append the events, frames and segments of `later` to those of `update`."""
    update.events += later.events
    update.frames += later.frames
    update.segments += later.segments
