"""Limits who may send to a server, how fast, and under what id. See docs/telephony.md."""

import ipaddress
import re
from dataclasses import dataclass

Subnet = ipaddress.IPv4Network | ipaddress.IPv6Network
_BURST_SECONDS = 10.0  # of audio that may come at once, as after a stall in the network
_MIN_COST_SECONDS = 0.005  # that any message counts as, so that tiny ones cannot flood a server
_MAX_ID_CHARACTERS = 64


@dataclass(frozen=True)
class Limits:
    """A server's limits.

    Attributes:
        calls: The most at once. The default is what one core of the benchmarks' machine serves.
        idle_seconds: A call ends after this long with no message.
        speed: The fastest that a call may send audio, in times real time.
        senders: The networks that may connect. If there are none, anyone may.
    """

    calls: int = 75
    idle_seconds: float = 30.0
    speed: float = 4.0
    senders: tuple[Subnet, ...] = ()

    def allows(self, host: str) -> bool:
        """Return whether a numeric IPv4 or IPv6 address may connect."""
        if not self.senders:
            return True
        address = ipaddress.ip_address(host.partition("%")[0])  # without an IPv6 zone
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self.senders)


class TokenBucket:
    """Limits a sender's rate. Its tokens are seconds of audio, and it starts full.

    Args:
        speed: The tokens that it gains each second.
        now: The time, in seconds.
        burst: The most tokens that it holds.
    """

    def __init__(self, speed: float, now: float, burst: float = _BURST_SECONDS) -> None:
        self._speed = speed
        self._burst = burst
        self._tokens = burst
        self._updated_at = now

    def spend(self, seconds: float, now: float) -> float:
        """Take tokens, even into debt, and return the seconds until that is repaid, or 0."""
        tokens = self._tokens + (now - self._updated_at) * self._speed
        if tokens > self._burst:
            tokens = self._burst
        tokens -= max(seconds, _MIN_COST_SECONDS)
        self._tokens = tokens
        self._updated_at = now
        return 0.0 if tokens >= 0 else -tokens / self._speed

    def refund(self, seconds: float) -> None:
        """Undo `spend`, for a message that was dropped."""
        self._tokens += max(seconds, _MIN_COST_SECONDS)


def safe_id(text: str) -> str:
    """Return a caller's id, reduced to what is harmless in an OSC address, a log and a page."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", text[:_MAX_ID_CHARACTERS]) or "call"
