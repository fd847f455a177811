"""Sends UDP without blocking, and detects whether a program on this machine is listening."""

import socket
from collections.abc import Iterable
from typing import Any

from synface._support.addresses import is_loopback
from synface.live.pacing import clock

_REFUSAL_SECONDS = 1.0  # for which a port counts as closed after it has refused a datagram


class UdpTarget:
    """A socket that sends to one resolved address.

    Attributes:
        address: The socket address that it sends to.
        failures: How many datagrams could not be sent.
    """

    def __init__(self, family: socket.AddressFamily, address: Any) -> None:
        self.address = address
        self.failures = 0
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._is_connected = False
        self._has_sent = False  # since it was connected
        self._refused_at: float | None = None

    def detect_listener(self) -> None:
        """Make `has_listener` work, if the address is on this machine.

        Only a connected socket learns that a port is closed, and other machines may not say so.
        """
        if is_loopback(self.address[0]):
            self._socket.connect(self.address)
            self._is_connected = True

    @property
    def has_listener(self) -> bool | None:
        """Whether a program is receiving the datagrams, or None if that is unknown."""
        if not self._has_sent:
            return None
        return self._refused_at is None or clock() > self._refused_at + _REFUSAL_SECONDS

    def send(self, datagrams: Iterable[bytes | memoryview]) -> None:
        """Send each datagram. One that fails is only counted."""
        for datagram in datagrams:
            try:
                if self._is_connected:
                    self._send_connected(datagram)
                else:
                    self._socket.sendto(datagram, self.address)
            except OSError:  # a full buffer or no route: the next frame replaces this one
                self.failures += 1

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()

    def _send_connected(self, datagram: bytes | memoryview) -> None:
        try:
            self._socket.send(datagram)
            self._socket.recv(1)  # Windows reports a refusal only here
        except BlockingIOError:
            pass
        except ConnectionError:
            self._refused_at = clock()
        self._has_sent = True
