"""Sends events and frames as Open Sound Control (OSC) over UDP. docs/rigs.md has the addresses."""

import logging
import struct
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

from pythonosc.osc_bundle_builder import IMMEDIATELY
from pythonosc.parsing import osc_types

from synface._support.addresses import format_address, parse_address, resolve
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame
from synface.animation.lips.rigs import HEAD, OscFormat, Rig, with_living_face
from synface.live.frame_template import FrameTemplate
from synface.live.pacing import Pacer, clock
from synface.live.sinks.osc_packets import (
    FLOAT_BYTES,
    FloatMessages,
    bundle_header,
    encode_message,
    encode_strings,
    pack_messages,
)
from synface.live.sinks.udp import UdpTarget
from synface.live.sinks.vmc_avatar import BLEND_ADDRESS, VmcAvatar, bone_messages
from synface.recognition.events import Event

log = logging.getLogger("synface")


class OscSender:
    """Sends the same datagrams to several targets, and never waits for one.

    Args:
        targets: Each is HOST:PORT, of which either may be left out. No targets means this machine.
        port: For the targets that name none. With None, nothing is sent anywhere.

    Raises:
        SynfaceError: An address is malformed, or its host is unknown.
    """

    def __init__(self, targets: Sequence[str], port: int | None) -> None:
        self.targets: list[UdpTarget] = []
        if port:
            resolved = [resolve(*parse_address(text, port)) for text in targets or [str(port)]]
            distinct = dict.fromkeys(resolved)
            self.targets = [UdpTarget(family, address) for family, address in distinct]

    def __str__(self) -> str:
        return ", ".join(map(format_address, self.addresses))

    @property
    def addresses(self) -> list[Any]:
        """The socket address of each target."""
        return [target.address for target in self.targets]

    def send(self, datagrams: Sequence[bytes | memoryview]) -> None:
        """Send the datagrams to every target."""
        for target in self.targets:
            target.send(datagrams)

    def close(self) -> None:
        """Close the sockets, and warn if any datagram could not be sent."""
        for target in self.targets:
            target.close()
        if failures := sum(target.failures for target in self.targets):
            log.warning(
                "%d OSC packets could not be sent; check the address and the network", failures
            )


