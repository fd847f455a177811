"""Relays a face tracker's VMC stream to an avatar program, replacing the mouth during speech.

VMC (Virtual Motion Capture) is OSC: a value for each blend shape and bone, and then `Apply`. The
relay holds the tracker's mouth shapes back, and at each `Apply` sends a mix of them and synface's.
Everything else passes unchanged. A living face adds only the parts that the tracker does not track.
"""

import math
import re
import socket
import struct
import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from pythonosc.osc_message import OscMessage, ParseError

from synface._support.addresses import format_address, is_local, parse_address, resolve
from synface._support.text import reason
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import HEAD
from synface.errors import SynfaceError
from synface.live.pacing import LatestFrame, clock
from synface.live.sinks.handover import SpeechShare
from synface.live.sinks.osc import (
    BUNDLE_TAG,
    FLOAT_BYTES,
    IMMEDIATE_BUNDLE_HEADER,
    OscSender,
    encode_message,
    with_length_prefix,
)
from synface.live.sinks.vmc_avatar import BLEND_ADDRESS, BONE_HEADER, VmcAvatar, bone_messages

TRACKER_PORT = 39540
AVATAR_PORT = 39539
_TRACKER_TIMEOUT_SECONDS = 0.2
_RECEIVE_TIMEOUT_SECONDS = 0.1  # so that the thread notices `close`
_MAX_DATAGRAM_BYTES = 65536
_MAX_BUNDLE_DEPTH = 8
_MAX_TRACKER_SHAPES = 200  # mouth shapes that are remembered beyond the rig's own
_MAX_VALUE = 1e6  # keeps a mixed value within float32

_BLEND_TYPE_TAGS = b",sf\0"  # a name and a float
_NO_TYPE_TAGS = b",\0\0\0"
_APPLY = encode_message("/VMC/Ext/Blend/Apply")
_APPLY_ADDRESS = _APPLY.removesuffix(_NO_TYPE_TAGS)
_BLEND_ADDRESS = encode_message(BLEND_ADDRESS).removesuffix(_NO_TYPE_TAGS)
_BLEND_NAME_OFFSET = len(_BLEND_ADDRESS) + len(_BLEND_TYPE_TAGS)

_VRM_0_VOWELS = {"aa": "a", "ih": "i", "ou": "u", "ee": "e", "oh": "o"}  # by their names in VRM 1
_FACE_PARTS = {  # by a word in the name of a shape or bone
    "blink": "blink",
    "look": "gaze",
    "lefteye": "gaze",
    "righteye": "gaze",
    "brow": "brows",
}
# The shapes with which a tracker shows speech, in any rig. They fade out while synface speaks, even
# if its own rig has no such shape.
_SPEECH_SHAPES = re.compile(
    r"[aiueo]|aa|ih|ou|ee|oh|sil|ch|dd|ff|kk|nn|pp|rr|ss|th|jawopen|jawforward|tongueout"
    r"|mouth(close|funnel|pucker|roll|shrug|press|stretch|lowerdown|upperup)\w{0,6}"
)


