"""Live Link Face, for Unreal and MetaHuman."""

import math
import struct
import uuid
from collections.abc import Iterable

from synface._support.addresses import parse_address, resolve, show_address
from synface.animation.lips import pose
from synface.animation.lips.animator import RigView
from synface.animation.lips.frames import Frame, face_of
from synface.errors import SynfaceError
from synface.live.sinks.datagrams import Datagrams

PORT, SUBJECT = 11111, "synface"
_EYE = "EyeBlink EyeLookDown EyeLookIn EyeLookOut EyeLookUp EyeSquint EyeWide".split()
_SIDES, _TURNS = ("Left", "Right"), ("Yaw", "Pitch", "Roll")


def _paired(names: str) -> list[str]:
    return [name + side for name in names.split() for side in _SIDES]


NAMES = [
    *(name + side for side in _SIDES for name in _EYE),
    *"JawForward JawLeft JawRight JawOpen MouthClose MouthFunnel MouthPucker".split(),
    *_paired("Mouth MouthSmile MouthFrown MouthDimple MouthStretch"),
    *"MouthRollLower MouthRollUpper MouthShrugLower MouthShrugUpper".split(),
    *_paired("MouthPress MouthLowerDown MouthUpperUp BrowDown"),
    "BrowInnerUp", *_paired("BrowOuterUp"), "CheekPuff", *_paired("CheekSquint NoseSneer"),
    "TongueOut", *(part + turn for part in ("Head", "LeftEye", "RightEye") for turn in _TURNS),
]  # fmt: skip
# Each angle's channel, and its radians when that is 1. The eyes' are as an iPhone relates them to
# its own EyeLook shapes: both are negative for a gaze to the avatar's left and up.
_FULL_TURN, _EYE_YAW, _EYE_PITCH = math.radians(pose.DEGREES), -0.6, -0.5
_ANGLES = {
    "headyaw": (pose.HEAD_YAW, _FULL_TURN),
    "headpitch": (pose.HEAD_PITCH, _FULL_TURN),
    "headroll": (pose.HEAD_ROLL, _FULL_TURN),
    "lefteyeyaw": (pose.GAZE_YAW, _EYE_YAW),
    "lefteyepitch": (pose.GAZE_PITCH, _EYE_PITCH),
    "righteyeyaw": (pose.GAZE_YAW, _EYE_YAW),
    "righteyepitch": (pose.GAZE_PITCH, _EYE_PITCH),
}
_VERSION, _LONGEST_SUBJECT = 6, 200


def is_arkit(controls: Iterable[str]) -> bool:
    return (
        "jawOpen" in (names := {c[:1].lower() + c[1:] for c in controls}) and "mouthClose" in names
    )


def in_order(weights: dict[str, float], frame: Frame, names: list[str]) -> list[float]:
    """A living face's turns are in radians, as the phone's are."""
    named = {name.lower(): weight for name, weight in weights.items()}
    if any(face := face_of(frame)):
        named |= {name: gain * face[channel] + 0.0 for name, (channel, gain) in _ANGLES.items()}
    return [named.get(name.lower(), 0.0) for name in names]


class LiveLinkSender:
    def __init__(self, target: str, subject: str, view: RigView, fps: float) -> None:
        address = resolve(*parse_address(target, PORT))
        if not 0 < len(name := subject.strip().encode(errors="replace")) <= _LONGEST_SUBJECT:
            raise SynfaceError(f"a Live Link subject needs 1 to {_LONGEST_SUBJECT} characters")
        device = str(uuid.uuid5(uuid.NAMESPACE_OID, f"synface {name!r}")).upper().encode()
        self._head = bytes([_VERSION]) + b"".join(len(s).to_bytes(4) + s for s in (device, name))
        self.datagrams = Datagrams(*address)
        self._view, self._fps, self._number, self._subject = view, round(fps), 0, subject

    def __str__(self) -> str:
        target = show_address(self.datagrams.address)
        return f"sending Live Link subject {self._subject!r} to {target}"

    @property
    def is_connected(self) -> bool | None:
        return self.datagrams.is_taken

    def frame(self, frame: Frame) -> None:
        self._number = self._number % (2**31 - 1) + 1  # calls' own times would jump back
        values = in_order(self._view.weights(frame), frame, NAMES)
        body = struct.pack(">ifiiB61f", self._number, 0.0, self._fps, 1, len(values), *values)
        self.datagrams.send([self._head + body])

    def close(self) -> None:
        self.datagrams.close()
