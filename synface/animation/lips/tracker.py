"""Turns one stream's decided phones into segments, and into the frames of a rig.

decided frames -> the lip passes -> a MotionSource and a FaceSource, if any -> sampler -> rig
"""

import math
from dataclasses import replace

from synface._support.arrays import Floats
from synface.animation.lips import pose
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame, Update, face_of, segment_from
from synface.animation.lips.mouth import Mouth, animate, make_mouth, read_frames
from synface.animation.lips.passes import (
    FaceSource,
    MotionSource,
    adjust_passes,
    move_mouth,
)
from synface.animation.lips.settings import LipSettings
from synface.audio.samples import own_channel
from synface.recognition.decided import Decided
from synface.recognition.engine import Engine, Push
from synface.recognition.events import Event
from synface.recognition.speaker_level import forget
from synface.timebase import FRAME_RATE

_POSE_CHANNELS = len(pose.POSE)
_SETTLING_SECONDS = 0.4  # in which a living face returns to neutral at the end of a stream


class SegmentTracker:
    """Collects the events and finished segments of a detailed engine. It makes no lip frames.

    Use it from one thread at a time.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._update = Update()
        self._current: Event | None = None  # the start of the segment that has not ended

    def push(self, samples: Floats) -> Update:
        """Recognise samples, as `Engine.push` takes them, and return what they brought."""
        self.engine.push(samples, self._on_step)
        return self.take_update()

    def flush(self) -> Update:
        """End the audio, and return what remains."""
        confidence = 0.0

        def on_step(events: list[Event], decided: Decided) -> None:
            nonlocal confidence
            self._on_step(events, decided)
            confidence = decided.onsets.ended_confidences.item(len(events))

        self.engine.finish(on_step)
        if self._current and self._current.time < self.engine.time:
            self._update.segments.append(segment_from(self._current, self.engine.time, confidence))
        self._current = None
        return self.take_update()

    def take_update(self) -> Update:
        """Return what has been recognised since the last call."""
        update = self._update
        self._update = Update([], [], [])
        return update

    def _on_step(self, events: list[Event], decided: Decided) -> None:
        for row, event in enumerate(events):
            if self._current:
                confidence = decided.onsets.ended_confidences.item(row)
                self._update.segments.append(segment_from(self._current, event.time, confidence))
            self._update.events.append(event)
            self._current = event


class LipTracker(SegmentTracker):
    """A `SegmentTracker` that also makes the frames of a rig.

    Args:
        animator: The rig, the frame rate and the lip settings.
        engine: A detailed engine.
        face: A living face to continue from an earlier stream, in place of a new one.
    """

    _mouth: Mouth
    _settings: LipSettings
    _motion: MotionSource | None
    _last_frame: Frame | None
    _next_number: int  # of the next frame, whose time is that over the frame rate

    def __init__(self, animator: Animator, engine: Engine, face: FaceSource | None = None) -> None:
        super().__init__(engine)
        self.animator = animator
        self.face = face or (animator.face() if animator.face else None)
        self._idle_rows_owed = 0.0  # the fraction of a 10 ms step that `idle` has yet to take
        self._restart(0)

    def prepare(self, samples: Floats) -> Push:
        """Return about a second of samples at most, ready for `push_engines`.

        `take_update` has the result once that has run.
        """
        if self.face:
            self.face.push_audio(own_channel(samples), self.engine.rate)
        return self.engine.prepare(samples, self._on_step)

    def push(self, samples: Floats) -> Update:
        """Recognise samples, as `Engine.push` takes them, and return what they brought."""
        engine = self.engine
        if self.face:
            for start in range(0, len(samples), engine.rate):  # its pitch track holds only so much
                second = samples[start : start + engine.rate]
                self.face.push_audio(own_channel(second), engine.rate)
                engine.push(second, self._on_step)
        else:
            engine.push(samples, self._on_step)
        return self.take_update()

    def flush(self) -> Update:
        """End the audio, forget the speaker, and return what remains. The last frame is at rest."""
        update = self.skip(0.0, self.engine.rate, is_end=True)
        forget(self.engine.speaker)
        return update

    def skip(self, seconds: float, sample_rate: int, is_end: bool) -> Update:
        """Bring the mouth to rest, and return what remains of the audio so far.

        Args:
            seconds: How much later the next audio starts.
            sample_rate: Of that audio, in Hz.
            is_end: Whether a living face returns to neutral too. Otherwise it goes on.
        """
        fps = self.animator.fps
        had_audio = self.engine.pushed > 0
        update = super().flush() if had_audio else Update()
        face = self._mouth.sampler.face.copy()
        last = self._last_frame
        if self.face:
            self.face.restart(is_end)
            if is_end:
                self._settle_face(update.frames)
                face[:] = 0.0
                last = update.frames[-1] if update.frames else last
        number = self._next_number
        if last:
            rest = self._rest(last.time, face_of(last) if any(face) else None)
            if last != rest:
                update.frames.append(replace(rest, time=number / fps))
                number += 1
        origin = self.engine.time + seconds
        self.engine.restart(sample_rate, origin)
        number = max(number, math.ceil(origin * fps - 1e-6))
        if had_audio:
            self._restart(number)
        else:  # there is no state to clear, and this is far quicker
            self._mouth.sampler.origin = origin
            self._mouth.sampler.next_frame = number
            self._next_number = number
        self._mouth.sampler.face[:] = face
        return update

    def idle(self, time: float, fps: float) -> Frame:
        """Advance the living face by 1 / `fps` seconds with no audio, and return it at `time`."""
        assert self.face
        self._idle_rows_owed += FRAME_RATE / fps
        if rows := int(self._idle_rows_owed):
            self._mouth.sampler.face[:] = self.face.idle(rows)
            self._idle_rows_owed -= rows
        self._last_frame = self._rest(time, self._mouth.sampler.face.tolist())
        return self._last_frame

    def _on_step(self, events: list[Event], decided: Decided) -> None:
        if events:
            super()._on_step(events, decided)
        animator = self.animator
        workspace = animator.workspaces.value or animator.workspace()
        if animator.settings is not self._settings:  # a slider has moved
            self._settings = animator.settings
            adjust_passes(self._mouth.passes, self._settings)
            self._mouth.sampler.intensity = self._settings.intensity
        if self._motion:
            move_mouth(self._mouth.passes, decided.frames, workspace.track)
            poses = workspace.track.channels[: decided.frames.count, :_POSE_CHANNELS]
            self._motion.refine(decided.frames, poses)
        if self.face:
            self.face.move(decided.frames, workspace.track.face)
        if count := animate(self._mouth, decided, workspace):
            frames = read_frames(animator, workspace.rows[:count], self._next_number)
            self._next_number += count
            self._update.frames += frames
            self._last_frame = frames[-1]

    def _rest(self, time: float, face: list[float] | None) -> Frame:
        rest = self.animator.rest(time)
        return self.animator.with_face(rest, face) if face else rest

    def _settle_face(self, frames: list[Frame]) -> None:
        """Ease the last frames towards open eyes and a straight head. Blinks are not scaled."""
        count = min(len(frames), math.ceil(_SETTLING_SECONDS * self.animator.fps))
        for from_end in range(count):
            frame = frames[-1 - from_end]
            face = face_of(frame)
            share = math.sin(math.pi / 2 * from_end / count) ** 2
            eased = [share * value for value in face]
            eased[pose.BLINK] = face[pose.BLINK] if from_end else 0.0
            frames[-1 - from_end] = self.animator.with_face(frame, eased)

    def _restart(self, next_number: int) -> None:
        """Clear the mouth's state. The next frame is at `next_number` / fps seconds."""
        animator = self.animator
        latency_ms = animator.setup.settings.latency_ms
        self._settings = animator.settings
        self._motion = animator.motion() if animator.motion else None
        self._mouth = make_mouth(animator, latency_ms, self.engine.time, next_number)
        self._mouth.has_motion_source = bool(self._motion)
        self._last_frame = None
        self._next_number = next_number
