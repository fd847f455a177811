"""Events and frames as OSC over UDP. See docs/rigs.md for the addresses."""

import logging
import struct
import time
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

from pythonosc.osc_bundle_builder import IMMEDIATELY
from pythonosc.osc_message_builder import OscMessageBuilder
from pythonosc.parsing import osc_types

from synface._support.addresses import parse_address, resolve, show_address
from synface.animation.avatars.skeleton import Skeleton
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import HEAD, OscForm, Rig, enliven
from synface.live.pacing import Pacer, clock
from synface.live.sinks.datagrams import Datagrams
from synface.live.sinks.vmc_bones import bone_messages
from synface.recognition.events import Event

log = logging.getLogger("synface")
BUNDLE = b"#bundle\0"
AT_ONCE = BUNDLE + osc_types.write_date(IMMEDIATELY)
VMC_VALUE = "/VMC/Ext/Blend/Val"


class OscSender:
    """Sends to every target, and never waits for one."""

    def __init__(self, targets: Sequence[str], port: int | None) -> None:
        """`port` is for targets that name none. With None, there are no targets yet."""
        texts = targets or [str(port)]
        addresses = [resolve(*parse_address(text, port)) for text in texts] if port else []
        self.targets = [Datagrams(*address) for address in dict.fromkeys(addresses)]

    @property
    def addresses(self) -> list[Any]:
        return [target.address for target in self.targets]

    def __str__(self) -> str:
        return ", ".join(map(show_address, self.addresses))

    def send(self, datagrams: Sequence[bytes]) -> None:
        for target in self.targets:
            target.send(datagrams)

    def close(self) -> None:
        for target in self.targets:
            target.close()
        if failures := sum(target.failures for target in self.targets):
            log.warning(
                "%d OSC packets could not be sent; check the address and the network", failures
            )


class _Living(NamedTuple):
    """What OSC needs to know of a rig that is alive."""

    mouth: int  # how many of its controls, the first, are the mouth's
    bones: Skeleton | None  # which take the head's controls' place, over VMC


class OscEncoder:
    """Datagrams for one rig, with `prefix` before each address.

    python-osc builds each message once. Only the numbers are written for each frame: building a
    whole frame anew costs ten times as much as recognising it.
    """

    def __init__(
        self, rig: Rig, prefix: str = "", articulation: bool = False, living: _Living | None = None
    ) -> None:
        self._form, self._prefix, self._articulation = rig.osc, prefix, articulation
        form, self._names = rig.osc, rig.spelt_names
        self._mouth = living.mouth if living else len(self._names)
        is_vmc = form.weight == VMC_VALUE and not prefix
        self._bones = living.bones if living and is_vmc else None
        self._sent = [not (living and is_vmc and name in HEAD) for name in rig.names]
        before = [message(prefix + flag, True) for flag in form.flags]
        before += [message(prefix + form.ready, 1)] if form.ready else []
        numbered = [message(prefix + form.clock, 0.0)] if form.clock else []
        for name in compress(self._names, self._sent) if form.weight else ():
            address = f"{prefix}{form.weight}"
            label = () if "{name}" in address else (name,)
            numbered.append(message(address.replace("{name}", name), *label, 0.0))
        kinds = ("phone", "viseme") if form.events else ()
        self._event_addresses = [osc_types.write_string(f"{prefix}/synface/{k}") for k in kinds]
        self._before, self._numbered = before, [part[:-4] for part in numbered]
        # A bundle is packed in one call: what is constant, a number, what is constant, and so on.
        constants = [sized(part)[:-4] for part in numbered] + [b""]
        constants[0] = b"".join(map(sized, before)) + constants[0]
        is_followed = form.index or form.shape or form.apply or self._bones or not all(self._sent)
        self._is_plain = form.bundle and form.clock and form.weight and not is_followed
        self._layout = struct.Struct(">" + "f".join(f"{len(part)}s" for part in constants))
        self._fields: list[bytes | float] = [field for c in constants for field in (c, 0.0)][:-1]

    def frame(self, frame: Frame, when: float = IMMEDIATELY) -> list[bytes]:
        if self._is_plain and when == IMMEDIATELY:  # as for every call of a busy server
            self._fields[1::2] = frame.time, *frame.weights.values()
            return [AT_ONCE + self._layout.pack(*self._fields)]
        form, after = self._form, []
        numbers = [frame.time] if form.clock else []
        if form.weight:
            numbers += compress(frame.weights.values(), self._sent)
        if form.index or form.shape:
            weights = list(frame.weights.values())[: self._mouth]
            top = weights.index(max(weights))
            after += [message(self._prefix + form.index, top)] if form.index else []
            after += [message(self._prefix + form.shape, self._names[top])] if form.shape else []
        if self._bones:
            after += bone_messages(frame, self._bones).values()
        if form.apply:
            after.append(message(self._prefix + form.apply))
        if form.bundle:
            self._fields[1::2] = numbers
            return [_bundle(when, after, self._layout.pack(*self._fields))]
        pairs = zip(self._numbered, numbers, strict=True)
        return [*self._before, *(start + struct.pack(">f", n) for start, n in pairs), *after]

    def release(self) -> list[bytes]:
        """What follows a stream's last frame: the avatar's own animation may have the mouth."""
        return [
            message(self._prefix + flag, False) for flag in self._form.flags if self._form.release
        ]

    def event(self, event: Event, when: float = IMMEDIATELY) -> list[bytes]:
        numbers = struct.pack(">2f", event.time, event.confidence)
        labels = (event.phone, event.viseme)
        messages = [
            address + _label(label) + numbers
            for address, label in zip(self._event_addresses, labels, strict=False)
        ]
        if self._articulation:
            messages[:0] = [
                message(f"{self._prefix}/synface/articulation", group, value, 0.0, 0.0)[:-8]
                + struct.pack(">2f", event.time, posterior)
                for group, values in event.articulation.items()
                for value, posterior in values.items()
            ]
        return [_bundle(when, messages)] if messages and self._form.bundle else messages


