"""A face tracker's VMC stream, passed on with the mouth replaced while there is speech.

A living face adds only those of its parts that the tracker does not track.
"""

import math
import re
import socket
import struct
import threading
from collections.abc import Iterator
from functools import lru_cache
from time import perf_counter as clock
from typing import Any

from pythonosc.osc_message import OscMessage, ParseError

from synface._support.addresses import is_local, parse_address, resolve, show_address
from synface._support.text import reason
from synface.animation.avatars.skeleton import Skeleton
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import HEAD
from synface.errors import SynfaceError
from synface.live.pacing import LatestFrame
from synface.live.sinks.handover import SpeechShare
from synface.live.sinks.osc import AT_ONCE, BUNDLE, VMC_VALUE, OscSender, message, sized
from synface.live.sinks.vmc_bones import BONE, bone_messages

PORT, AVATAR_PORT = 39540, 39539
_VALUE_START, _APPLY = message(VMC_VALUE)[:-4], message("/VMC/Ext/Blend/Apply")
_TRACKER_GONE = 0.2  # seconds
_VRM_0 = {"aa": "a", "ih": "i", "ou": "u", "ee": "e", "oh": "o"}
_PARTS = {"blink": "blink", "look": "gaze", "lefteye": "gaze", "righteye": "gaze", "brow": "brows"}
_MOST_NAMES, _DEEPEST = 200, 8
# What a camera's speech is made of, in any rig. It gives way even where ours has no such shape.
_SPEECH = re.compile(
    r"[aiueo]|aa|ih|ou|ee|oh|sil|ch|dd|ff|kk|nn|pp|rr|ss|th|jawopen|jawforward|tongueout"
    r"|mouth(close|funnel|pucker|roll|shrug|press|stretch|lowerdown|upperup)\w{0,6}"
)


class VmcRelay:
    """The tracker's `Apply` sets the pace. Without one, the lips' own frames do."""

    def __init__(
        self, listen: str, sender: OscSender, animator: Animator, bones: Skeleton | None = None
    ) -> None:
        self._socket, self._sender = _listen(listen, sender), sender
        self._names = animator.mouth_rig.spelt_names
        living = list(zip(animator.names, animator.rig.spelt_names, strict=True))[
            len(self._names) :
        ]
        self._face = {name: spelling for name, spelling in living if name not in HEAD}
        self._bones = bones if animator.face else None
        self._parts = {_part(name) for name in (*self._face, *(bones.nodes if bones else ()))}
        self._tracked: set[str] = set()  # those of them that the tracker has sent
        self._own = {_shape(name): number for number, name in enumerate(self._names)}
        self._rest = animator.rest(0)
        self._latest, self._share = LatestFrame(self._rest), SpeechShare()
        self._spellings = {name: _shape(name) for name in self._names}  # ours and the tracker's
        self._camera: dict[str, float] = {}  # the mouth's shapes
        self._applied = self._heard = -math.inf
        self._lock, self._is_open = threading.Lock(), True
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def __str__(self) -> str:
        return f"relaying VMC from {show_address(self._socket.getsockname())}"

    @property
    def is_connected(self) -> bool:
        return clock() - self._heard < _TRACKER_GONE

    def frame(self, frame: Frame) -> None:
        with self._lock:
            self._latest.put(frame)
            self._share.note(frame, now := clock())
            if now - self._applied > _TRACKER_GONE:
                status = [
                    message("/VMC/Ext/OK", 1),
                    _valued(message("/VMC/Ext/T", 0.0), frame.time),
                ]
                if is_alone := now - self._heard > _TRACKER_GONE:
                    self._tracked.clear()
                self._send(AT_ONCE, status * is_alone + self._mouth(self._latest.take(), 1.0))

    def close(self) -> None:
        self._is_open = False
        self._thread.join(1)
        self._send(AT_ONCE, self._mouth(self._rest, 1.0))
        self._socket.close()

    def _relay(self) -> None:
        while self._is_open:
            try:
                datagram = self._socket.recv(65536)
                messages = list(_messages(datagram))
            except (OSError, ValueError):  # nothing came, or it was not OSC
                continue
            with self._lock:
                self._pass_on(datagram, messages)

    def _pass_on(self, datagram: bytes, messages: list[bytes]) -> None:
        self._heard = now = clock()
        head = datagram[: len(AT_ONCE)] if datagram.startswith(BUNDLE) else AT_ONCE
        passed, is_changed = list[bytes](), False
        for part in messages:
            if part.startswith(_APPLY[:-4]):
                self._applied = now
                self._send(head, passed)
                self._send(head, self._mouth(self._latest.take(), self._share.at(now)))
                passed, is_changed = [], True
            elif part.startswith(_VALUE_START) and self._keep_back(part):
                is_changed = True
            else:
                passed.append(part)
                if self._parts and part.startswith((_VALUE_START, BONE)):
                    name = part[len(BONE if part.startswith(BONE) else _VALUE_START + b",sf\0") :]
                    self._tracked |= self._parts & {_part(name.split(b"\0")[0].decode("latin-1"))}
        self._send(head, passed) if is_changed else self._sender.send([datagram])

    def _keep_back(self, part: bytes) -> bool:
        """Note a blend shape's value, if it is one of the mouth's."""
        spelling, _, rest = part[len(_VALUE_START) + 4 :].partition(b"\0")
        if len(rest) < 4:
            return False
        name = spelling.decode(errors="replace")
        if name not in self._spellings:
            is_mouth = _shape(name) in self._own or _SPEECH.fullmatch(name.lower())
            if not is_mouth or len(self._spellings) >= len(self._names) + _MOST_NAMES:
                return False
        try:
            is_float = part.startswith(b",sf\0", len(_VALUE_START))
            value = struct.unpack(">f", part[-4:])[0] if is_float else OscMessage(part).params[1]
            value = min(max(float(value), -1e6), 1e6)
        except (ParseError, ValueError, TypeError, IndexError):
            return False
        key = self._spellings[name] = _shape(name)
        self._camera[key] = value if math.isfinite(value) else 0.0
        return True

    def _mouth(self, frame: Frame, share: float) -> list[bytes]:
        lips, messages = list(frame.weights.values()), []
        for name, key in self._spellings.items():
            own = lips[self._own[key]] if key in self._own else 0.0
            mixed = share * own + (1 - share) * self._camera.get(key, 0.0)
            messages.append(_valued(message(VMC_VALUE, name, 0.0), mixed))
        for name, spelling in self._face.items():
            if _part(name) not in self._tracked:
                messages.append(_valued(message(VMC_VALUE, spelling, 0.0), frame.weights[name]))
        for name, bone in bone_messages(frame, self._bones).items():
            if _part(name) not in self._tracked:
                messages.append(bone)
        return [*messages, _APPLY]

    def _send(self, head: bytes, messages: list[bytes]) -> None:
        if messages:
            self._sender.send([b"".join([head, *map(sized, messages)])])


