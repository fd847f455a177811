"""All of a server's sessions: who is let in, and when each is polled."""

import asyncio
import logging
import math
import os
import time
from collections.abc import Callable

from synface.live.load import Load
from synface.live.pacing import clock
from synface.live.session import Flow, Session, poll_sessions
from synface.server.limits import HANDSHAKE_SECONDS, Limits
from synface.server.metrics import Metrics

log = logging.getLogger("synface")
_COMPLAINT_EVERY = 10.0
_HOUSEKEEPING = 0.1  # seconds. Windows, too, sees Ctrl-C only when the loop wakes.
# Seconds between ticks, for each session and at most. Work in batches costs a third as much.
_TICK_A_SESSION, _LONGEST_TICK = 0.0001, 0.008
_MOST_PENDING = 100 if os.name == "nt" else math.inf  # Windows can watch only 512 sockets


class SessionPool:
    def __init__(self, limits: Limits) -> None:
        self.limits, self.load = limits, Load()
        self.metrics = Metrics(lambda: len(self.sessions), self.load)
        self.sessions: dict[Session, Callable[[str], object]] = {}  # each with its way to end
        self.sources: list[Callable[[float], float]] = []  # feed what is due, and say when next
        self._complaints: dict[str, float] = {}
        self._pending: dict[asyncio.BaseTransport, asyncio.TimerHandle] = {}
        self._due, self._woken = math.inf, asyncio.Event()

    def admits(self, host: str) -> bool:
        if not (allowed := self.limits.allows(host)):
            self.refuse("not_allowed", f"ignored {host}, which is not in --allow")
        return allowed

    def has_room(self) -> bool:
        """If not, the call that asked is counted as refused."""
        if len(self.sessions) >= self.limits.calls:
            self.refuse(
                "full", f"refused a call: {self.limits.calls} are in progress (--max-calls)"
            )
        elif self.load.is_full(clock()):
            self.refuse("busy", "refused a call: the core is overloaded")
        else:
            return True
        return False

    def refuse(self, reason: str, complaint: str = "") -> None:
        """Count something that was not taken."""
        self.metrics.dropped[reason] += 1
        if complaint:
            self.complain(reason, complaint)

    def complain(self, reason: str, complaint: str) -> None:
        """A flood cannot fill the log."""
        if clock() >= self._complaints.get(reason, 0):
            self._complaints[reason] = clock() + _COMPLAINT_EVERY
            log.warning("%s", complaint)

    def connect(self, transport: asyncio.BaseTransport) -> bool:
        """A connection has a few seconds until `settle`. When too many wait, the oldest goes."""
        peer = transport.get_extra_info("peername")
        if not peer or not self.admits(peer[0]):
            transport.close()
            return False
        if len(self._pending) >= min(2 * self.limits.calls, _MOST_PENDING):
            self._expel(next(iter(self._pending)))
        patience = min(HANDSHAKE_SECONDS, self.limits.idle_seconds)
        loop = asyncio.get_running_loop()
        self._pending[transport] = loop.call_later(patience, self._expel, transport)
        return True

    def settle(self, transport: asyncio.BaseTransport) -> None:
        if timer := self._pending.pop(transport, None):
            timer.cancel()

    def add(self, session: Session, end: Callable[[str], object]) -> None:
        """`end` takes a reason, and must remove the session from `sessions`."""
        self.sessions[session] = end
        self.metrics.calls += 1

    def wake(self, due: float = -math.inf) -> None:
        """Have a tick no later than `due`."""
        if due < self._due:
            self._due = due
            self._woken.set()

    def tick(self, now: float) -> float:
        """Poll all that are due in one batch, and say when the next is."""
        due = min((feed(now) for feed in self.sources), default=math.inf)
        failed = poll_sessions(
            [session for session in self.sessions if session.next_due <= now], now
        )
        for session, error in failed.items():
            self.refuse("error", f"internal error {error!r}")
            if end := self.sessions.get(session):
                end("internal error")
        self.metrics.count_handled(clock())
        return min([due, *(session.next_due for session in self.sessions)])

    def keep_house(self, now: float) -> None:
        if self.load.judge(self.by_priority(), now):
            count = len(self.sessions)
            is_shedding = any(session.flow is Flow.SHED for session in self.sessions)
            result = f"only {self.load.capacity} of {count} calls get lips"
            self.complain("overload", f"overloaded: {result if is_shedding else 'lips are late'}")

    def by_priority(self) -> list[Session]:
        return list(self.sessions)

    async def run(self) -> None:
        """Until cancelled; then every session is ended."""
        loop, checked = asyncio.get_running_loop(), -math.inf
        try:
            while True:
                if (now := clock()) >= checked + _HOUSEKEEPING:
                    self.keep_house(checked := now)
                self._due = min(self.tick(now), checked + _HOUSEKEEPING)
                self._woken.clear()
                spare = now + min(_TICK_A_SESSION * len(self.sessions), _LONGEST_TICK) - clock()
                if spare > 0.001 and self._due > -math.inf:
                    time.sleep(spare)  # the loop would wake for each packet
                timer = loop.call_later(max(self._due - clock(), 0), self._woken.set)
                await self._woken.wait()
                timer.cancel()
        finally:
            for end in reversed(list(self.sessions.values())):
                end("the server stopped")
            for transport in list(self._pending):
                self._expel(transport)

    def _expel(self, transport: asyncio.BaseTransport) -> None:
        self.settle(transport)
        transport.close()
