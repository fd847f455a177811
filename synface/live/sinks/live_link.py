"""Sends frames to Unreal and MetaHuman in the UDP format of the Live Link Face app."""

import math
import struct
import uuid
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter

from synface._support.addresses import format_address, parse_address, resolve
from synface.animation.lips import pose
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame, face_of
from synface.animation.lips.rigs import load_rig
from synface.errors import SynfaceError
from synface.live.sinks.udp import UdpTarget

DEFAULT_PORT = 11111
DEFAULT_SUBJECT = "synface"
# The 61 values of a packet, in order: ARKit's 52 blend shapes, and then nine angles.
NAMES = """
    EyeBlinkLeft EyeLookDownLeft EyeLookInLeft EyeLookOutLeft EyeLookUpLeft
    EyeSquintLeft EyeWideLeft
    EyeBlinkRight EyeLookDownRight EyeLookInRight EyeLookOutRight EyeLookUpRight
    EyeSquintRight EyeWideRight
    JawForward JawLeft JawRight JawOpen
    MouthClose MouthFunnel MouthPucker MouthLeft MouthRight MouthSmileLeft MouthSmileRight
    MouthFrownLeft MouthFrownRight MouthDimpleLeft MouthDimpleRight
    MouthStretchLeft MouthStretchRight MouthRollLower MouthRollUpper MouthShrugLower MouthShrugUpper
    MouthPressLeft MouthPressRight MouthLowerDownLeft MouthLowerDownRight
    MouthUpperUpLeft MouthUpperUpRight
    BrowDownLeft BrowDownRight BrowInnerUp BrowOuterUpLeft BrowOuterUpRight
    CheekPuff CheekSquintLeft CheekSquintRight NoseSneerLeft NoseSneerRight TongueOut
    HeadYaw HeadPitch HeadRoll
    LeftEyeYaw LeftEyePitch LeftEyeRoll RightEyeYaw RightEyePitch RightEyeRoll
""".split()

# The angles when a face channel is 1. The eyes' are as an iPhone relates them to its own EyeLook
# shapes: both are negative for a gaze to the avatar's left and up.
_HEAD_RADIANS = math.radians(pose.DEGREES)
_EYE_YAW_RADIANS = -0.6
_EYE_PITCH_RADIANS = -0.5
_ANGLES = {
    "headyaw": (pose.HEAD_YAW, _HEAD_RADIANS),
    "headpitch": (pose.HEAD_PITCH, _HEAD_RADIANS),
    "headroll": (pose.HEAD_ROLL, _HEAD_RADIANS),
    "lefteyeyaw": (pose.GAZE_YAW, _EYE_YAW_RADIANS),
    "lefteyepitch": (pose.GAZE_PITCH, _EYE_PITCH_RADIANS),
    "righteyeyaw": (pose.GAZE_YAW, _EYE_YAW_RADIANS),
    "righteyepitch": (pose.GAZE_PITCH, _EYE_PITCH_RADIANS),
}

_PROTOCOL_VERSION = 6
_MAX_SUBJECT_BYTES = 200
_MAX_FRAME_NUMBER = 2**31 - 1
# The frame number, the subframe, the frame rate as a fraction, the count of values, and the values.
_BODY = struct.Struct(">ifiiB61f")


def is_arkit(controls: Iterable[str]) -> bool:
    """Return whether a rig's controls have ARKit's names, with or without a capital first."""
    names = {control[:1].lower() + control[1:] for control in controls}
    return "jawOpen" in names and "mouthClose" in names


class LiveLinkValues:
    """Arranges the controls of an ARKit rig as Live Link's values, ignoring case.

    Args:
        controls: The names of the rig's controls, in order.
        names: `NAMES`, in the order that is wanted.
    """

    def __init__(self, controls: Sequence[str], names: Sequence[str] = NAMES) -> None:
        self._select = _selector(controls, names)
        self._select_with_angles = _selector([*controls, *_ANGLES], names)

    def of(self, frame: Frame) -> tuple[float, ...]:
        """Return the values for a frame of that rig. Angles are in radians. A missing one is 0."""
        face = face_of(frame)
        if not any(face):
            return self._select([*frame.weights.values(), 0.0])
        # Adding 0.0 turns -0.0 into 0.0.
        angles = [radians * face[channel] + 0.0 for channel, radians in _ANGLES.values()]
        return self._select_with_angles([*frame.weights.values(), *angles, 0.0])


def _selector(
    given: Sequence[str], wanted: Sequence[str]
) -> Callable[[list[float]], tuple[float, ...]]:
    """Make a function that picks the wanted values from the given ones, which a default follows."""
    indices = {name.lower(): index for index, name in enumerate(given)}
    return itemgetter(*(indices.get(name.lower(), len(given)) for name in wanted))


class LiveLinkSender:
    """A sink that sends one Live Link Face packet for each frame.

    Args:
        target: HOST:PORT, of which either may be left out.
        subject: The name under which Unreal lists this face.
        animator: The session's. Its rig is used if that has ARKit's names, and otherwise "arkit".

    Raises:
        SynfaceError: The address is wrong, or the subject is empty or too long.
    """

    def __init__(self, target: str, subject: str, animator: Animator) -> None:
        family, address = resolve(*parse_address(target, DEFAULT_PORT))
        self._header = _packet_header(subject)
        self._target = UdpTarget(family, address)
        self._target.detect_listener()
        self._subject = subject
        self._view = None if is_arkit(animator.names) else animator.view(load_rig("arkit"))
        self._values = LiveLinkValues((self._view or animator).names)
        self._fps = round(animator.fps)
        self._frame_number = 0  # counted here, since frame times jump back when a new call leads

    def __str__(self) -> str:
        target = format_address(self._target.address)
        return f"sending Live Link subject {self._subject!r} to {target}"

    @property
    def is_connected(self) -> bool | None:
        """Whether Unreal is listening, or None if that is unknown."""
        return self._target.has_listener

    def frame(self, frame: Frame) -> None:
        """Send a frame."""
        self._frame_number = self._frame_number % _MAX_FRAME_NUMBER + 1
        values = self._values.of(self._view.frame(frame) if self._view else frame)
        body = _BODY.pack(self._frame_number, 0.0, self._fps, 1, len(values), *values)
        self._target.send([self._header + body])

    def close(self) -> None:
        """Close the socket."""
        self._target.close()


def _packet_header(subject: str) -> bytes:
    """Return the version, a device id and the subject, which start every packet."""
    name = subject.strip().encode(errors="replace")
    if not 0 < len(name) <= _MAX_SUBJECT_BYTES:
        raise SynfaceError(f"a Live Link subject needs 1 to {_MAX_SUBJECT_BYTES} characters")
    device = str(uuid.uuid5(uuid.NAMESPACE_OID, f"synface {name!r}")).upper().encode()
    strings = b"".join(len(text).to_bytes(4) + text for text in (device, name))
    return bytes([_PROTOCOL_VERSION]) + strings
