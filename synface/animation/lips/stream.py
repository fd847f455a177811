"""The public stream that turns audio into frames of lip animation."""

import threading

from numpy.typing import ArrayLike

from synface.animation.lips.frames import Update
from synface.animation.lips.tracker import LipTracker
from synface.audio.samples import Mixer


class LipStream:
    """Turns one speaker's audio into the frames of a rig. Make it with `Recognizer.lips`.

    It also returns the phones that it recognises, as events when they begin and as segments when
    they end. Its memory is constant, and how the audio is cut into blocks changes nothing in the
    result.

    Example:
        lips = synface.Recognizer().lips(rate, rig="arkit", fps=60)
        for frame in lips.push(samples).frames + lips.flush().frames:
            print(frame.time, frame.weights["jawOpen"])
    """

    def __init__(self, tracker: LipTracker) -> None:
        self._tracker = tracker
        self._mixer = Mixer()
        self._lock = threading.Lock()  # the compiled code runs without the GIL

    def push(self, samples: ArrayLike) -> Update:
        """Animate the next block of audio.

        Args:
            samples: Any number of floats from -1 to 1, int16 or int32, shaped `(n,)` or
                `(n, channels)`. Channels are mixed. NaN and infinite samples count as 0.

        Returns:
            The events, frames and segments that this audio has decided. There may be none, since
            they trail the audio by the recogniser's latency.

        Raises:
            SynfaceError: The samples have another type, shape or scale.
        """
        with self._lock:
            return self._tracker.push(self._mixer.to_mono(samples))

    def flush(self) -> Update:
        """End the utterance, and return what remains of it. The last frame is at rest.

        The stream can be used again. Its time goes on, and it learns the speaker's level anew.
        """
        with self._lock:
            return self._tracker.flush()