class OscEncoder:
    """Turns frames and events into the datagrams that a rig's `osc` settings ask for.

    A frame has three parts: constant messages, messages that end in a float (the time and the
    weights), and trailing messages. The first two are built only once.

    Args:
        rig: The mouth's rig.
        is_alive: Whether frames also have the controls of a living face.
        avatar: The expression, and the bones of a living face. They are sent only over VMC.
        prefix: Goes before every address.
        articulation: Whether each event also sends its articulatory posteriors.
    """

    def __init__(
        self,
        rig: Rig,
        is_alive: bool,
        avatar: VmcAvatar | None,
        prefix: str = "",
        articulation: bool = False,
    ) -> None:
        self._mouth_controls = len(rig.names)  # they come first in a frame
        if is_alive:
            rig = with_living_face(rig)
        osc = self._osc = rig.osc
        self._names = rig.osc_names
        self._prefix = prefix
        self._sends_articulation = articulation
        is_vmc = osc.weight == BLEND_ADDRESS and not prefix
        self._avatar = avatar if is_vmc else None
        self._is_alive = is_alive
        self._is_sent = [not (is_vmc and is_alive and name in HEAD) for name in rig.names]
        self._event_addresses = [
            osc_types.write_string(f"{prefix}/synface/{kind}") for kind in ("phone", "viseme")
        ]
        self._constant_messages = self._make_constant_messages()
        self._packed_constants = pack_messages(self._constant_messages)
        self._float_messages = FloatMessages(self._make_float_starts())

    def template(self, rest: Frame, send: Callable[..., object]) -> FrameTemplate | None:
        """Return a template, if a frame is one bundle that ends in the time and all the weights."""
        osc = self._osc
        has_trailer = osc.index or osc.shape or osc.apply or self._avatar
        if has_trailer or not (osc.bundle and osc.clock and osc.weight and all(self._is_sent)):
            return None
        (datagram,) = self.frame(rest)
        return FrameTemplate(datagram, self._float_messages.positions(len(datagram)), send)

    def frame(self, frame: Frame, when: float = IMMEDIATELY) -> list[bytes]:
        """Return a frame's datagrams. `when` is the Unix time for a bundle's time tag."""
        osc = self._osc
        floats = [frame.time] if osc.clock else []
        if osc.weight:
            floats += compress(frame.weights.values(), self._is_sent)
        trailer = self._trailing_messages(frame)
        if not osc.bundle:
            return [*self._constant_messages, *self._float_messages.separate(floats), *trailer]
        body = self._packed_constants + self._float_messages.packed(floats) + pack_messages(trailer)
        return [bundle_header(when) + body]

    def event(self, event: Event, when: float = IMMEDIATELY) -> list[bytes]:
        """Return an event's datagrams, if the rig sends any. `when` is as for `frame`."""
        messages = self._articulation_messages(event) if self._sends_articulation else []
        if self._osc.events:
            phone_address, viseme_address = self._event_addresses
            floats = struct.pack(">2f", event.time, event.confidence)
            messages.append(phone_address + _event_label(event.phone) + floats)
            messages.append(viseme_address + _event_label(event.viseme) + floats)
        return [_bundle(when, messages)] if messages and self._osc.bundle else messages

    def release(self) -> list[bytes]:
        """Return the datagrams that hand the mouth back to the avatar's own animation."""
        if not self._osc.release:
            return []
        return [encode_message(self._prefix + flag, False) for flag in self._osc.flags]

    def end_expression(self) -> list[bytes]:
        """Return the datagrams that take off a VMC expression, which a receiver would keep."""
        if not self._avatar or not self._osc.apply:
            return []
        zeros = self._avatar.expression_messages(self._names, is_last=True)
        return [_bundle(IMMEDIATELY, [*zeros, encode_message(self._osc.apply)])] if zeros else []

    def _make_constant_messages(self) -> list[bytes]:
        messages = [encode_message(self._prefix + flag, True) for flag in self._osc.flags]
        if self._osc.ready:
            messages.append(encode_message(self._prefix + self._osc.ready, 1))
        return messages

    def _make_float_starts(self) -> list[bytes]:
        """Return the messages for the time and for each weight, less the float that ends each."""
        starts = []
        if self._osc.clock:
            starts.append(encode_strings(self._prefix + self._osc.clock, ",f"))
        if self._osc.weight:
            address = self._prefix + self._osc.weight
            for name in compress(self._names, self._is_sent):
                if "{name}" in address:
                    starts.append(encode_strings(address.replace("{name}", name), ",f"))
                else:
                    starts.append(encode_strings(address, ",sf", name))
        return starts

    def _trailing_messages(self, frame: Frame) -> list[bytes]:
        osc = self._osc
        messages = []
        if osc.index or osc.shape:
            weights = list(frame.weights.values())[: self._mouth_controls]
            strongest = weights.index(max(weights))
            if osc.index:
                messages.append(encode_message(self._prefix + osc.index, strongest))
            if osc.shape:
                messages.append(encode_message(self._prefix + osc.shape, self._names[strongest]))
        if self._avatar:
            messages += self._avatar.expression_messages(self._names)
            if self._is_alive:
                messages += bone_messages(frame, self._avatar.bones).values()
        if osc.apply:
            messages.append(encode_message(self._prefix + osc.apply))
        return messages

    def _articulation_messages(self, event: Event) -> list[bytes]:
        address = f"{self._prefix}/synface/articulation"
        messages = []
        for group, posteriors in event.articulation.items():
            for value, posterior in posteriors.items():
                template = encode_message(address, group, value, 0.0, 0.0)[: -2 * FLOAT_BYTES]
                messages.append(template + struct.pack(">2f", event.time, posterior))
        return messages


class OscOutput(NamedTuple):
    """A sender that several sessions share, and the options for their streams.

    Attributes:
        sender: Where the messages go.
        time_tags: Whether bundles carry the time at which they are shown, not "immediately".
        articulation: Whether events also send their articulatory posteriors.
        is_relayed: Whether a `VmcRelay` uses the sender. Only it then sends without a prefix.
        avatar: The expression and the bones, for VMC.
    """

    sender: OscSender
    time_tags: bool = False
    articulation: bool = False
    is_relayed: bool = False
    avatar: VmcAvatar | None = None

    def streams(self, prefix: str = "") -> list["OscStream"]:
        """Return the sinks for one session under this address prefix: one, or none if relayed."""
        return [] if self.is_relayed and not prefix else [OscStream(self, prefix)]


