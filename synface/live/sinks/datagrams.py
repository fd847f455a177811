"""UDP that never waits, and that knows whether a program on this machine takes it."""

import math
import socket
from collections.abc import Iterable
from typing import Any

from synface._support.addresses import is_loopback
from synface.live.pacing import clock

_REFUSAL_LASTS = 1.0  # seconds


class Datagrams:
    def __init__(self, family: socket.AddressFamily, address: Any) -> None:
        self.address, self.failures = address, 0
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._is_watched, self._has_sent, self._refused = False, False, -math.inf

    def watch(self) -> None:
        """Only a connected socket hears that a port is closed, and only this machine says so."""
        if is_loopback(self.address[0]):
            self._socket.connect(self.address)
            self._is_watched = True

    @property
    def is_taken(self) -> bool | None:
        """None if there is no telling."""
        if not self._is_watched or not self._has_sent:
            return None
        return clock() > self._refused + _REFUSAL_LASTS

    def send(self, datagrams: Iterable[bytes]) -> None:
        for datagram in datagrams:
            try:
                if self._is_watched:
                    self._send_watched(datagram)
                else:
                    self._socket.sendto(datagram, self.address)
            except OSError:  # a full buffer or no route: the next frame replaces this one
                self.failures += 1

    def close(self) -> None:
        self._socket.close()

    def _send_watched(self, datagram: bytes) -> None:
        try:
            self._socket.send(datagram)
            self._socket.recv(1)  # Windows tells of a refusal only here
        except BlockingIOError:
            pass
        except ConnectionError:
            self._refused = clock()
        self._has_sent = True
