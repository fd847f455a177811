"""Starts and ends a telephone server's calls, and routes each one's lips to its sinks.

An avatar has one face, so one call is the lead: it gets the plain OSC addresses, the loudspeaker
and the avatar programs. Calls that overlap are also tagged, which is to send them under `/call/ID`.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from synface._support.addresses import format_address
from synface.audio.codecs import Encoding
from synface.live.outlet import compile_pacing
from synface.live.pacing import clock
from synface.live.session import REST_AFTER, Session, require_live
from synface.live.sink import Sink
from synface.live.sinks.osc import OscOutput
from synface.live.sinks.osc_packets import encode_message
from synface.pipeline.pipeline import Pipeline
from synface.server.limits import Limits, TokenBucket, safe_id
from synface.server.pool import SessionPool

log = logging.getLogger("synface")
MULAW_8_KHZ = Encoding("mulaw", 8_000)  # what a call is expected to hold until its audio comes
_LEAD_TIMEOUT_SECONDS = 0.6  # without audio, after which a call that has some takes the lead
_DEAD_SECONDS = 3.0  # without any message, after which even a call that was chosen gives way
_OVERLOAD_GRACE_SECONDS = 1  # added to the idle timeout, since messages may be waiting unread
_MAX_BACKLOG_SECONDS = 10.0  # beyond which a sender over TCP has to wait
_MAX_BACKLOG_WAIT_SECONDS = 0.1  # for each of its messages
_MAX_DETAILS = 32
_MAX_DETAIL_CHARACTERS = 500


@dataclass(eq=False)
class Leg:
    """One direction of a call.

    Attributes:
        name: Its id, which is unique among the calls in progress.
        session: Recognises its audio.
        rate_limit: Limits how fast it may send.
        details: Its `source` address and any custom parameters, which say who is calling.
        last_message_at: On the clock. None once it has hung up, so that it cannot time out.
        has_ended: Whether the switchboard has removed it.
        on_end: Is called then, for the protocol to clean up.
    """

    name: str
    session: Session
    rate_limit: TokenBucket
    details: dict[str, str]
    last_message_at: float | None = field(default_factory=clock)
    has_ended: bool = False
    on_end: Callable[[], object] | None = None

    def idle_seconds(self, now: float) -> float:
        """Return the time since its last message, or 0 if it has hung up."""
        return 0.0 if self.last_message_at is None else now - self.last_message_at

    def has_sound(self, now: float) -> bool:
        """Return whether its audio is arriving, even if that is silence."""
        return self.session.audio_ends_at >= now - _LEAD_TIMEOUT_SECONDS

    def throttle(self, seconds: float) -> float:
        """Count a TCP message of this much audio, and return the seconds for which it must wait."""
        now = self.last_message_at = clock()
        excess = self.session.backlog.seconds - _MAX_BACKLOG_SECONDS
        return max(self.rate_limit.spend(seconds, now), min(excess, _MAX_BACKLOG_WAIT_SECONDS))


@dataclass(frozen=True)
class Routing:
    """Where the calls' lips go.

    Attributes:
        osc: The OSC output that all calls share.
        lead_sinks: Further sinks, for the lead call only.
        page_sink: Makes a sink for the preview page, from a call's id and whether it is the lead.
        follow: Only a call whose id contains this may lead. If it has a "=" or ":", it must
            instead match the end of a call's detail, written as KEY=VALUE.
        tag_calls: Whether every call is sent under `/call/ID`, and none to the plain addresses.
    """

    osc: OscOutput
    lead_sinks: Sequence[Sink] = ()
    page_sink: Callable[[str, bool], Sink] | None = None
    follow: str = ""
    tag_calls: bool = False


class Switchboard(SessionPool):
    """A pool of telephone calls, which the RTP, AudioSocket and Twilio servers open and feed.

    Args:
        pipeline: The model and settings of all calls.
        limits: What the server accepts.
        routing: Where the lips go.

    Raises:
        SynfaceError: The pipeline's latency is unlimited.
    """

    def __init__(self, pipeline: Pipeline, limits: Limits, routing: Routing) -> None:
        super().__init__(limits)
        require_live(pipeline.setup)
        compile_pacing()
        self._legs: dict[str, Leg] = {}  # by name, oldest first
        self._pipeline = pipeline
        self._routing = routing
        # A rig without events is for an avatar program, which should get the lead call alone.
        self._sends_all_calls = pipeline.animator().rig.osc.events or routing.tag_calls
        self._lead: Leg | None = None
        self._lead_sinks: list[Sink] = []
        self._chosen_name: str | None = None  # of the call that a user has asked to lead
        self._untagged: Leg | None = None  # a call that has been alone so far

    def open(
        self, name: str, peer: Any, details: Mapping[str, str] | None = None, advice: str = ""
    ) -> Leg | None:
        """Start a call and return it, or return None if there is no room.

        Args:
            name: Its id, as the caller gave it. It is made safe and unique.
            peer: The caller's socket address.
            details: The caller's custom parameters.
            advice: Is appended to a warning of a wrong audio format, to say how to mend that.
        """
        if not self.has_room():
            return None
        name = self._unique_name(safe_id(name))
        page_sink = self._routing.page_sink
        session = Session(
            self._pipeline,
            MULAW_8_KHZ,
            [page_sink(name, False)] if page_sink else [],
            usage=self.metrics.usage,
            warn=partial(_warn_of_call, name, advice),
            refuse=partial(self._report_wrong_format, name, advice),
        )
        rate_limit = TokenBucket(self.limits.speed, clock())
        leg = Leg(name, session, rate_limit, _safe_details(peer, details or {}))
        self._legs[name] = leg
        self.add(session, partial(self.end, leg))
        self._announce("/synface/call", name, "start")
        for key, value in leg.details.items():
            self._announce("/synface/call-detail", name, key, value)
        self._tag_if_needed(leg)
        self._fill_vacant_lead()
        log.info("call %s started from %s", name, leg.details["source"])
        return leg

    def hang_up(self, leg: Leg, reason: str = "hung up") -> None:
        """End a call once the audio that it has sent has been recognised."""
        leg.last_message_at = None
        leg.session.skip(then=partial(self.end, leg, reason))
        self.wake()

    def end(self, leg: Leg, reason: str) -> None:
        """End a call now with its mouth at rest, and pass the lead on. A second time is ignored."""
        if leg.has_ended:
            return
        leg.has_ended = True
        del self._legs[leg.name]
        self.remove(leg.session)
        self._announce("/synface/call", leg.name, "end")
        try:
            leg.session.close()
        except Exception as error:  # it is at rest all the same
            self.refuse("error", f"internal error {error!r}")
        # Only now, with the face at rest: whoever reads this line may stop the server.
        log.info("call %s ended after %.1f s: %s", leg.name, leg.session.time, reason)
        if leg.on_end:
            leg.on_end()
            leg.on_end = None  # breaks the reference cycle through its connection
        if leg.name == self._chosen_name:
            self._chosen_name = None
        if leg is self._untagged:
            self._untagged = None
        if leg is self._lead:
            self._lead = None
            self._fill_vacant_lead()

    def describe_calls(self) -> list[dict[str, object]]:
        """Return the calls in progress, for the page. Any thread may call this."""
        now = clock()
        return [
            {
                "id": leg.name,
                "source": leg.details["source"],
                "isLead": leg is self._lead,
                "hasSound": leg.has_sound(now),
                "isDead": leg.idle_seconds(now) > _DEAD_SECONDS,
            }
            for leg in list(self._legs.values())
        ]

    def choose_lead(self, name: str) -> None:
        """Make a call the lead, until it ends or is dead. Any thread may call this."""
        self._chosen_name = name

    def by_priority(self) -> list[Session]:
        """Return the lead call's session, and then the others, oldest first."""
        legs = sorted(self._legs.values(), key=lambda leg: leg is not self._lead)
        return [leg.session for leg in legs]

    def housekeep(self, now: float) -> None:
        """Check for overload, end idle calls, and pass the lead on if that is due."""
        super().housekeep(now)
        self._end_idle_calls(now)
        chosen = self._legs.get(self._chosen_name or "")
        if chosen and chosen.idle_seconds(now) <= _DEAD_SECONDS:
            self._make_lead(chosen)
        else:
            self._replace_quiet_lead(now)

    def _unique_name(self, wanted: str) -> str:
        name = wanted
        number = 1
        while name in self._legs:
            number += 1
            name = f"{wanted}-{number}"
        return name

    def _report_wrong_format(self, name: str, advice: str, message: str) -> None:
        """Log the error, but keep the call, since ending it could hang up on the caller."""
        self.metrics.dropped["mislabelled"] += 1
        log.error("error: call %s: %s, so its mouth stays at rest%s", name, message, advice)

    def _end_idle_calls(self, now: float) -> None:
        timeout = self.limits.idle_seconds
        if self.load.is_full(now):
            timeout += _OVERLOAD_GRACE_SECONDS
        for leg in list(self._legs.values()):
            if leg.idle_seconds(now) > timeout and not leg.session.backlog.seconds:
                self.end(leg, "idle")

    def _tag_if_needed(self, new_leg: Leg) -> None:
        """Send a new call under `/call/ID`, and with it any call that was alone until now."""
        routing = self._routing
        if len(self._legs) == 1 and not routing.tag_calls and not routing.follow:
            self._untagged = new_leg
        elif self._sends_all_calls:
            for leg in (self._untagged, new_leg):
                if leg:
                    leg.session.add(routing.osc.streams(f"/call/{leg.name}"))
            self._untagged = None

    def _fill_vacant_lead(self) -> None:
        if self._lead is None and (candidates := list(self._lead_candidates())):
            now = clock()
            self._make_lead(next((leg for leg in candidates if leg.has_sound(now)), candidates[0]))

    def _replace_quiet_lead(self, now: float) -> None:
        lead = self._lead
        if not lead or lead.has_sound(now):
            return
        for leg in self._lead_candidates():
            if leg.session.audio_ends_at > now - REST_AFTER:
                self._make_lead(leg)
                return

    def _lead_candidates(self) -> Iterator[Leg]:
        """Return the calls that may lead, oldest first."""
        follow = self._routing.follow.lower()
        return (leg for leg in self._legs.values() if _matches(leg, follow))

    def _make_lead(self, leg: Leg) -> None:
        if leg is self._lead:
            return
        if self._lead:
            self._lead.session.remove(self._lead_sinks)
        routing = self._routing
        sinks: list[Sink] = []
        if not routing.tag_calls:
            sinks += routing.osc.streams()
            self._announce("/synface/call", leg.name, "lead")
        sinks += routing.lead_sinks
        if routing.page_sink:
            sinks.append(routing.page_sink(leg.name, True))
        self._lead = leg
        self._lead_sinks = sinks
        leg.session.add(sinks)

    def _announce(self, address: str, *values: str) -> None:
        if self._sends_all_calls:
            self._routing.osc.sender.send([encode_message(address, *values)])


def _matches(leg: Leg, follow: str) -> bool:
    """Return whether a call satisfies `Routing.follow`, which is given in lower case."""
    if ":" in follow or "=" in follow:
        return any(f"{key}={value}".lower().endswith(follow) for key, value in leg.details.items())
    return not follow or safe_id(follow) in leg.name.lower()


def _warn_of_call(name: str, advice: str, message: str) -> None:
    log.warning("warning: call %s: %s%s", name, message, advice)


def _safe_details(peer: Any, details: Mapping[str, str]) -> dict[str, str]:
    """Return a caller's parameters, printable and limited in size, with its address added."""

    def clean(text: str) -> str:
        return "".join(filter(str.isprintable, text[:_MAX_DETAIL_CHARACTERS]))

    safe = {clean(key): clean(value) for key, value in list(details.items())[:_MAX_DETAILS]}
    safe["source"] = format_address(peer) if peer else "unknown"
    return safe
