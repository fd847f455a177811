"""Cross-fades between synface's mouth and that of a program which tracks a face by camera."""

from synface.animation.lips import pose
from synface.animation.lips.frames import Frame, mouth_of

_RESTING_WEIGHT = 0.9  # of the `sil` viseme; a frame with less is speech
_HOLD_SECONDS = 0.2  # so that the camera's mouth does not flash up between two words
_FADE_SECONDS = 0.3  # a smile that came back faster would look like a twitch


class SpeechShare:
    """The share of the mouth that synface controls. The camera has the rest.

    It jumps to 1 at the first frame of speech, which may be a closure, and fades to 0 in silence.
    """

    def __init__(self) -> None:
        self._last_speech_at: float | None = None

    def update(self, frame: Frame, now: float) -> None:
        """Take note of a frame that is shown at `now`, in seconds."""
        if mouth_of(frame)[pose.SIL] < _RESTING_WEIGHT:
            self._last_speech_at = now

    def at(self, now: float) -> float:
        """Return the share at this time, from 0 to 1."""
        if self._last_speech_at is None:
            return 0.0
        faded = (now - self._last_speech_at - _HOLD_SECONDS) / _FADE_SECONDS
        return min(max(1 - faded, 0.0), 1.0)