def encoder_for(
    rig: Rig, is_alive: bool, bones: Skeleton | None, prefix: str = "", articulation: bool = False
) -> OscEncoder:
    if not is_alive:
        return OscEncoder(rig, prefix, articulation)
    return OscEncoder(enliven(rig), prefix, articulation, _Living(len(rig.names), bones))


class OscOutput(NamedTuple):
    """A sender that sessions share, and how they are to use it."""

    sender: OscSender
    time_tags: bool = False
    articulation: bool = False
    is_relayed: bool = False  # then the relay alone speaks on the plain addresses
    bones: Skeleton | None = None

    def streams(self, prefix: str = "") -> list["OscStream"]:
        return [] if self.is_relayed and not prefix else [OscStream(self, prefix)]


class OscStream:
    """One session's messages."""

    def __init__(self, output: OscOutput, prefix: str = "") -> None:
        self._sender, self._time_tags, self._articulation, _, self._bones = output
        self._prefix = prefix

    def session_attached(self, animator: Animator, pacer: Pacer) -> None:
        self._encoder = encoder_for(
            animator.mouth_rig, bool(animator.face), self._bones, self._prefix, self._articulation
        )
        self._pacer = pacer

    def frame(self, frame: Frame) -> None:
        when = self._tag(frame.time) if self._time_tags else IMMEDIATELY
        self._sender.send(self._encoder.frame(frame, when))

    def event(self, event: Event) -> None:
        self._sender.send(self._encoder.event(event, self._tag(event.time)))

    def session_released(self) -> None:
        self._sender.send(self._encoder.release())

    def _tag(self, audio_time: float) -> float:
        """The Unix time at which a moment of the audio is shown, if time tags are on."""
        if not self._time_tags or self._pacer.offset is None:
            return IMMEDIATELY
        return audio_time + self._pacer.offset + time.time() - clock()


class OscSink(OscStream):
    """A sink for `synface.run` that sends the rig's OSC to each target, HOST:PORT.

    The host is this machine and the port is the rig's, unless they are given.
    """

    def __init__(self, *targets: str, time_tags: bool = False, articulation: bool = False) -> None:
        self._targets = [str(target) for target in targets]
        for target in self._targets:
            parse_address(target, OscForm.port)
        super().__init__(OscOutput(OscSender((), None), time_tags, articulation))

    def session_attached(self, animator: Animator, pacer: Pacer) -> None:
        self._sender = OscSender(self._targets, animator.rig.osc.port)
        super().session_attached(animator, pacer)

    def close(self) -> None:
        self._sender.close()


@lru_cache(maxsize=8192, typed=True)
def message(address: str, *values: str | float) -> bytes:
    builder = OscMessageBuilder(address)
    for value in values:
        builder.add_arg(value)
    return builder.build().dgram


@lru_cache(maxsize=1024)
def _label(name: str) -> bytes:
    """An event's type tags and its first argument, which all calls' messages have in common."""
    return osc_types.write_string(",sff") + osc_types.write_string(name)


def sized(part: bytes) -> bytes:
    return len(part).to_bytes(4, "big") + part


def _bundle(when: float, messages: Sequence[bytes], start: bytes = b"") -> bytes:
    head = AT_ONCE if when == IMMEDIATELY else BUNDLE + osc_types.write_date(when)
    return b"".join([head, start, *map(sized, messages)]) if messages else head + start
