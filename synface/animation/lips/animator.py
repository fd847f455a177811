"""A rig and lip settings, made ready for a model once and shared by its streams."""

from collections.abc import Callable, Sequence

import numpy as np

from synface._support.structs import Matrix, Struct
from synface.animation.lips import pose
from synface.animation.lips.frames import MOUTH, Frame, mouth_of
from synface.animation.lips.passes import FaceSource, MotionSource
from synface.animation.lips.rigs import Controls, Rig, apply_rig, enliven, make_controls
from synface.animation.lips.sampler import make_mouths
from synface.animation.lips.settings import LipSettings
from synface.animation.lips.shapes import bundled_table, make_shapes
from synface.animation.lips.track import MouthTrack, make_track
from synface.phones import SILENCE
from synface.recognition.setup import PerThread, Setup

_QUIET_DB = -100.0


class LipWorkspace(Struct):
    """One thread's room to work in. No stream keeps anything here between pushes."""

    controls: Controls
    track: MouthTrack
    rows: Matrix[np.float64]  # (frames, controls + MOUTH)


class RigView:
    """Shows any stream's frames on another rig. It is for one thread at a time."""

    def __init__(self, rig: Rig, setup: Setup) -> None:
        self.names, self._rows = rig.names, np.zeros((1, len(rig.names) + MOUTH))
        self._controls = make_controls(rig, setup.model.header.phones, setup.visemes)

    def weights(self, frame: Frame) -> dict[str, float]:
        self._rows[0, -MOUTH:] = mouth_of(frame)
        apply_rig(self._controls, self._rows)
        return dict(zip(self.names, self._rows[0].tolist(), strict=False))

    def frame(self, frame: Frame) -> Frame:
        return Frame(frame.time, self.weights(frame), mouth_of(frame))


class Animator:
    """`motion` makes a stream's own MotionSource, if the phones alone are not to move the mouth.

    `face` makes its FaceSource, if it is alive.
    """

    def __init__(
        self,
        setup: Setup,
        settings: LipSettings,
        rig: Rig,
        fps: float,
        motion: Callable[[], MotionSource] | None = None,
        face: Callable[[], FaceSource] | None = None,
    ) -> None:
        phones = setup.model.header.phones
        self.setup, self.settings, self.fps = setup, settings, fps
        self.motion, self.face, self.mouth_rig = motion, face, rig
        self.rig = rig = enliven(rig) if face else rig
        self.names, self.controls = rig.names, make_controls(rig, phones, setup.visemes)
        self.shapes = make_shapes(bundled_table(), phones, setup.visemes)
        self.workspaces = PerThread()
        silence = phones.index(SILENCE)
        self._at_rest = [*pose.REST.tolist(), silence, silence, _QUIET_DB, *[0.0] * len(pose.FACE)]
        self._rest = RigView(rig, setup).weights(Frame(0.0, {}, self._at_rest))

    def rest(self, time: float) -> Frame:
        return Frame(time, self._rest.copy(), self._at_rest)

    def with_face(self, frame: Frame, face: Sequence[float]) -> Frame:
        rows = self.workspace().rows[:1]
        rows[0, -MOUTH:] = [*mouth_of(frame)[: -len(face)], *face]
        apply_rig(self.controls, rows)
        (row,) = rows.tolist()
        return Frame(frame.time, dict(zip(self.names, row, strict=False)), row)

    def view(self, rig: Rig) -> RigView:
        return RigView(enliven(rig) if self.face else rig, self.setup)

    def workspace(self) -> LipWorkspace:
        space: LipWorkspace | None = self.workspaces.value
        if space is None:
            most = self.setup.most_decided
            rows = make_mouths(most, self.fps, len(self.names))
            space = LipWorkspace(controls=self.controls, track=make_track(most), rows=rows)
            self.workspaces.value = space
        return space
