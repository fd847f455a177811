"""The way of one stream's decisions to the frames of a rig.

decided frames -> the passes -> a MotionSource and a FaceSource, if any -> the sampler -> the rig
"""

import math
from dataclasses import fields, replace

from synface._support.arrays import Floats
from synface._support.jit import stage
from synface._support.structs import Struct
from synface.animation.lips import pose
from synface.animation.lips.animator import Animator, LipWorkspace
from synface.animation.lips.frames import Frame, Segment, Update, face_of
from synface.animation.lips.passes import FaceSource, Passes, adjust_passes, make_passes, move_mouth
from synface.animation.lips.rigs import apply_rig
from synface.animation.lips.sampler import Sampler, make_sampler, sample
from synface.audio.samples import own_channel
from synface.recognition.decided import Decided
from synface.recognition.engine import Engine, Event, push_together
from synface.recognition.speaker_level import forget
from synface.timebase import FRAME_RATE

_POSE = len(pose.POSE)
_SETTLING = 0.4  # seconds in which a living face comes to rest, if its end is known so early
_new = object.__new__
_set_time, _set_weights, _set_row = (vars(Frame)[field.name].__set__ for field in fields(Frame))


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
        """Take samples as `Engine.push` does. The result does not depend on how it is cut up."""
        update = Update([], [], [])
        self.engine.push_to(samples, self.take, update)
        return update

    def flush(self) -> Update:
        """Return what remains."""
        update, confidence = Update(), 0.0
        for events, decided in self.engine.finish():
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

    def __init__(self, animator: Animator, engine: Engine, face: FaceSource | None = None) -> None:
        """`face` is a living face that goes on from an earlier stream, in place of a new one."""
        super().__init__(engine)
        self.animator = animator
        self._last: Frame | None = None
        self._settings, self._number, self._idled = animator.settings, 0, 0.0
        self.face = face or (animator.face() if animator.face else None)
        self._restart(0)

    def push(self, samples: Floats) -> Update:
        update, engine = Update([], [], []), self.engine
        if not self.face:
            engine.push_to(samples, self.take, update)
            return update
        for start in range(0, len(samples), engine.rate):  # a face remembers only so much
            second = samples[start : start + engine.rate]
            self.face.hear(own_channel(second), engine.rate)
            engine.push_to(second, self.take, update)
        return update

    def flush(self) -> Update:
        """Return what remains. The last frame is at rest."""
        update = self.skip(0.0, self.engine.rate, is_end=True)
        forget(self.engine.speaker)
        return update

    def skip(self, seconds: float, sample_rate: int, is_end: bool) -> Update:
        """Come to rest, and go on `seconds` later, perhaps at another sample rate.

        A living face goes on through it, unless it `is_end`.
        """
        animator, is_fresh = self.animator, not self.engine.pushed
        update, number = Update() if is_fresh else super().flush(), self._number
        face, last = self._mouth.sampler.face.copy(), self._last
        if self.face:
            self.face.restart(is_end)
            if is_end:
                self._settle(update.frames)
                face[:], last = 0.0, update.frames[-1] if update.frames else last
        if last and last != (rest := self._rest(last.time, face_of(last) if any(face) else None)):
            update.frames.append(replace(rest, time=number / animator.fps))
            number += 1
        self.engine.move_to(sample_rate, origin := self.engine.time + seconds)
        number = max(number, math.ceil(origin * animator.fps - 1e-6))
        if is_fresh:  # with nothing to forget, this is far quicker
            self._mouth.sampler.origin = origin
            self._mouth.sampler.next_frame = self._number = number
        else:
            self._restart(number)
        self._mouth.sampler.face[:] = face
        return update

    def idle(self, time: float) -> Frame:
        """A living face's next frame, while no audio comes."""
        assert self.face
        self._idled += FRAME_RATE / self.animator.fps
        if rows := int(self._idled):
            self._mouth.sampler.face[:], self._idled = self.face.idle(rows), self._idled - rows
        self._last = self._rest(time, self._mouth.sampler.face.tolist())
        return self._last

    def take(self, events: list[Event], decided: Decided, update: Update) -> None:
        if events:
            super().take(events, decided, update)
        animator = self.animator
        space = animator.workspaces.value or animator.workspace()
        if animator.settings is not self._settings:  # a slider has moved
            self._settings = animator.settings
            adjust_passes(self._mouth.passes, self._settings)
            self._mouth.sampler.intensity = self._settings.intensity
        if self._motion:
            move_mouth(self._mouth.passes, decided.frames, space.track)
            self._motion.refine(
                decided.frames, space.track.channels[: decided.frames.count, :_POSE]
            )
        if self.face:
            self.face.move(decided.frames, space.track.face)
        if count := _animate(self._mouth, decided, space):
            for row in space.rows[:count].tolist():
                frame = _new(Frame)  # a frozen class's own __init__ takes twice as long
                _set_time(frame, self._number / animator.fps)
                _set_weights(frame, dict(zip(animator.names, row)))  # noqa: B905
                _set_row(frame, row)
                self._number += 1
                update.frames.append(frame)
            self._last = frame

    def _rest(self, time: float, face: list[float] | None) -> Frame:
        rest = self.animator.rest(time)
        return self.animator.with_face(rest, face) if face else rest

    def _settle(self, frames: list[Frame]) -> None:
        """Ease the last frames to open eyes and a straight head. A blink is whole or not at all."""
        count = min(len(frames), math.ceil(_SETTLING * self.animator.fps))
        for left in range(count):
            face, share = face_of(frames[-1 - left]), math.sin(math.pi / 2 * left / count) ** 2
            eased = [share * value for value in face]
            eased[pose.BLINK] = face[pose.BLINK] if left else 0.0
            frames[-1 - left] = self.animator.with_face(frames[-1 - left], eased)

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


def track_together(pushes: list[tuple[LipTracker, Floats]]) -> list[Update | Exception]:
    """`push` for different trackers, which share the network's passes. Each fails alone."""
    updates = [Update([], [], []) for _ in pushes]
    for tracker, samples in pushes:
        if tracker.face:
            tracker.face.hear(samples, tracker.engine.rate)
    errors = push_together(
        [
            (t.engine, samples, t.take, out)
            for (t, samples), out in zip(pushes, updates, strict=True)
        ]
    )
    return [
        errors.get(tracker.engine, out) for (tracker, _), out in zip(pushes, updates, strict=True)
    ]


def _segment(start: Event, end: float, confidence: float) -> Segment:
    return Segment(start.time, end, start.phone, start.viseme, confidence)
