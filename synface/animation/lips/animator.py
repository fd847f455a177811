"""Prepares a rig and the lip settings for a model once, so that many streams can share them."""

from collections.abc import Callable, Sequence

import numpy as np

from synface.animation.lips import pose
from synface.animation.lips.frames import MOUTH_SIZE, Frame, mouth_of
from synface.animation.lips.passes import FaceSource, MotionSource
from synface.animation.lips.rigs import Rig, apply_rig, make_controls, with_living_face
from synface.animation.lips.sampler import max_output_frames
from synface.animation.lips.settings import LipSettings
from synface.animation.lips.shapes import bundled_table, make_shapes
from synface.phones import SILENCE
from synface.recognition.setup import Setup

_SILENT_DB = -100.0


class RigView:
    """Converts any stream's frames to another rig. Use it from one thread at a time.

    Args:
        rig: The rig to convert to.
        setup: That of the recogniser which makes the frames.

    Attributes:
        names: The names of that rig's controls, in order.
    """

    def __init__(self, rig: Rig, setup: Setup) -> None:
        self.names = rig.names
        self._rows = np.zeros((1, len(self.names) + MOUTH_SIZE))
        self._controls = make_controls(rig, setup.model.header.phones, setup.visemes)

    def weights(self, frame: Frame) -> dict[str, float]:
        """Return the weights that show the frame's mouth and face on this rig."""
        self._rows[0, -MOUTH_SIZE:] = mouth_of(frame)
        apply_rig(self._controls, self._rows)
        return dict(zip(self.names, self._rows[0].tolist(), strict=False))

    def frame(self, frame: Frame) -> Frame:
        """Return a copy of the frame that has this rig's weights."""
        return Frame(frame.time, self.weights(frame), mouth_of(frame))


class Animator:
    """What all the streams of one rig and one frame rate share.

    Args:
        setup: The recogniser's model and settings.
        settings: The lip settings. Running streams notice when this attribute is replaced.
        rig: The rig for the mouth.
        fps: Output frames a second.
        motion: Makes each stream's own `MotionSource`. With None, the phones alone move the mouth.
        face: Makes each stream's own `FaceSource`. With None, the face is not alive.

    Attributes:
        mouth_rig: The rig as it was given.
        rig: The same, with the controls of a living face added if there is one.
        names: The names of all the controls of `rig`, in order.
        controls: `rig` as arrays.
        shapes: The mouth's shape for each of the model's states.
        max_step_frames: The most frames that one decoding step can give.
        rest_weights: The weights of a face at rest. Do not change them.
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
        self.setup = setup
        self.settings = settings
        self.fps = fps
        self.motion = motion
        self.face = face
        self.mouth_rig = rig
        self.rig = with_living_face(rig) if face else rig
        self.names = self.rig.names
        self.controls = make_controls(self.rig, phones, setup.visemes)
        self.shapes = make_shapes(bundled_table(), phones, setup.visemes)
        self.max_step_frames = max_output_frames(setup.max_decided_rows, fps)
        silence = phones.index(SILENCE)
        neutral_face = [0.0] * len(pose.FACE)
        self._rest_mouth = [*pose.REST.tolist(), silence, silence, _SILENT_DB, *neutral_face]
        self.rest_weights = RigView(self.rig, setup).weights(Frame(0.0, {}, self._rest_mouth))

    def rest(self, time: float) -> Frame:
        """Return a frame at `time` seconds, with the mouth at rest and a neutral face."""
        return Frame(time, self.rest_weights.copy(), self._rest_mouth)

    def with_face(self, frame: Frame, face: Sequence[float]) -> Frame:
        """Return a copy of the frame that has these values for the channels in `pose.FACE`."""
        rows = np.zeros((1, len(self.names) + MOUTH_SIZE))
        rows[0, -MOUTH_SIZE:] = [*mouth_of(frame)[: -len(face)], *face]
        apply_rig(self.controls, rows)
        (row,) = rows.tolist()
        return Frame(frame.time, dict(zip(self.names, row, strict=False)), row)

    def view(self, rig: Rig) -> RigView:
        """Return a converter to another rig, which gains a living face if this one has one."""
        return RigView(with_living_face(rig) if self.face else rig, self.setup)