class OscStream:
    """A sink that sends one session's messages to `output`, with `prefix` before each address."""

    def __init__(self, output: OscOutput, prefix: str = "") -> None:
        self._sender = output.sender
        self._has_time_tags = output.time_tags
        self._articulation = output.articulation
        self._avatar = output.avatar
        self._prefix = prefix

    def session_attached(self, animator: Animator, pacer: Pacer) -> None:
        """Prepare the messages of this session's rig."""
        is_alive = bool(animator.face)
        self._encoder = OscEncoder(
            animator.mouth_rig, is_alive, self._avatar, self._prefix, self._articulation
        )
        self._pacer = pacer
        self._rest = animator.rest(0)

    def session_template(self) -> FrameTemplate | None:
        """Return the template of a frame, if the rig's messages fit one."""
        if self._has_time_tags:
            return None
        return self._encoder.template(self._rest, self._sender.send)

    def frame(self, frame: Frame) -> None:
        """Send a frame."""
        when = self._time_tag(frame.time) if self._has_time_tags else IMMEDIATELY
        self._sender.send(self._encoder.frame(frame, when))

    def event(self, event: Event) -> None:
        """Send an event."""
        when = self._time_tag(event.time) if self._has_time_tags else IMMEDIATELY
        self._sender.send(self._encoder.event(event, when))

    def session_released(self) -> None:
        """Hand the mouth back to the avatar, if the rig asks for that, and end an expression."""
        self._sender.send([*self._encoder.release(), *self._encoder.end_expression()])

    def _time_tag(self, audio_time: float) -> float:
        """Return the Unix time at which a moment of the audio is shown."""
        if self._pacer.offset is None:
            return IMMEDIATELY
        return audio_time + self._pacer.offset + time.time() - clock()


class OscSink(OscStream):
    """A sink for `synface.run` that sends the lips as OSC over UDP. It never waits for a receiver.

    The `rig` of `run` decides the messages. The default one sends a bundle of `/synface/frame` and
    `/synface/weight/NAME` for each frame, and of `/synface/phone` and `/synface/viseme` for each
    event. docs/rigs.md has the others, such as those for VMC and VRChat.

    Args:
        *targets: Each is "HOST:PORT", "HOST" or "PORT". The default host is this machine, and the
            default port is the rig's: 9000, or 39539 for VMC. With no targets, both defaults apply.
        time_tags: Whether each bundle carries the time at which it is shown, in place of
            "immediately". Some receivers sleep until then.
        articulation: Whether each event also sends its articulatory posteriors, as
            `/synface/articulation`.

    Raises:
        SynfaceError: A target is malformed. An unknown host is reported by `run`.
    """

    def __init__(self, *targets: str, time_tags: bool = False, articulation: bool = False) -> None:
        self._targets = [str(target) for target in targets]
        for target in self._targets:  # only as a check: the rig's port is not known yet
            parse_address(target, OscFormat.port)
        super().__init__(OscOutput(OscSender((), None), time_tags, articulation))

    def session_attached(self, animator: Animator, pacer: Pacer) -> None:
        """Open the sockets, now that the rig is known. `synface.run` calls this."""
        self._sender = OscSender(self._targets, animator.rig.osc.port)
        super().session_attached(animator, pacer)

    def session_template(self) -> None:
        """Offer no template, so that every frame reaches a subclass's `frame`."""

    def close(self) -> None:
        """Close the sockets. `synface.run` calls this when it ends."""
        self._sender.close()


@lru_cache(maxsize=1024)
def _event_label(name: str) -> bytes:
    """Return an event's type tags and first argument, which are the same under any prefix."""
    return encode_strings(",sff", name)


def _bundle(when: float, messages: Sequence[bytes]) -> bytes:
    return bundle_header(when) + pack_messages(messages)
