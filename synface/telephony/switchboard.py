"""All of a server's calls: who is let in, which addresses each uses, and when each ends."""

import asyncio
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from synface._support.addresses import show_address
from synface.api.pipeline import Pipeline
from synface.lips.tracker import track_together
from synface.runtime.outlet import Outlet
from synface.runtime.outputs import OutputOptions, Outputs, open_outputs, require_live
from synface.runtime.pacing import clock
from synface.sinks.osc import message
from synface.telephony.gate import CTRL_C_POLL, Gate
from synface.telephony.limits import Limits, safe_id
from synface.telephony.line import REST_AFTER, Line
from synface.telephony.load import Load

log = logging.getLogger("synface")
TICK = 0.002
_HOUSEKEEPING = 0.1
_LEAD_PATIENCE = 0.6  # seconds without audio after which a call that has some takes the lead
_MOST_DETAILS, _LONGEST_DETAIL = 32, 500


class Switchboard(Gate):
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
        super().__init__(limits)
        self.load = Load(clock())
        self.lines: dict[str, Line] = {}
        self.outputs = outputs
        self._follow, self._tag_calls = follow.lower(), tag_calls
        self._plain, self._announce = (
            outputs.encoder(),
            outputs.animator.rig.osc.events or tag_calls,
        )
        self._lead: Line | None = None
        self._untagged: Line | None = None  # a call that has been alone so far
        self._busy = asyncio.Event()

    def has_room(self) -> bool:
        """If not, the call that asked is counted as refused."""
        if len(self.lines) >= self.limits.calls:
            self.refuse(
                "full", f"refused a call: {self.limits.calls} are in progress (--max-calls)"
            )
        elif self.load.is_full(clock()):
            self.refuse("busy", "refused a call: the core is overloaded")
        else:
            return True
        return False

    def open(self, name: str, peer: Any, details: Mapping[str, str] | None = None) -> Line | None:
        """A new call from the address `peer`, or None if there is no room."""
        if not self.has_room():
            return None
        base = name = safe_id(name)
        for number in range(2, len(self.lines) + 2):
            name = f"{base}-{number}" if name in self.lines else name
        outlet = Outlet(self.outputs, [], lead=False)
        line = self.lines[name] = Line(name, outlet, self.metrics, self.limits.speed)
        outlet.name = name
        self._tell(line, "start")
        self._describe(line, peer, details or {})
        self._route(line)
        self.metrics.calls.inc()
        self.metrics.active.inc()
        self._busy.set()
        log.info("call %s started from %s", name, line.details["source"])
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

    async def run(self) -> None:
        """Drive every call's timers until cancelled, then leave them all at rest."""
        checked = now = 0.0
        try:
            while True:
                if not self.lines:
                    self._busy.clear()
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._busy.wait(), CTRL_C_POLL)
                    self.load = Load(clock())
                await asyncio.sleep(now + TICK - clock())  # not at all, if the last took so long
                self.tick(now := clock())
                is_overloaded = self.load.tick(now, len(self.lines))
                if is_overloaded or now > checked + _HOUSEKEEPING:
                    checked = now
                    self._keep_house(now, is_overloaded)
        finally:
            for line in reversed(list(self.lines.values())):
                self.end(line, "the server stopped")

    def _keep_house(self, now: float, is_overloaded: bool) -> None:
        if is_overloaded:
            self.complain(
                "overload",
                f"overloaded: only {self.load.capacity} of {len(self.lines)} calls get lips",
            )
        lines = sorted(self.lines.values(), key=lambda line: line is not self._lead)
        for number, line in enumerate(lines):
            line.is_shed = number >= self.load.capacity
            if line.last_message < now - self.limits.idle_seconds - self.load.is_full(now):
                self.end(line, "idle")
        if (lead := self._lead) and lead.sounds_until < now - _LEAD_PATIENCE:
            heir = next(
                (line for line in self._wanted() if line.sounds_until > now - REST_AFTER), None
            )
            if heir:
                lead.outlet.rest()
                lead.outlet.lead = False
                lead.outlet.encoders = [e for e in lead.outlet.encoders if e is not self._plain]
                self._crown(heir)

    def tick(self, now: float) -> None:
        """Recognise all calls' audio in one batch. One call's trouble must not end the others."""
        sounding: list[Line] = []
        pushes = []
        for line in [line for line in self.lines.values() if line.wake <= now]:
            try:
                if (samples := line.collect(now)) is not None:
                    sounding.append(line)
                    pushes.append((line.lips, samples))
                else:
                    line.show(None)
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
                other.outlet.encoders.append(self.outputs.encoder(f"/call/{other.name}"))
            self._untagged = line if alone else None
        self._choose_lead()

    def _choose_lead(self) -> None:
        if self._lead is None and (lead := next(self._wanted(), None)):
            self._crown(lead)

    def _wanted(self) -> Iterator[Line]:
        """The calls that may lead, oldest first."""
        if ":" not in self._follow and "=" not in self._follow:
            part = self._follow and safe_id(self._follow)
            return (line for line in self.lines.values() if part in line.name.lower())
        return (
            line
            for line in self.lines.values()
            if any(f"{k}={v}".lower().endswith(self._follow) for k, v in line.details.items())
        )

    def _crown(self, lead: Line) -> None:
        self._lead, lead.outlet.lead = lead, True
        if not self._tag_calls:
            lead.outlet.encoders.append(self._plain)
            self._tell(lead, "lead")

    def _describe(self, line: Line, peer: Any, details: Mapping[str, str]) -> None:
        def clean(text: str) -> str:
            return "".join(filter(str.isprintable, text[:_LONGEST_DETAIL]))

        line.details = {clean(k): clean(v) for k, v in list(details.items())[:_MOST_DETAILS]}
        line.details["source"] = show_address(peer) if peer else "unknown"
        for pair in line.details.items() if self._announce else ():
            self.outputs.osc.send([message("/synface/call-detail", line.name, *pair)])

    def _tell(self, line: Line, what: str) -> None:
        if self._announce:
            self.outputs.osc.send([message("/synface/call", line.name, what)])


@contextmanager
def open_switchboard(
    pipeline: Pipeline, limits: Limits, options: OutputOptions, follow: str, tag_calls: bool
) -> Iterator[Switchboard]:
    require_live(pipeline)
    with open_outputs(replace(options, admits=limits.allows), pipeline) as outputs:
        yield Switchboard(outputs, limits, follow, tag_calls)
