"""The event that recognition gives for each new phone."""

from dataclasses import dataclass, field

from synface.recognition.model import ModelHeader


@dataclass(frozen=True, slots=True)
class Event:
    """The start of a phone. It is never revised, and it holds until the next event.

    Attributes:
        time: The phone's onset, in seconds of pushed audio.
        decided_at: How many seconds of audio the decision needed. The latency is
            `decided_at - time`.
        phone: Its ARPAbet name without stress, or `SIL`.
        viseme: The mouth shape that shows it: one of `sil PP FF TH DD kk CH SS nn RR aa E ih oh
            ou`.
        confidence: The probability that the phone is right, from 0 to 1.
    """

    time: float
    decided_at: float
    phone: str
    viseme: str
    confidence: float
    _values: list[float] = field(default_factory=list, repr=False, compare=False)
    _header: ModelHeader | None = field(default=None, repr=False, compare=False)

    @property
    def articulation(self) -> dict[str, dict[str, float]]:
        """Articulatory posteriors at the onset, as `{"rounding": {"rounded": 0.9, ...}, ...}`."""
        values = iter(self._values)
        groups = self._header.articulation if self._header else {}
        return {group: {name: next(values) for name in names} for group, names in groups.items()}
