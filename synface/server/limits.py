"""What a server accepts. See docs/telephony.md."""

import ipaddress
import re
from dataclasses import dataclass

Subnet = ipaddress.IPv4Network | ipaddress.IPv6Network
HANDSHAKE_SECONDS = 5.0
_BURST = 10.0  # seconds of audio that may come at once, as after a stall in the network
_LEAST_COST = 0.005  # seconds that any message counts for, so that tiny ones cannot flood


@dataclass(frozen=True)
class Limits:
    calls: int = 75  # that one core of the benchmarks' machine keeps on time
    idle_seconds: float = 30.0
    speed: float = 4.0  # times real time
    senders: tuple[Subnet, ...] = ()  # none listed: anyone who can reach the port

    def allows(self, host: str) -> bool:
        if not self.senders:
            return True
        address = ipaddress.ip_address(host.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self.senders)


class Allowance:
    """A token bucket of seconds of audio."""

    def __init__(self, speed: float, now: float, burst: float = _BURST) -> None:
        self._speed, self._burst, self._left, self._then = speed, burst, burst, now

    def spend(self, seconds: float, now: float) -> float:
        """Returns the seconds until the sender is within its rate again; 0 if it is."""
        left = self._left + (now - self._then) * self._speed
        left = self._left = (left if left < self._burst else self._burst) - max(
            seconds, _LEAST_COST
        )
        self._then = now
        return 0.0 if left >= 0 else -left / self._speed

    def refund(self, seconds: float) -> None:
        self._left += max(seconds, _LEAST_COST)


def safe_id(text: str) -> str:
    """A caller's own words, reduced to what is harmless in an OSC address, a log and a page."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", text[:64]) or "call"
