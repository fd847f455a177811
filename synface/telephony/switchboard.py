"""A server's calls: which sinks each has, which leads, and when each ends."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from synface._support.addresses import show_address
from synface.audio.codecs import Encoding
from synface.live.pacing import clock
from synface.live.session import REST_AFTER, Session, require_live
from synface.live.sink import Sink
from synface.live.sinks.osc import OscOutput, message
from synface.pipeline.pipeline import Pipeline
from synface.server.limits import Allowance, Limits, safe_id
from synface.server.pool import SessionPool

log = logging.getLogger("synface")
USUAL = Encoding("mulaw", 8_000)
_LEAD_PATIENCE = 0.6  # seconds without audio after which a call that has some takes the lead
_MOST_DETAILS, _LONGEST_DETAIL = 32, 500
_MOST_BACKLOG = 10.0  # seconds, beyond which a sender over TCP has to wait


@dataclass(eq=False)
class Leg:
    """One direction of a call."""

    name: str
    session: Session
    allowance: Allowance
    details: dict[str, str]  # which call this is
    last_message: float = field(default_factory=clock)
    ended: bool = False
    on_end: Callable[[], object] = bool

    def spend(self, seconds: float) -> float:
        """Note a message over TCP, and return how long it has to wait: it is never dropped."""
        self.last_message = now = clock()
        excess = self.session.backlog.seconds - _MOST_BACKLOG
        return max(self.allowance.spend(seconds, now), min(excess, 0.1))


@dataclass(frozen=True)
class Routing:
    """The lead call, the oldest whose id contains `follow`, uses the plain addresses.

    Calls that overlap also use `/call/ID/...`. With `tag_calls` every call uses that alone.
    """

    osc: OscOutput
    lead_sinks: Sequence[Sink] = ()  # beside those addresses
    page_sink: Callable[[str, bool], Sink] | None = None  # by a call's id, and whether it leads
    follow: str = ""
    tag_calls: bool = False


class Switchboard(SessionPool):
    def __init__(self, pipeline: Pipeline, limits: Limits, routing: Routing) -> None:
        super().__init__(limits)
        require_live(pipeline.setup)
        self.legs: dict[str, Leg] = {}
        self._pipeline, self._routing = pipeline, routing
        # An avatar program knows one face, so its presets get the lead call and nothing else.
        self._announces = pipeline.animator().rig.osc.events or routing.tag_calls
        self._lead: Leg | None = None
        self._lead_sinks: list[Sink] = []
        self._untagged: Leg | None = None  # a call that has been alone so far

    def open(
        self, name: str, peer: Any, details: Mapping[str, str] | None = None, advice: str = ""
    ) -> Leg | None:
        """A new call from the address `peer`, or None if there is no room.

        `advice` says how to mend a wrong format.
        """
        if not self.has_room():
            return None
        base = name = safe_id(name)
        for number in range(2, len(self.legs) + 2):
            name = f"{base}-{number}" if name in self.legs else name
        page = self._routing.page_sink
        sinks = [page(name, False)] if page else []
        warn = partial(_warn_of_call, name, advice)
        refuse = partial(self._refuse_format, name, advice)
        usage = self.metrics.usage
        session = Session(self._pipeline, USUAL, sinks, usage=usage, warn=warn, refuse=refuse)
        allowance = Allowance(self.limits.speed, clock())
        leg = self.legs[name] = Leg(name, session, allowance, _described(peer, details or {}))
        self.add(session, lambda why: self.end(leg, why))
        self._announce("/synface/call", name, "start")
        for pair in leg.details.items():
            self._announce("/synface/call-detail", name, *pair)
        self._tag(leg)
        self._choose_lead()
        log.info("call %s started from %s", name, leg.details["source"])
        return leg

    def hang_up(self, leg: Leg, why: str = "hung up") -> None:
        """End it after the audio that it has sent."""
        leg.last_message = math.inf
        leg.session.skip(then=lambda: self.end(leg, why))
        self.wake()

    def end(self, leg: Leg, why: str) -> None:
        if leg.ended:
            return
        leg.ended = True
        del self.legs[leg.name], self.sessions[leg.session]
        self._announce("/synface/call", leg.name, "end")
        try:
            leg.session.close()
        except Exception as error:  # it is at rest all the same
            self.refuse("error", f"internal error {error!r}")
        # Only now, with the face at rest: whoever reads this line may stop the server.
        log.info("call %s ended after %.1f s: %s", leg.name, leg.session.time, why)
        on_end, leg.on_end = leg.on_end, bool
        on_end()
        if leg is self._untagged:
            self._untagged = None
        if leg is self._lead:
            self._lead = None
            self._choose_lead()

    def describe_calls(self) -> list[dict[str, object]]:
        """For any thread."""
        return [
            {"id": leg.name, "source": leg.details["source"], "isLead": leg is self._lead}
            for leg in list(self.legs.values())
        ]

    def by_priority(self) -> list[Session]:
        return [
            leg.session for leg in sorted(self.legs.values(), key=lambda x: x is not self._lead)
        ]

    def keep_house(self, now: float) -> None:
        super().keep_house(now)
        patience = self.limits.idle_seconds + (1 if self.load.is_full(now) else 0)
        for leg in [leg for leg in self.legs.values() if leg.last_message < now - patience]:
            if not leg.session.backlog.seconds:
                self.end(leg, "idle")
        if (lead := self._lead) and lead.session.audio_ends_at < now - _LEAD_PATIENCE:
            sounding = (x for x in self._wanted() if x.session.audio_ends_at > now - REST_AFTER)
            if heir := next(sounding, None):
                lead.session.remove(self._lead_sinks)
                self._crown(heir)

    def _refuse_format(self, name: str, advice: str, complaint: str) -> None:
        """The call stays open, since closing it could hang up on the caller."""
        self.metrics.dropped["mislabelled"] += 1
        log.error("error: call %s: %s, so its mouth stays at rest%s", name, complaint, advice)

    def _tag(self, leg: Leg) -> None:
        routing = self._routing
        if len(self.legs) == 1 and not routing.tag_calls and not routing.follow:
            self._untagged = leg
        elif self._announces:
            for other in filter(None, (self._untagged, leg)):
                other.session.add(routing.osc.streams(f"/call/{other.name}"))
            self._untagged = None

    def _choose_lead(self) -> None:
        if self._lead is None and (lead := next(self._wanted(), None)):
            self._crown(lead)

    def _wanted(self) -> Iterator[Leg]:
        """The calls that may lead, oldest first."""
        follow = self._routing.follow.lower()
        if ":" not in follow and "=" not in follow:
            part = follow and safe_id(follow)
            return (leg for leg in self.legs.values() if part in leg.name.lower())
        return (
            leg
            for leg in self.legs.values()
            if any(f"{k}={v}".lower().endswith(follow) for k, v in leg.details.items())
        )

    def _crown(self, lead: Leg) -> None:
        routing = self._routing
        self._lead, self._lead_sinks = lead, list(routing.lead_sinks)
        if routing.page_sink:
            self._lead_sinks.append(routing.page_sink(lead.name, True))
        if not routing.tag_calls:
            self._lead_sinks[:0] = routing.osc.streams()
            self._announce("/synface/call", lead.name, "lead")
        lead.session.add(self._lead_sinks)

    def _announce(self, address: str, *values: str) -> None:
        if self._announces:
            self._routing.osc.sender.send([message(address, *values)])


def _warn_of_call(name: str, advice: str, message: str) -> None:
    log.warning("warning: call %s: %s%s", name, message, advice)


def _described(peer: Any, details: Mapping[str, str]) -> dict[str, str]:
    def clean(text: str) -> str:
        return "".join(filter(str.isprintable, text[:_LONGEST_DETAIL]))

    given = {clean(k): clean(v) for k, v in list(details.items())[:_MOST_DETAILS]}
    return given | {"source": show_address(peer) if peer else "unknown"}