def _shape(name: str) -> str:
    """VRM 0 and VRM 1 have two names for each vowel, and receivers may ignore case."""
    return _VRM_0.get(name.lower(), name.lower())


@lru_cache(1024)
def _part(name: str) -> str:
    """Of the face, that a shape or a bone moves. Trackers have many names for each."""
    return next((part for sign, part in _PARTS.items() if sign in name.lower()), name.lower())


def _valued(template: bytes, value: float) -> bytes:
    return template[:-4] + struct.pack(">f", value)


def _messages(packet: bytes, depth: int = 0) -> Iterator[bytes]:
    """Each message's own bytes: what python-osc cannot parse must still pass unchanged."""
    if packet.startswith(b"/"):
        yield packet
        return
    if not packet.startswith(BUNDLE) or depth > _DEEPEST:
        raise ValueError("not OSC")
    at = len(AT_ONCE)
    while at < len(packet):
        start, at = at + 4, at + 4 + int.from_bytes(packet[at : at + 4])
        if at > len(packet):
            raise ValueError("cut short")
        yield from _messages(packet[start:at], depth + 1)


def _listen(text: str, sender: OscSender) -> socket.socket:
    family, address = resolve(*parse_address(text, PORT, 0))
    if any(_reaches(target, address) for target in sender.addresses):
        raise SynfaceError(
            f"the relay would send to itself at {show_address(address)}, in a loop; give the "
            "tracker's port to --vmc-relay, and the avatar program's other port to --osc"
        )
    listener = socket.socket(family, socket.SOCK_DGRAM)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise SynfaceError(f"cannot listen on {show_address(address)}: {reason(error)}") from None
    listener.settimeout(0.1)
    return listener


def _reaches(target: Any, listener: Any) -> bool:
    anywhere = ("0.0.0.0", "::")
    host = target[0].removeprefix("::ffff:")
    return target[1] == listener[1] and (
        host in (listener[0], *anywhere) or (listener[0] in anywhere and is_local(host))
    )
