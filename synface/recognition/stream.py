"""A stream of audio, and the phone events that come out of it."""

import threading

from numpy.typing import ArrayLike

from synface.audio.samples import Mixer
from synface.recognition.engine import Engine, Event
from synface.recognition.speaker_level import forget


class Stream:
    """One speaker's audio. Make it with `Recognizer.stream`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._mixer = Mixer()
        self._lock = threading.Lock()  # the kernels run without the GIL

    def push(self, samples: ArrayLike) -> list[Event]:
        """Take floats in -1..1 or int16, shaped (n,) or (n, channels); return the new events."""
        with self._lock:
            found: list[Event] = []
            self._engine.push_to(self._mixer.to_mono(samples), _gather, found)
            return found

    def flush(self) -> list[Event]:
        """Return the remaining events, ending at rest. Later audio starts afresh; time goes on."""
        with self._lock:
            found = [event for events, _ in self._engine.finish() for event in events]
            forget(self._engine.speaker)
            return found


def _gather(events: list[Event], _: object, found: list[Event]) -> None:
    found += events
