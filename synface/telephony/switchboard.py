"""All of a server's calls: who is let in, which addresses each uses, and when each ends."""

import asyncio
import logging

from synface.lips.tracker import track_together
from synface.runtime.outlet import Outlet
from synface.runtime.outputs import Outputs
from synface.runtime.pacing import clock
from synface.sinks.osc import message
from synface.telephony.limits import Limits, safe_id
from synface.telephony.line import Line
from synface.telephony.metrics import Metrics

log = logging.getLogger("synface")
TICK = 0.002
_HOUSEKEEPING = 0.1
_COMPLAINT_EVERY = 10.0


class Switchboard:
    """The lead call, the oldest whose id contains `follow`, uses the plain addresses.

    Calls that overlap also use `/call/ID/...`. With `tag_calls` every call uses that alone.
    """

    def __init__(
        self,
        outputs: Outputs,
        limits: Limits,
        follow: str = "",
        tag_calls: bool = False,
    ) -> None:
        self.limits, self.metrics = limits, Metrics()
        self.lines: dict[str, Line] = {}
        self._outputs = outputs
        self._follow, self._tag_calls = safe_id(follow).lower() if follow else "", tag_calls
        self._plain, self._announce = (
            outputs.encoder(),
            outputs.animator.rig.osc.events or tag_calls,
        )
        self._lead: Line | None = None
        self._untagged: Line | None = None  # a call that has been alone so far
        self._busy = asyncio.Event()
        self._complaints: dict[str, float] = {}

    def open(self, name: str) -> Line | None:
        """A new call, or None if the server is full."""
        if len(self.lines) >= self.limits.calls:
            self.refuse(
                "full", f"refused a call: {self.limits.calls} are in progress (--max-calls)"
            )
            return None
        base = name = safe_id(name)
        for number in range(2, len(self.lines) + 2):
            name = f"{base}-{number}" if name in self.lines else name
        outlet = Outlet(self._outputs, [], lead=False)
        line = self.lines[name] = Line(name, outlet, self.metrics, self.limits.speed)
        outlet.name = name
        self._tell(line, "start")
        self._route(line)
        self.metrics.calls.inc()
        self.metrics.active.inc()
        self._busy.set()
        log.info("call %s started", name)
        return line

    def end(self, line: Line, why: str) -> None:
        if line.ended:
            return
        del self.lines[line.name]
        self.metrics.active.dec()
        log.info("call %s ended after %.1f s: %s", line.name, line.time, why)
        self._tell(line, "end")
        line.finish()
        if line is self._untagged:
            self._untagged = None
        if line is self._lead:
            self._lead = None
            self._choose_lead()

    def refuse(self, reason: str, complaint: str = "") -> None:
        """Count something that was not taken. A flood cannot fill the log."""
        self.metrics.dropped.labels(reason).inc()
        if complaint and clock() >= self._complaints.get(reason, 0):
            self._complaints[reason] = clock() + _COMPLAINT_EVERY
            log.warning("%s", complaint)

    def admits(self, host: str) -> bool:
        if not (allowed := self.limits.allows(host)):
            self.refuse("not_allowed", f"ignored {host}, which is not in --allow")
        return allowed

    async def run(self) -> None:
        """Drive every call's timers until cancelled, then leave them all at rest."""
        checked = 0.0
        try:
            while True:
                if not self.lines:
                    self._busy.clear()
                    await self._busy.wait()
                await asyncio.sleep(TICK)
                self._tick(now := clock())
                if now - checked > _HOUSEKEEPING:
                    checked, oldest = now, now - self.limits.idle_seconds
                    for line in [
                        line for line in self.lines.values() if line.last_message < oldest
                    ]:
                        self.end(line, "idle")
        finally:
            for line in reversed(list(self.lines.values())):
                self.end(line, "the server stopped")

    def _tick(self, now: float) -> None:
        """Recognise all calls' audio in one batch. One call's trouble must not end the others."""
        sounding: list[Line] = []
        pushes = []
        for line in [line for line in self.lines.values() if line.wake <= now]:
            try:
                if (samples := line.collect(now)) is None:
                    line.show(None)
                else:
                    sounding.append(line)
                    pushes.append((line.lips, samples))
            except Exception as error:
                self._fail(line, error)
        for line, update in zip(sounding, track_together(pushes), strict=True):
            try:
                line.show(update)
            except Exception as error:
                self._fail(line, error)

    def _fail(self, line: Line, error: Exception) -> None:
        self.refuse("error")
        self.end(line, f"internal error {error!r}")

    def _route(self, line: Line) -> None:
        # An avatar program knows one face, so its presets get the lead call and nothing else.
        if self._announce:
            alone = len(self.lines) == 1 and not self._tag_calls and not self._follow
            for other in () if alone else filter(None, (self._untagged, line)):
                other.outlet.encoders.append(self._outputs.encoder(f"/call/{other.name}"))
            self._untagged = line if alone else None
        self._choose_lead()

    def _choose_lead(self) -> None:
        if self._lead is None:
            wanted = (line for line in self.lines.values() if self._follow in line.name.lower())
            if lead := next(wanted, None):
                self._lead, lead.outlet.lead = lead, True
                if not self._tag_calls:
                    lead.outlet.encoders.append(self._plain)
                    self._tell(lead, "lead")

    def _tell(self, line: Line, what: str) -> None:
        if self._announce:
            self._outputs.osc.send([message("/synface/call", line.name, what)])
