"""Admits a server's connections, and polls all of its sessions together on one event loop."""

import asyncio
import logging
import os
import time
from collections.abc import Callable

from synface.live.load import Load
from synface.live.pacing import AT_ONCE, NEVER, clock
from synface.live.session import Flow, Session, poll_sessions
from synface.server.limits import Limits
from synface.server.metrics import Metrics

log = logging.getLogger("synface")
_HANDSHAKE_SECONDS = 5.0  # in which a new connection must start a call
_MIN_HANDSHAKES = 8  # a browser opens six connections to load the scripts
_MAX_HANDSHAKES_ON_WINDOWS = 100  # it can watch only 512 sockets
_WARNING_INTERVAL_SECONDS = 10.0  # for each reason, so that a flood cannot fill the log
_HOUSEKEEPING_SECONDS = 0.1  # short, also because Windows sees Ctrl-C only when the loop wakes
# Ticks are spaced out as sessions are added, because work in batches costs a third as much.
_TICK_SECONDS_PER_SESSION = 0.0001
_MAX_TICK_SECONDS = 0.008
_MIN_SLEEP_SECONDS = 0.001


class SessionPool:
    """All sessions of one server. Use it only from the event loop that awaits `run`.

    Attributes:
        limits: What the server accepts.
        load: Its estimate of overload.
        metrics: Its counters.
        sessions: Each session, oldest first, with the callback that ends it.
        feeders: Each is called with the time before every poll. It feeds its sessions the audio
            that is due, and returns when more will be.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.load = Load()
        self.metrics = Metrics(lambda: len(self.sessions), self.load)
        self.sessions: dict[Session, Callable[[str], object]] = {}
        self.feeders: list[Callable[[float], float]] = []
        self._next_warning_at: dict[str, float] = {}  # by reason
        self._handshakes: dict[asyncio.BaseTransport, asyncio.TimerHandle] = {}  # oldest first
        self._max_handshakes = max(2 * limits.calls, _MIN_HANDSHAKES)
        if os.name == "nt":
            self._max_handshakes = min(self._max_handshakes, _MAX_HANDSHAKES_ON_WINDOWS)
        self._next_tick_at = NEVER
        self._woken = asyncio.Event()

    def admits(self, host: str) -> bool:
        """Return whether a numeric address may send, and count a refusal if it may not."""
        if self.limits.allows(host):
            return True
        self.refuse("not_allowed", f"ignored {host}, which is not in --allow")
        return False

    def has_room(self) -> bool:
        """Return whether another call may start, and count a refusal if it may not."""
        max_calls = self.limits.calls
        if len(self.sessions) >= max_calls:
            self.refuse("full", f"refused a call: {max_calls} are in progress (--max-calls)")
            return False
        if self.load.is_full(clock()):
            self.refuse("busy", "refused a call: the core is overloaded")
            return False
        return True

    def refuse(self, reason: str, message: str) -> None:
        """Count something that was dropped, under this label in the metrics, and warn of it."""
        self.metrics.dropped[reason] += 1
        self.warn(reason, message)

    def warn(self, reason: str, message: str) -> None:
        """Log a warning, unless one was logged for the same reason a moment ago."""
        now = clock()
        if now >= self._next_warning_at.get(reason, AT_ONCE):
            self._next_warning_at[reason] = now + _WARNING_INTERVAL_SECONDS
            log.warning("%s", message)

    def begin_handshake(self, transport: asyncio.BaseTransport) -> None:
        """Give a new connection a few seconds to reach `end_handshake`, or else close it.

        One from an address that is not allowed is closed at once. If too many are waiting, the
        oldest is closed.
        """
        peer = transport.get_extra_info("peername")
        if not peer or not self.admits(peer[0]):
            transport.close()
            return
        if len(self._handshakes) >= self._max_handshakes:
            self._abort_handshake(next(iter(self._handshakes)))
        timeout = min(_HANDSHAKE_SECONDS, self.limits.idle_seconds)
        loop = asyncio.get_running_loop()
        self._handshakes[transport] = loop.call_later(timeout, self._abort_handshake, transport)

    def end_handshake(self, transport: asyncio.BaseTransport) -> None:
        """Cancel a connection's timeout, now that it has introduced itself."""
        if timer := self._handshakes.pop(transport, None):
            timer.cancel()

    def add(self, session: Session, end: Callable[[str], object]) -> None:
        """Start polling a session. `end` is given a reason to end it, and must call `remove`."""
        self.sessions[session] = end
        self.metrics.calls += 1

    def remove(self, session: Session) -> None:
        """Stop polling a session, if that has not been done. It is not closed."""
        self.sessions.pop(session, None)

    def wake(self, due: float = AT_ONCE) -> None:
        """Ask for a tick no later than `due`, on the clock."""
        if due < self._next_tick_at:
            self._next_tick_at = due
            self._woken.set()

    def tick(self, now: float) -> float:
        """Poll all sessions that are due in one batch, and return when to tick next."""
        next_feed_at = min((feed(now) for feed in self.feeders), default=NEVER)
        due_sessions = [session for session in self.sessions if session.next_due <= now]
        for session, error in poll_sessions(due_sessions, now).items():
            self.refuse("error", f"internal error {error!r}")
            if end := self.sessions.get(session):
                end("internal error")
        self.metrics.record_delays(clock())
        return min([next_feed_at, *(session.next_due for session in self.sessions)])

    def housekeep(self, now: float) -> None:
        """Do the periodic checks. Here that is for overload, and a subclass may add more."""
        if not self.load.update(self.by_priority(), now):
            return
        if any(session.flow is Flow.SHED for session in self.sessions):
            result = f"only {self.load.capacity} of {len(self.sessions)} calls get lips"
        else:
            result = "lips are late"
        self.warn("overload", f"overloaded: {result}")

    def by_priority(self) -> list[Session]:
        """Return the sessions, with those that are to be shed first at the end."""
        return list(self.sessions)

    async def run(self) -> None:
        """Tick whenever something is due. When cancelled, end every session."""
        loop = asyncio.get_running_loop()
        next_housekeeping_at = AT_ONCE
        try:
            while True:
                now = clock()
                if now >= next_housekeeping_at:
                    self.housekeep(now)
                    next_housekeeping_at = now + _HOUSEKEEPING_SECONDS
                self._next_tick_at = min(self.tick(now), next_housekeeping_at)
                self._woken.clear()
                interval = min(_TICK_SECONDS_PER_SESSION * len(self.sessions), _MAX_TICK_SECONDS)
                spare = now + interval - clock()
                if spare > _MIN_SLEEP_SECONDS and self._next_tick_at != AT_ONCE:
                    time.sleep(spare)  # blocking on purpose: the loop would wake for every packet
                timer = loop.call_later(max(self._next_tick_at - clock(), 0), self._woken.set)
                await self._woken.wait()
                timer.cancel()
        finally:
            for end in reversed(list(self.sessions.values())):
                end("the server stopped")
            for transport in list(self._handshakes):
                self._abort_handshake(transport)

    def _abort_handshake(self, transport: asyncio.BaseTransport) -> None:
        self.end_handshake(transport)
        transport.close()
