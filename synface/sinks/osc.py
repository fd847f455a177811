"""Events and frames as OSC over UDP. See docs/rigs.md for the addresses."""

import socket
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from pythonosc.osc_bundle_builder import IMMEDIATELY
from pythonosc.osc_message_builder import OscMessageBuilder
from pythonosc.parsing import osc_types

from synface.addresses import parse_address, resolve, show_address
from synface.lips.rigs import Rig
from synface.lips.stream import Frame
from synface.recognition.stream import Event


class OscSender:
    """Sends to every target, and never waits for one."""

    def __init__(self, targets: Sequence[str], default_port: int) -> None:
        addresses = (
            resolve(*parse_address(text, default_port)) for text in targets or [str(default_port)]
        )
        self._targets: list[tuple[socket.socket, Any]] = []
        for family, address in dict.fromkeys(addresses):
            sender = socket.socket(family, socket.SOCK_DGRAM)
            sender.setblocking(False)
            self._targets.append((sender, address))
        self.failures = 0

    def __str__(self) -> str:
        return ", ".join(show_address(address) for _, address in self._targets)

    def send(self, datagrams: Sequence[bytes]) -> None:
        for sender, address in self._targets:
            for datagram in datagrams:
                try:
                    sender.sendto(datagram, address)
                except OSError:  # a full buffer or no route: the next frame replaces this one
                    self.failures += 1

    def close(self) -> None:
        for sender, _ in self._targets:
            sender.close()


class OscEncoder:
    """Datagrams for one rig, with `prefix` before each address.

    python-osc builds each message once. Only the numbers are written for each frame: building a
    whole frame anew costs ten times as much as recognising it.
    """

    def __init__(self, rig: Rig, prefix: str = "", articulation: bool = False) -> None:
        self._form, self._prefix, self._articulation = rig.osc, prefix, articulation
        form, names = rig.osc, rig.names
        self._names = [name[:1].upper() + name[1:] for name in names] if form.capitalise else names
        before = [message(prefix + flag, True) for flag in form.flags]
        before += [message(prefix + form.ready, 1)] if form.ready else []
        numbered = [message(prefix + form.clock, 0.0)] if form.clock else []
        for name in self._names if form.weight else ():
            address = f"{prefix}{form.weight}"
            named = "{name}" in address
            numbered.append(message(address.replace("{name}", name), *[name][named:], 0.0))
        sizes = [4 + len(part) for part in (*before, *numbered)]
        self._template = bytearray(b"".join(map(_sized, (*before, *numbered))))
        self._ends = np.cumsum([0, *sizes]).tolist()
        self._numbers = np.frombuffer(self._template, ">f4")
        self._slots = np.array(self._ends[1 + len(before) :], np.intp) // 4 - 1

    def frame(self, frame: Frame, when: float = IMMEDIATELY) -> list[bytes]:
        form, weights = self._form, list(frame.weights.values())
        self._numbers[self._slots] = ([frame.time] if form.clock else []) + (
            weights if form.weight else []
        )
        after = []
        if form.index or form.shape:
            top = weights.index(max(weights))
            after += [message(self._prefix + form.index, top)] if form.index else []
            after += [message(self._prefix + form.shape, self._names[top])] if form.shape else []
        after += [message(self._prefix + form.apply)] if form.apply else []
        if form.bundle:
            return [_bundle(when, after, bytes(self._template))]
        spans = zip(self._ends, self._ends[1:], strict=False)
        return [bytes(self._template[start + 4 : end]) for start, end in spans] + after

    def event(self, event: Event, when: float = IMMEDIATELY) -> list[bytes]:
        numbers = struct.pack(">2f", event.time, event.confidence)
        messages = [
            message(f"{self._prefix}/synface/{kind}", label, 0.0, 0.0)[:-8] + numbers
            for kind, label in (("phone", event.phone), ("viseme", event.viseme))
            if self._form.events
        ]
        if self._articulation:
            messages[:0] = [
                message(f"{self._prefix}/synface/articulation", group, value, 0.0, 0.0)[:-8]
                + struct.pack(">2f", event.time, posterior)
                for group, values in event.articulation.items()
                for value, posterior in values.items()
            ]
        return [_bundle(when, messages)] if messages and self._form.bundle else messages


@lru_cache(maxsize=8192, typed=True)
def message(address: str, *values: str | float) -> bytes:
    builder = OscMessageBuilder(address)
    for value in values:
        builder.add_arg(value)
    return builder.build().dgram


def _sized(part: bytes) -> bytes:
    return len(part).to_bytes(4, "big") + part


def _bundle(when: float, messages: Sequence[bytes], start: bytes = b"") -> bytes:
    return b"".join([b"#bundle\0", osc_types.write_date(when), start, *map(_sized, messages)])
