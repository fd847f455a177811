"""A rig and lip settings, made ready for a model once and shared by its streams."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from synface._support.arrays import Doubles
from synface.lips import pose
from synface.lips.frames import Frame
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
        _, mouths, weights = self.workspace()
        mouths.channels[0] = pose.REST
        mouths.phones[0] = mouths.glided[0] = phones.index(SILENCE)
        apply_rig(self.controls, mouths, 1, weights)
        self._rest = weights[0].tolist()

    def rest(self, time: float) -> Frame:
        weights = dict(zip(self.names, self._rest, strict=True))
        return Frame(time, weights, [0.0] * len(pose.POSE), QUIET_DB)

    def workspace(self) -> LipWorkspace:
        space: LipWorkspace | None = self._workspaces.value
        if space is None:
            mouths = make_mouths(self.setup.most_decided, self.fps)
            weights = np.zeros((len(mouths.phones), len(self.names)))
            track = make_track(self.setup.most_decided)
            space = self._workspaces.value = LipWorkspace(track, mouths, weights)
        return space
