"""A rig and lip settings, made ready for a model once and shared by its streams."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles
from synface.lips import pose
from synface.lips.frames import Frame, mouth_of
from synface.lips.passes import MotionSource
from synface.lips.rigs import Rig, apply_rig, make_controls
from synface.lips.sampler import Mouths, make_mouths
from synface.lips.settings import LipSettings
from synface.lips.shapes import bundled_table, make_shapes
from synface.lips.track import MouthTrack, make_track
from synface.phones import SILENCE
from synface.recognition.setup import PerThread, Setup

QUIET_DB = -100.0


class LipWorkspace(NamedTuple):
    """One thread's room to work in. No stream keeps anything here between pushes."""

    track: MouthTrack
    mouths: Mouths
    weights: Doubles  # (frames, controls)


class RigView:
    """Shows any stream's frames on another rig. It is for one thread at a time."""

    def __init__(self, rig: Rig, setup: Setup) -> None:
        self.names, self._mouths = rig.names, make_mouths(0, 1)
        self._controls = make_controls(rig, setup.model.header.phones, setup.visemes)
        self._weights = np.zeros((1, len(self.names)))

    def weights(self, frame: Frame) -> dict[str, float]:
        mouths = self._mouths
        mouths.channels[0], (mouths.phones[0], mouths.glided[0]) = mouth_of(frame)
        apply_rig(self._controls, mouths, 1, self._weights)
        return dict(zip(self.names, self._weights[0].tolist(), strict=True))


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
        self._workspaces = PerThread()
        self._at_rest = pose.REST.tolist(), (phones.index(SILENCE), phones.index(SILENCE))
        self._rest = RigView(rig, setup).weights(Frame(0.0, {}, *self._at_rest, QUIET_DB))

    def rest(self, time: float) -> Frame:
        return Frame(time, self._rest.copy(), *self._at_rest, QUIET_DB)

    def workspace(self) -> LipWorkspace:
        space: LipWorkspace | None = self._workspaces.value
        if space is None:
            mouths = make_mouths(self.setup.most_decided, self.fps)
            weights = np.zeros((len(mouths.phones), len(self.names)))
            track = make_track(self.setup.most_decided)
            space = self._workspaces.value = LipWorkspace(track, mouths, weights)
        return space
