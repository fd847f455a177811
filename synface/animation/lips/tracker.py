"""Turns one stream's decided phones into segments, and into the frames of a rig.

decided frames -> the lip passes -> a MotionSource and a FaceSource, if any -> sampler -> rig
"""

import math
from dataclasses import replace

from synface._support.arrays import Floats
from synface._support.structs import addresses_of
from synface.animation.lips import pose
from synface.animation.lips.animator import Animator
from synface.animation.lips.frame_rows import frame_at, take_frames
from synface.animation.lips.frames import Frame, Update, face_of, segment_from
from synface.animation.lips.mouth import NO_ROW, animate, make_mouth, restart_mouth
from synface.animation.lips.passes import (
    FaceSource,
    adjust_passes,
    move_mouth,
)
from synface.audio.samples import own_channel
from synface.recognition.decided import Decided
from synface.recognition.engine import Engine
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

        def on_step(decided: Decided) -> None:
            nonlocal confidence
            confidence = decided.onsets.ended_confidences.item(decided.onsets.count)
            self._on_step(decided)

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

    def collect(self) -> None:
        """Add the result of the last step to the next update, unless that has been done."""
        for row, event in enumerate(self.engine.take_events()):
            if self._current:
                confidence = self.engine.decided.onsets.ended_confidences.item(row)
                self._update.segments.append(segment_from(self._current, event.time, confidence))
            self._update.events.append(event)
            self._current = event

    def _on_step(self, _: Decided) -> None:
        self.collect()


class LipTracker(SegmentTracker):
    """A `SegmentTracker` that also makes the frames of a rig.

    `push` does everything for one stream. For many together, call `put` on each, `recognise` on
    their engines, `run_sources` on each, `animate` on their mouths, and `collect` on each.

    Args:
        animator: The rig, the frame rate and the lip settings.
        engine: A detailed engine.
        face: A living face to continue from an earlier stream, in place of a new one.

    Attributes:
        mouth: The compiled state of the lips.
    """

    def __init__(self, animator: Animator, engine: Engine, face: FaceSource | None = None) -> None:
        super().__init__(engine)
        self.animator = animator
        self.face = face or (animator.face() if animator.face else None)
        self._idle_rows_owed = 0.0  # the fraction of a 10 ms step that `idle` has yet to take
        self._latency_ms = animator.setup.settings.latency_ms
        self._settings = animator.settings
        self._motion = animator.motion() if animator.motion else None
        self._idle_frame: Frame | None = None  # the last that `idle` gave
        self.mouth = make_mouth(animator, engine.decided.frames, self._latency_ms)
        self.mouth.sampler.origin = engine.time
        self.mouth.has_motion_source = bool(self._motion)
        self._alone = addresses_of([self.mouth])

    @property
    def has_sources(self) -> bool:
        """Whether `run_sources` has anything to do."""
        return bool(self.face or self._motion) or self._settings is not self.animator.settings

    def put(self, samples: Floats) -> int:
        """Put the next audio into the engine's inbox, as `Engine.put` does."""
        count = self.engine.put(samples)
        if self.face:
            self.face.push_audio(own_channel(samples[:count]), self.engine.rate)
        return count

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

    def run_sources(self) -> None:
        """Do the part of a step that is in Python: new settings, a motion source, and a face."""
        mouth = self.mouth
        if self.animator.settings is not self._settings:  # a slider has moved
            self._settings = self.animator.settings
            adjust_passes(mouth.passes, self._settings)
            mouth.sampler.intensity = self._settings.intensity
        if self._motion:
            move_mouth(mouth.passes, mouth.decided, mouth.track)
            poses = mouth.track.channels[: mouth.decided.count, :_POSE_CHANNELS]
            self._motion.refine(mouth.decided, poses)
        if self.face:
            self.face.move(mouth.decided, mouth.track.face)

    def collect(self) -> None:
        """Add the result of the last step to the next update, unless that has been done."""
        super().collect()
        if self.mouth.frames.count:
            self._update.frames += take_frames(self.mouth.frames, self.animator.rest_weights)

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
        mouth = self.mouth
        face = mouth.sampler.face.copy()
        last = self._idle_frame
        if mouth.last_row != NO_ROW:
            last = frame_at(mouth.frames, mouth.last_row, self.animator.rest_weights)
        if self.face:
            self.face.restart(is_end)
            if is_end:
                self._settle_face(update.frames)
                face[:] = 0.0
                last = update.frames[-1] if update.frames else last
        number = mouth.sampler.next_frame
        if last:
            rest = self._rest(last.time, face_of(last) if any(face) else None)
            if last != rest:
                update.frames.append(replace(rest, time=number / fps))
                number += 1
        origin = self.engine.time + seconds
        self.engine.restart(sample_rate, origin)
        if had_audio:  # otherwise there is no state to clear
            self._restart()
        mouth.sampler.origin = origin
        mouth.sampler.next_frame = max(number, math.ceil(origin * fps - 1e-6))
        mouth.sampler.face[:] = face
        return update

    def idle(self, time: float, fps: float) -> Frame:
        """Advance the living face by 1 / `fps` seconds with no audio, and return it at `time`."""
        assert self.face
        self._idle_rows_owed += FRAME_RATE / fps
        if rows := int(self._idle_rows_owed):
            self.mouth.sampler.face[:] = self.face.idle(rows)
            self._idle_rows_owed -= rows
        self._idle_frame = self._rest(time, self.mouth.sampler.face.tolist())
        self.mouth.last_row = NO_ROW
        return self._idle_frame

    def _on_step(self, _: Decided) -> None:
        if self.has_sources:
            self.run_sources()
        animate(self._alone)
        self.collect()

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

    def _restart(self) -> None:
        animator = self.animator
        self._settings = animator.settings
        self._motion = animator.motion() if animator.motion else None
        self._idle_frame = None
        restart_mouth(self.mouth, animator, self._latency_ms)