class VmcRelay:
    """A sink that merges its frames into a tracker's stream, which it receives on its own thread.

    The tracker's `Apply` messages set the pace. While there are none, the session's frames do.

    Args:
        listen: The HOST:PORT to which the tracker sends.
        sender: Sends to the avatar program.
        animator: The session's.
        avatar: The expression, and the bones with which a living face turns the head and the eyes.

    Raises:
        SynfaceError: It cannot listen there, or `sender` would send back to it.
    """

    def __init__(
        self, listen: str, sender: OscSender, animator: Animator, avatar: VmcAvatar | None = None
    ) -> None:
        self._socket = _open_socket(listen, sender)
        self._sender = sender
        self._rest = animator.rest(0)
        self._latest = LatestFrame(self._rest)
        self._speech_share = SpeechShare()

        mouth_names = animator.mouth_rig.osc_names
        # Every mouth shape to send, as the rig or the tracker spells it, with its canonical name.
        self._mouth_shapes = {name: _canonical(name) for name in mouth_names}
        self._max_mouth_shapes = len(mouth_names) + _MAX_TRACKER_SHAPES
        self._weight_indices = {_canonical(name): i for i, name in enumerate(mouth_names)}
        self._tracker_values: dict[str, float] = {}  # by canonical name

        controls = list(zip(animator.names, animator.rig.osc_names, strict=True))
        self._face_spellings = {
            name: spelling for name, spelling in controls[len(mouth_names) :] if name not in HEAD
        }
        self._avatar = avatar or VmcAvatar()
        self._is_alive = bool(animator.face)
        self._rig_names = mouth_names
        bone_names = ("head", "leftEye") if self._is_alive else ()
        self._own_parts = {_face_part(name) for name in (*self._face_spellings, *bone_names)}
        self._tracked_parts: set[str] = set()  # those of them that the tracker has sent

        self._last_apply_at: float | None = None
        self._last_datagram_at: float | None = None
        self._lock = threading.Lock()
        self._is_open = True
        self._thread = threading.Thread(target=self._receive, daemon=True)
        self._thread.start()

    def __str__(self) -> str:
        return f"relaying VMC from {format_address(self._socket.getsockname())}"

    @property
    def is_connected(self) -> bool:
        """Whether the tracker is sending."""
        return _is_recent(self._last_datagram_at, clock())

    def frame(self, frame: Frame) -> None:
        """Keep a frame for the tracker's next `Apply`, or send it now if those have stopped."""
        with self._lock:
            now = clock()
            self._latest.put(frame)
            self._speech_share.update(frame, now)
            if _is_recent(self._last_apply_at, now):
                return
            messages = []
            if not _is_recent(self._last_datagram_at, now):  # stand in for the tracker
                self._tracked_parts.clear()
                messages.append(encode_message("/VMC/Ext/OK", 1))
                messages.append(_with_value(encode_message("/VMC/Ext/T", 0.0), frame.time))
            self._send(
                IMMEDIATE_BUNDLE_HEADER, messages + self._face_messages(self._latest.take(), 1.0)
            )

    def close(self) -> None:
        """Stop relaying, and leave the mouth at rest."""
        self._is_open = False
        self._thread.join(1)
        self._send(IMMEDIATE_BUNDLE_HEADER, self._face_messages(self._rest, 1.0))
        self._socket.close()

    def _receive(self) -> None:
        while self._is_open:
            try:
                datagram = self._socket.recv(_MAX_DATAGRAM_BYTES)
                messages = list(_split_messages(datagram))
            except (OSError, ValueError):  # nothing came, or it was not OSC
                continue
            with self._lock:
                self._relay(datagram, messages)

    def _relay(self, datagram: bytes, messages: list[bytes]) -> None:
        """Pass on one of the tracker's datagrams, which consists of these messages."""
        now = self._last_datagram_at = clock()
        header = (
            datagram[: len(IMMEDIATE_BUNDLE_HEADER)]
            if datagram.startswith(BUNDLE_TAG)
            else IMMEDIATE_BUNDLE_HEADER
        )
        passed: list[bytes] = []
        is_changed = False
        for message in messages:
            if message.startswith(_APPLY_ADDRESS):
                self._last_apply_at = now
                self._send(header, passed)
                share = self._speech_share.at(now)
                self._send(header, self._face_messages(self._latest.take(), share))
                passed = []
                is_changed = True
            elif message.startswith(_BLEND_ADDRESS) and self._take_mouth_value(message):
                is_changed = True
            else:
                passed.append(message)
                if self._own_parts:
                    self._note_tracked_part(message)
        if is_changed:
            self._send(header, passed)
        else:
            self._sender.send([datagram])

    def _take_mouth_value(self, message: bytes) -> bool:
        """Store a blend shape's value if it is one of the mouth's, and return whether it is."""
        spelling, _, remainder = message[_BLEND_NAME_OFFSET:].partition(b"\0")
        if len(remainder) < FLOAT_BYTES:
            return False
        name = spelling.decode(errors="replace")
        shape = _canonical(name)
        if name not in self._mouth_shapes:
            is_mouth = shape in self._weight_indices or _SPEECH_SHAPES.fullmatch(name.lower())
            if not is_mouth or len(self._mouth_shapes) >= self._max_mouth_shapes:
                return False
        value = _blend_value(message)
        if value is None:
            return False
        self._mouth_shapes[name] = shape
        self._tracker_values[shape] = value
        return True

    def _note_tracked_part(self, message: bytes) -> None:
        """Leave a part of the living face to the tracker, if this message moves it."""
        if message.startswith(BONE_HEADER):
            arguments = message[len(BONE_HEADER) :]
        elif message.startswith(_BLEND_ADDRESS):
            arguments = message[_BLEND_NAME_OFFSET:]
        else:
            return
        part = _face_part(arguments.split(b"\0")[0].decode("latin-1"))
        if part in self._own_parts:
            self._tracked_parts.add(part)

    def _face_messages(self, frame: Frame, share: float) -> list[bytes]:
        """Return the mouth, the expression, the untracked parts of a living face, and `Apply`.

        The mouth is `share` of the frame's, and the remainder of the tracker's.
        """
        weights = list(frame.weights.values())
        messages = []
        for name, shape in self._mouth_shapes.items():
            own = weights[self._weight_indices[shape]] if shape in self._weight_indices else 0.0
            mixed = share * own + (1 - share) * self._tracker_values.get(shape, 0.0)
            messages.append(_with_value(encode_message(BLEND_ADDRESS, name, 0.0), mixed))
        for name, spelling in self._face_spellings.items():
            if _face_part(name) not in self._tracked_parts:
                template = encode_message(BLEND_ADDRESS, spelling, 0.0)
                messages.append(_with_value(template, frame.weights[name]))
        messages += self._avatar.expression_messages(self._rig_names, is_last=not self._is_open)
        bones = self._avatar.bones if self._is_alive else None
        for name, bone in bone_messages(frame, bones).items():
            if _face_part(name) not in self._tracked_parts:
                messages.append(bone)
        return [*messages, _APPLY]

    def _send(self, bundle_header: bytes, messages: list[bytes]) -> None:
        if messages:
            self._sender.send([b"".join([bundle_header, *map(with_length_prefix, messages)])])


