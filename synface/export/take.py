"""Defines `ExportTake`, the input of every format's writer."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from synface._support.arrays import Floats
from synface.animation.lips.frames import GLIDED_PHONE, Frame, Update, mouth_of
from synface.export.cue_timing import CueTiming, Sound, TimedCue, merge_repeats
from synface.language.textgrid import Interval
from synface.recognition.script_follower import SpokenWord


@dataclass
class ExportTake:
    """A take: one recording, which is read and recognised as a writer iterates over `updates`.

    Attributes:
        name: The recording's file name or path, or "-" for a pipe.
        sample_rate: The recording's, in Hz.
        updates: The events, frames and segments of each block of audio. They can be read once.
        controls: The names of each frame's weights. Empty if the updates have no frames.
        fps: The output's frames a second.
        rest_frame: A frame at rest, if the updates have frames.
        rest_shape: For a rig of shapes, the shape of the mouth at rest.
        timing: For a rig of shapes, how its cues are timed.
        alternates: For a rig of shapes, each phone's shape for breaking a long hold, or None.
        given_cues: The user's own cues, in that rig's shapes, which then are not timed afresh.
        substitutes: For some shapes, another name to write once the cues have been timed.
        words: The script's words, or None without a script. Each is added before its phones
            appear in `updates`, and the writer removes it.
        on_audio: A writer that needs the sound sets this, and is called with each mono block.
        duration: The seconds read so far. It is final once `updates` is exhausted.
    """

    name: str
    sample_rate: int
    updates: Iterable[Update] = ()
    controls: list[str] = field(default_factory=list)
    fps: float = 0.0
    rest_frame: Frame | None = None
    rest_shape: str = ""
    timing: CueTiming | None = None
    alternates: list[str | None] = field(default_factory=list)
    given_cues: list[Interval] | None = None
    substitutes: dict[str, str] = field(default_factory=dict)
    words: deque[SpokenWord] | None = None
    on_audio: Callable[[Floats], object] | None = None
    duration: float = 0.0

    def frames(self) -> Iterator[Frame]:
        """Consume `updates`, and yield their frames, or one at rest if there is none."""
        frame = None
        for update in self.updates:
            for frame in update.frames:
                yield frame
        if frame is None and self.rest_frame:
            yield self.rest_frame

    def cues(self) -> Iterator[TimedCue]:
        """Consume `updates`, and yield the mouth cues, timed in frames of the output.

        The frames in `updates` must be those of a rig of shapes, at 100 a second.
        """
        timing = self.timing or CueTiming(self.fps)
        if self.given_cues is None:
            cues = timing.make_cues(self._sounds())
        else:
            cues = timing.keep_cues(self._given_sounds(self.given_cues))
        return merge_repeats(TimedCue(c.start, c.end, self.substitute(c.shape)) for c in cues)

    def substitute(self, shape: str) -> str:
        """Return the name to write for one of the rig's shapes."""
        return self.substitutes.get(shape, shape)

    def _sounds(self) -> Iterator[Sound]:
        shape = self.rest_shape
        phone = None
        yield Sound(0.0, shape)
        for frame in self.frames():
            # In a rig of shapes, the shape that shows has weight 1 and all others have 0.
            next_phone = int(mouth_of(frame)[GLIDED_PHONE])
            if (next_phone != phone or not frame.weights[shape]) and frame.time < self.duration:
                phone = next_phone
                shape = max(frame.weights, key=frame.weights.__getitem__)
                yield Sound(frame.time, shape, self.alternates[phone])
        yield Sound(self.duration, None)

    def _given_sounds(self, cues: list[Interval]) -> Iterator[Sound]:
        deque(self.updates, maxlen=0)  # which finds the duration
        end = 0.0
        for cue in cues:
            if cue.start > end:
                yield Sound(end, self.rest_shape)
            if cue.end > cue.start:
                yield Sound(cue.start, cue.text)
            end = cue.end
        yield Sound(end, self.rest_shape)
        yield Sound(self.duration, None)
