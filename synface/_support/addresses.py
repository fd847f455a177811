"""HOST:PORT as people type it."""

import ipaddress
import re
import socket
from typing import Any

from synface.errors import SynfaceError

LOOPBACK = "127.0.0.1"
_FORM = re.compile(
    r"(?:(?:osc\.udp|udp|ws)://)?(?:\[(?P<six>[^\]]+)\]|(?P<host>[^:/\s]*))(?::(?P<port>\d+))?/?"
)


def parse_address(text: str, default_port: int, lowest_port: int = 1) -> tuple[str, int]:
    """Read HOST:PORT, [IPv6]:PORT, HOST or PORT. The host is loopback unless given."""
    text = text.strip()
    match = _FORM.fullmatch(f":{text}" if text.isdecimal() else text)
    if not text or not match:
        raise SynfaceError(f"{text!r} is not an address; write it like 127.0.0.1:{default_port}")
    port = int(match["port"][:9] if match["port"] else default_port)
    if not lowest_port <= port <= 65535:
        raise SynfaceError(f"the port in {text!r} must be from {lowest_port} to 65535")
    return match["six"] or match["host"] or LOOPBACK, port


def resolve(host: str, port: int) -> tuple[socket.AddressFamily, Any]:
    """Look a host up once. IPv4 goes first: most OSC programs listen on nothing else."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise SynfaceError(f"cannot find the host {host!r}") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address


def show_address(address: Any) -> str:
    return f"[{address[0]}]:{address[1]}" if ":" in address[0] else f"{address[0]}:{address[1]}"


def is_loopback(host: str) -> bool:
    """Of a numeric address."""
    return ipaddress.ip_address(host.partition("%")[0].removeprefix("::ffff:")).is_loopback


def is_local(host: str) -> bool:
    """Whether a numeric address is one of this machine's own."""
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as s:
        try:
            s.bind((host, 0))
        except OSError:
            return False
    return True