def _is_recent(moment: float | None, now: float) -> bool:
    return moment is not None and now - moment <= _TRACKER_TIMEOUT_SECONDS


def _canonical(name: str) -> str:
    """Return one name for all spellings of a shape: in any case, and for VRM 0 or VRM 1."""
    return _VRM_0_VOWELS.get(name.lower(), name.lower())


@lru_cache(1024)
def _face_part(name: str) -> str:
    """Return the part of the face that a shape or bone moves. Trackers have many names for each."""
    name = name.lower()
    return next((part for word, part in _FACE_PARTS.items() if word in name), name)


def _blend_value(message: bytes) -> float | None:
    """Return the finite value of a blend shape's message, or None if it has no number."""
    try:
        if message.startswith(_BLEND_TYPE_TAGS, len(_BLEND_ADDRESS)):
            (value,) = struct.unpack(">f", message[-FLOAT_BYTES:])
        else:  # an integer or a double, perhaps
            value = float(OscMessage(message).params[1])
    except (ParseError, ValueError, TypeError, IndexError):
        return None
    return 0.0 if math.isnan(value) else min(max(float(value), -_MAX_VALUE), _MAX_VALUE)


def _with_value(template: bytes, value: float) -> bytes:
    """Return a message with its last float replaced."""
    return template[:-FLOAT_BYTES] + struct.pack(">f", value)


def _split_messages(packet: bytes, depth: int = 0) -> Iterator[bytes]:
    """Yield each message unparsed, since what python-osc cannot parse must still pass unchanged.

    Raises:
        ValueError: The packet is neither a message nor a whole bundle.
    """
    if packet.startswith(b"/"):
        yield packet
        return
    if not packet.startswith(BUNDLE_TAG) or depth > _MAX_BUNDLE_DEPTH:
        raise ValueError("not OSC")
    position = len(IMMEDIATE_BUNDLE_HEADER)
    while position < len(packet):
        start = position + 4
        end = start + int.from_bytes(packet[position:start])
        if end > len(packet):
            raise ValueError("cut short")
        yield from _split_messages(packet[start:end], depth + 1)
        position = end


def _open_socket(listen: str, sender: OscSender) -> socket.socket:
    family, address = resolve(*parse_address(listen, TRACKER_PORT, 0))
    if any(_reaches(target, address) for target in sender.addresses):
        raise SynfaceError(
            f"the relay would send to itself at {format_address(address)}, in a loop; give the "
            "tracker's port to --vmc-relay, and the avatar program's other port to --osc"
        )
    listener = socket.socket(family, socket.SOCK_DGRAM)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise SynfaceError(f"cannot listen on {format_address(address)}: {reason(error)}") from None
    listener.settimeout(_RECEIVE_TIMEOUT_SECONDS)
    return listener


def _reaches(target: Any, listener: Any) -> bool:
    """Return whether datagrams sent to one socket address arrive at a socket bound to the other."""
    if target[1] != listener[1]:
        return False
    wildcards = ("0.0.0.0", "::")
    host = target[0].removeprefix("::ffff:")
    return host in (listener[0], *wildcards) or (listener[0] in wildcards and is_local(host))
