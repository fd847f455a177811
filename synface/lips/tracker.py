"""The way of one stream's decisions to the frames of a rig.

decided frames -> the passes -> a MotionSource, if any -> the sampler -> the rig -> frames
"""

import math

from synface._support.arrays import Floats
from synface._support.jit import stage
from synface._support.structs import Struct
from synface.lips import pose
from synface.lips.animator import Animator, LipWorkspace
from synface.lips.frames import Frame, Segment, Update
from synface.lips.passes import Passes, adjust_passes, make_passes, move_mouth
from synface.lips.rigs import apply_rig
from synface.lips.sampler import Sampler, make_sampler, sample
from synface.recognition.decided import Decided
from synface.recognition.engine import Engine, Event, push_together

_POSE = len(pose.POSE)


class _Mouth(Struct):
    passes: Passes
    sampler: Sampler
    is_refined: bool  # then the passes have run already, and a MotionSource after them


@stage
def _animate(mouth: _Mouth, decided: Decided, space: LipWorkspace) -> int:
    """Fill the workspace's rows, and count them."""
    if not mouth.is_refined:
        move_mouth(mouth.passes, decided.frames, space.track)
    count = sample(mouth.sampler, decided.frames, space.track, space.rows)
    apply_rig(space.controls, space.rows[:count])
    return count


class SegmentTracker:
    """Events and finished segments, with no lips. It is for one thread at a time."""

    def __init__(self, engine: Engine) -> None:
        """The engine must be detailed."""
        self.engine = engine
        self._open: Event | None = None  # the segment that has not ended

    def push(self, samples: Floats) -> Update:
        """Take contiguous mono float32. The result does not depend on how it is cut up."""
        update = Update([], [], [])
        for _, events, decided in self.engine.push(samples):
            self.take(events, decided, update)
        return update

    def flush(self) -> Update:
        """Return what remains."""
        update, confidence = Update(), 0.0
        for _, events, decided in self.engine.finish():
            self.take(events, decided, update)
            confidence = decided.onsets.ended_confidences.item(len(events))
        if self._open and self._open.time < self.engine.time:
            update.segments.append(_segment(self._open, self.engine.time, confidence))
        self._open = None
        return update

    def take(self, events: list[Event], decided: Decided, update: Update) -> None:
        """Add one step of the engine to `update`."""
        for row, event in enumerate(events):
            if self._open:
                confidence = decided.onsets.ended_confidences.item(row)
                update.segments.append(_segment(self._open, event.time, confidence))
            update.events.append(event)
            self._open = event


class LipTracker(SegmentTracker):
    """The same with frames."""

    def __init__(self, animator: Animator, engine: Engine) -> None:
        super().__init__(engine)
        self.animator = animator
        self._last: Frame | None = None
        self._settings = animator.settings
        self._restart(0)

    def flush(self) -> Update:
        """Return what remains. The last frame is at rest."""
        return self.skip(0.0, self.engine.rate)

    def skip(self, seconds: float, sample_rate: int) -> Update:
        """Come to rest, and go on `seconds` later, perhaps at another sample rate."""
        update, animator = super().flush(), self.animator
        number = self._number
        if self._last and self._last != animator.rest(self._last.time):
            update.frames.append(animator.rest(number / animator.fps))
            number += 1
        self.engine.move_to(sample_rate, origin := self.engine.time + seconds)
        self._restart(max(number, math.ceil(origin * animator.fps - 1e-6)))
        return update

    def take(self, events: list[Event], decided: Decided, update: Update) -> None:
        if events:
            super().take(events, decided, update)
        animator = self.animator
        space = animator.workspace()
        if animator.settings is not self._settings:  # a slider has moved
            self._settings = animator.settings
            adjust_passes(self._mouth.passes, self._settings)
            self._mouth.sampler.intensity = self._settings.intensity
        if self._motion:
            move_mouth(self._mouth.passes, decided.frames, space.track)
            self._motion.refine(
                decided.frames, space.track.channels[: decided.frames.count, :_POSE]
            )
        if count := _animate(self._mouth, decided, space):
            for row in space.rows[:count].tolist():
                self._last = Frame(self._number / animator.fps, dict(zip(animator.names, row)), row)  # noqa: B905
                self._number += 1
                update.frames.append(self._last)

    def _restart(self, number: int) -> None:
        animator = self.animator
        settings = self._settings = animator.settings
        passes = make_passes(animator.shapes, settings, animator.setup.settings.latency_ms)
        sampler = make_sampler(
            passes.contacts, animator.fps, settings.intensity, self.engine.time, number
        )
        self._motion = animator.motion() if animator.motion else None
        self._mouth = _Mouth(passes=passes, sampler=sampler, is_refined=bool(self._motion))
        self._last, self._number = None, number  # that of the next frame


def track_lips(animator: Animator, sample_rate: int) -> LipTracker:
    return LipTracker(animator, Engine(animator.setup, sample_rate, is_detailed=True))


def track_together(pushes: list[tuple[LipTracker, Floats]]) -> list[Update]:
    """`push` for different trackers of one setup, which share each pass of the network."""
    owners = {tracker.engine: (tracker, Update([], [], [])) for tracker, _ in pushes}
    for engine, events, decided in push_together([(t.engine, samples) for t, samples in pushes]):
        tracker, update = owners[engine]
        tracker.take(events, decided, update)
    return [update for _, update in owners.values()]


def _segment(start: Event, end: float, confidence: float) -> Segment:
    return Segment(start.time, end, start.phone, start.viseme, confidence)
