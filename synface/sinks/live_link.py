"""Live Link Face, for Unreal and MetaHuman."""

import socket
import struct
import uuid
from collections.abc import Iterable
from contextlib import suppress

from synface._support.addresses import parse_address, resolve, show_address
from synface.errors import SynfaceError
from synface.lips.animator import RigView
from synface.lips.frames import Frame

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
_VERSION, _LONGEST_SUBJECT = 6, 200


def is_arkit(controls: Iterable[str]) -> bool:
    return (
        "jawOpen" in (names := {c[:1].lower() + c[1:] for c in controls}) and "mouthClose" in names
    )


def in_order(weights: dict[str, float], names: list[str]) -> list[float]:
    named = {name.lower(): weight for name, weight in weights.items()}
    return [named.get(name.lower(), 0.0) for name in names]


class LiveLinkSender:
    """The eyes, the brows and the head stay at zero."""

    def __init__(self, target: str, subject: str, view: RigView, fps: float) -> None:
        family, self._address = resolve(*parse_address(target, PORT))
        if not 0 < len(name := subject.strip().encode(errors="replace")) <= _LONGEST_SUBJECT:
            raise SynfaceError(f"a Live Link subject needs 1 to {_LONGEST_SUBJECT} characters")
        device = str(uuid.uuid5(uuid.NAMESPACE_OID, f"synface {name!r}")).upper().encode()
        self._head = bytes([_VERSION]) + b"".join(len(s).to_bytes(4) + s for s in (device, name))
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._view, self._fps, self._number, self._subject = view, round(fps), 0, subject

    def __str__(self) -> str:
        return f"sending Live Link subject {self._subject!r} to {show_address(self._address)}"

    def frame(self, frame: Frame) -> None:
        self._number = self._number % (2**31 - 1) + 1  # calls' own times would jump back
        values = in_order(self._view.weights(frame), NAMES)
        body = struct.pack(">ifiiB61f", self._number, 0.0, self._fps, 1, len(values), *values)
        with suppress(OSError):  # the next frame replaces this one
            self._socket.sendto(self._head + body, self._address)

    def close(self) -> None:
        self._socket.close()
