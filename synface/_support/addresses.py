"""Parses, resolves and classifies the network addresses that users type."""

import ipaddress
import re
import socket
from typing import Any

from synface.errors import SynfaceError

LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(
    r"(?:(?:osc\.udp|udp|ws)://)?"
    r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^:/\s]*))"
    r"(?::(?P<port>\d+))?/?"
)
_MAX_PORT = 65535
_MAX_PORT_DIGITS = 9  # that are read; `int` refuses a string of thousands


def parse_address(text: str, default_port: int, lowest_port: int = 1) -> tuple[str, int]:
    """Parse HOST:PORT, [IPv6]:PORT, HOST or PORT, and return the host and the port.

    Args:
        text: The address, which may start with `osc.udp://`, `udp://` or `ws://`. If it names no
            host, the host is loopback.
        default_port: Is used if `text` names no port.
        lowest_port: The lowest to accept. A listener may allow 0, which means any free port.

    Raises:
        SynfaceError: The text is not an address, or the port is out of range.
    """
    text = text.strip()
    match = _ADDRESS.fullmatch(f":{text}" if text.isdecimal() else text)
    if not text or not match:
        raise SynfaceError(f"{text!r} is not an address; write it like 127.0.0.1:{default_port}")
    port = int(match["port"][:_MAX_PORT_DIGITS] if match["port"] else default_port)
    if not lowest_port <= port <= _MAX_PORT:
        raise SynfaceError(f"the port in {text!r} must be from {lowest_port} to {_MAX_PORT}")
    return match["ipv6"] or match["host"] or LOOPBACK, port


def resolve(host: str, port: int) -> tuple[socket.AddressFamily, Any]:
    """Look up a host, and return its address family and its socket address.

    IPv4 is preferred, because most OSC programs listen on nothing else.

    Raises:
        SynfaceError: The host cannot be found.
    """
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise SynfaceError(f"cannot find the host {host!r}") from None
    ipv4 = [entry for entry in found if entry[0] == socket.AF_INET]
    family, *_, address = (ipv4 or found)[0]
    return family, address


def format_address(address: Any) -> str:
    """Format a socket address as HOST:PORT, or as [HOST]:PORT for IPv6."""
    host = address[0]
    port = address[1]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    """Return whether a numeric address is loopback. It may be IPv4-mapped, or have a `%zone`."""
    plain = host.partition("%")[0].removeprefix("::ffff:")
    return ipaddress.ip_address(plain).is_loopback


def is_local(host: str) -> bool:
    """Return whether a numeric address belongs to this machine, by trying to bind to it."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((host, 0))
        except OSError:
            return False
    return True
