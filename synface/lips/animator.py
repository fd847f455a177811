"""A rig and lip settings, made ready for a model once and shared by its streams."""

from collections.abc import Callable

import numpy as np

from synface._support.structs import Matrix, Struct
from synface.lips import pose
from synface.lips.frames import MOUTH, Frame, mouth_of
from synface.lips.passes import MotionSource
from synface.lips.rigs import Controls, Rig, apply_rig, make_controls
from synface.lips.sampler import make_mouths
from synface.lips.settings import LipSettings
from synface.lips.shapes import bundled_table, make_shapes
from synface.lips.track import MouthTrack, make_track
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


class Animator:
    """`motion` makes a stream's own MotionSource, if the phones alone are not to move the mouth."""

    def __init__(
        self,
        setup: Setup,
        settings: LipSettings,
        rig: Rig,
        fps: float,
        motion: Callable[[], MotionSource] | None = None,
    ) -> None:
        phones = setup.model.header.phones
        self.setup, self.settings, self.rig, self.fps, self.motion = (
            setup,
            settings,
            rig,
            fps,
            motion,
        )
        self.names, self.controls = rig.names, make_controls(rig, phones, setup.visemes)
        self.shapes = make_shapes(bundled_table(), phones, setup.visemes)
        self.workspaces = PerThread()
        self._at_rest = [
            *pose.REST.tolist(),
            phones.index(SILENCE),
            phones.index(SILENCE),
            _QUIET_DB,
        ]
        self._rest = RigView(rig, setup).weights(Frame(0.0, {}, self._at_rest))

    def rest(self, time: float) -> Frame:
        return Frame(time, self._rest.copy(), self._at_rest)

    def workspace(self) -> LipWorkspace:
        space: LipWorkspace | None = self.workspaces.value
        if space is None:
            most = self.setup.most_decided
            rows = make_mouths(most, self.fps, len(self.names))
            space = LipWorkspace(controls=self.controls, track=make_track(most), rows=rows)
            self.workspaces.value = space
        return space
