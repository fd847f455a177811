"""A stream of audio, and the lip frames that come out of it."""

import threading

from numpy.typing import ArrayLike

from synface.animation.lips.frames import Update
from synface.animation.lips.tracker import LipTracker
from synface.audio.samples import Mixer


class LipStream:
    """One speaker's audio, as events and as frames of a rig. Make it with `Recognizer.lips`."""

    def __init__(self, tracker: LipTracker) -> None:
        self._tracker = tracker
        self._mixer = Mixer()
        self._lock = threading.Lock()  # the kernels run without the GIL

    def push(self, samples: ArrayLike) -> Update:
        """Take samples as `Stream.push` does. The result does not depend on how they are cut up."""
        with self._lock:
            return self._tracker.push(self._mixer.to_mono(samples))

    def flush(self) -> Update:
        """Return what remains. The last frame is at rest."""
        with self._lock:
            return self._tracker.flush()
