"""A call inside a server: its recogniser, its way out and its timers."""

import math
from collections.abc import Callable

from synface.lips.stream import Update
from synface.sinks.outputs import Channel, clock
from synface.telephony.call import Call
from synface.telephony.codecs import Encoding
from synface.telephony.limits import Allowance
from synface.telephony.metrics import Metrics

REST_AFTER = 0.3  # seconds by which audio is overdue before the mouth rests


class Line:
    def __init__(
        self, name: str, call: Call, channel: Channel, metrics: Metrics, speed: float
    ) -> None:
        self.allowance = Allowance(speed, clock())  # gaps and changes of codec are work too
        self.name, self.channel, self._call, self._metrics = name, channel, call, metrics
        self.last_message = clock()
        self.wake = math.inf  # `tick` has nothing to do before this
        self.ended = False
        self.on_end: Callable[[], object] = lambda: None
        self.source: Callable[[float], float] | None = None  # feeds what is due; says when next
        self._rest_at = math.inf
        call._tap = lambda samples, rate, end: channel.hear(samples, rate, end, clock())

    @property
    def time(self) -> float:
        return self._call._time

    def feed(self, payload: bytes, encoding: Encoding, due: float) -> None:
        if self.ended:
            return
        call, seconds = self._call, len(payload) / encoding.bytes_a_second
        if encoding != call._decoder.encoding:
            self.allowance.spend(REST_AFTER)
            self._show(call._recode(encoding))
        self._rest_at = clock() + seconds + REST_AFTER
        self._show(call.feed(payload))
        self._metrics.audio.inc(seconds)
        self._metrics.handling.observe(clock() - due)

    def gap(self, seconds: float) -> None:
        if not self.ended:
            self.allowance.spend(min(seconds, REST_AFTER))
            short = seconds <= REST_AFTER and self._rest_at < math.inf
            self._show(self._call.gap(seconds) if short else self._call._skip(seconds))
            self._metrics.gaps.inc(seconds)

    def tick(self, now: float) -> None:
        later = self.source(now) if self.source else math.inf
        if now >= self._rest_at:
            self._rest_at = math.inf
            self._show(self._call._skip(0))
        self.channel.pump(clock())
        self.wake = min(later, self._rest_at, self.channel.next_due)

    def finish(self) -> None:
        """Send the last events, and rest."""
        self.ended, self.source, self._call._tap = True, None, None
        try:
            self.channel.take(Update(self._call.close().events), clock())
        finally:
            self.channel.rest()
            hook, self.on_end = self.on_end, lambda: None
            hook()

    def _show(self, update: Update) -> None:
        self.channel.take(update, clock())
        self.wake = min(self.wake, self._rest_at, self.channel.next_due)
