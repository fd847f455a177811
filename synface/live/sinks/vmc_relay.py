"""Relays a face tracker's VMC stream to an avatar program, replacing the mouth during speech.

VMC (Virtual Motion Capture) is OSC: a value for each blend shape and bone, and then `Apply`. The
relay holds the tracker's mouth shapes back, and at each `Apply` sends a mix of them and synface's.
Everything else passes unchanged. A living face adds only the parts that the tracker does not track.
"""

import socket
import struct
import threading
from functools import lru_cache
from typing import Any

from synface._support.addresses import format_address, is_local, parse_address, resolve
from synface._support.text import reason
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import HEAD
from synface.errors import SynfaceError
from synface.live.pacing import LatestFrame, clock
from synface.live.sinks.handover import SpeechShare
from synface.live.sinks.osc import OscSender
from synface.live.sinks.osc_packets import (
    BUNDLE_TAG,
    IMMEDIATE_BUNDLE_HEADER,
    encode_message,
    encode_strings,
    pack_messages,
    split_messages,
)
from synface.live.sinks.vmc_avatar import (
    BLEND_ADDRESS,
    BLEND_HEADER,
    BONE_HEADER,
    VmcAvatar,
    bone_messages,
)
from synface.live.sinks.vmc_mouth import MixedMouth

TRACKER_PORT = 39540
AVATAR_PORT = 39539
_TRACKER_TIMEOUT_SECONDS = 0.2
_RECEIVE_TIMEOUT_SECONDS = 0.1  # so that the thread notices `close`
_MAX_DATAGRAM_BYTES = 65536

_APPLY = encode_message("/VMC/Ext/Blend/Apply")
_APPLY_ADDRESS = encode_strings("/VMC/Ext/Blend/Apply")
_BLEND_ADDRESS = encode_strings(BLEND_ADDRESS)
_TIME_HEADER = encode_strings("/VMC/Ext/T", ",f")

_FACE_PARTS = {  # by a word in the name of a shape or bone
    "blink": "blink",
    "look": "gaze",
    "lefteye": "gaze",
    "righteye": "gaze",
    "brow": "brows",
}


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
        self._mouth = MixedMouth(mouth_names)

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
                messages.append(_TIME_HEADER + struct.pack(">f", frame.time))
            self._send(IMMEDIATE_BUNDLE_HEADER, messages, self._face(self._latest.take(), 1.0))

    def close(self) -> None:
        """Stop relaying, and leave the mouth at rest."""
        self._is_open = False
        self._thread.join(1)
        self._send(IMMEDIATE_BUNDLE_HEADER, [], self._face(self._rest, 1.0))
        self._socket.close()

    def _receive(self) -> None:
        while self._is_open:
            try:
                datagram = self._socket.recv(_MAX_DATAGRAM_BYTES)
                messages = split_messages(datagram)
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
            if self._mouth.take(message):
                is_changed = True
            elif message.startswith(_APPLY_ADDRESS):
                self._last_apply_at = now
                self._send(header, passed)
                self._send(header, [], self._face(self._latest.take(), self._speech_share.at(now)))
                passed = []
                is_changed = True
            else:
                passed.append(message)
                if self._own_parts:
                    self._note_tracked_part(message)
        if is_changed:
            self._send(header, passed)
        else:
            self._sender.send([datagram])

    def _note_tracked_part(self, message: bytes) -> None:
        """Leave a part of the living face to the tracker, if this message moves it."""
        if message.startswith(BONE_HEADER):
            arguments = message[len(BONE_HEADER) :]
        elif message.startswith(_BLEND_ADDRESS):
            arguments = message[len(BLEND_HEADER) :]
        else:
            return
        part = _face_part(arguments.split(b"\0")[0].decode("latin-1"))
        if part in self._own_parts:
            self._tracked_parts.add(part)

    def _face(self, frame: Frame, share: float) -> bytes:
        """Pack the mouth, the expression, the untracked parts of a living face, and `Apply`.

        The mouth is `share` of the frame's, and the remainder of the tracker's.
        """
        messages = [
            BLEND_HEADER + encode_strings(spelling) + struct.pack(">f", frame.weights[name])
            for name, spelling in self._face_spellings.items()
            if _face_part(name) not in self._tracked_parts
        ]
        messages += self._avatar.expression_messages(self._rig_names, is_last=not self._is_open)
        bones = self._avatar.bones if self._is_alive else None
        for name, bone in bone_messages(frame, bones).items():
            if _face_part(name) not in self._tracked_parts:
                messages.append(bone)
        mouth = self._mouth.mix(list(frame.weights.values()), share)
        return mouth + pack_messages([*messages, _APPLY])

    def _send(self, header: bytes, messages: list[bytes], packed: bytes = b"") -> None:
        """Send a bundle of the messages and then those already packed, unless it would be empty."""
        if messages or packed:
            self._sender.send([header + pack_messages(messages) + packed])


def _is_recent(moment: float | None, now: float) -> bool:
    return moment is not None and now - moment <= _TRACKER_TIMEOUT_SECONDS


@lru_cache(1024)
def _face_part(name: str) -> str:
    """Return the part of the face that a shape or bone moves. Trackers have many names for each."""
    name = name.lower()
    return next((part for word, part in _FACE_PARTS.items() if word in name), name)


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
