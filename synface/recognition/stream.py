"""The public stream that turns audio into phone events."""

import threading

from numpy.typing import ArrayLike

from synface.audio.samples import Mixer
from synface.recognition.decided import Decided
from synface.recognition.engine import Engine
from synface.recognition.events import Event
from synface.recognition.speaker_level import forget


class Stream:
    """Recognises the phones in one speaker's audio. Make it with `Recognizer.stream`.

    Its memory is constant, and how the audio is cut into blocks changes nothing in the result.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._mixer = Mixer()
        self._events: list[Event] = []
        self._lock = threading.Lock()  # the compiled code runs without the GIL

    def push(self, samples: ArrayLike) -> list[Event]:
        """Recognise the next block of audio.

        Args:
            samples: Any number of floats from -1 to 1, int16 or int32, shaped `(n,)` or
                `(n, channels)`. Channels are mixed. NaN and infinite samples count as 0.

        Returns:
            The events that this audio has decided, in order. There may be none.

        Raises:
            SynfaceError: The samples have another type, shape or scale.
        """
        with self._lock:
            self._events = []
            self._engine.push(self._mixer.to_mono(samples), self._on_step)
            return self._events

    def flush(self) -> list[Event]:
        """End the utterance, and return its remaining events. The last one is at rest.

        The stream can be used again. Its time goes on, and it learns the speaker's level anew.
        """
        with self._lock:
            self._events = []
            self._engine.finish(self._on_step)
            forget(self._engine.speaker)
            return self._events

    def _on_step(self, _: Decided) -> None:
        self._events += self._engine.take_events()
