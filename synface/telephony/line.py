"""A call inside a server: its audio, its way out and its timers."""

import math
from collections.abc import Callable

import numpy as np

from synface._support.arrays import Floats
from synface.audio.codecs import Encoding, PayloadDecoder
from synface.lips.frames import Update
from synface.lips.tracker import track_lips
from synface.runtime.outlet import Outlet
from synface.runtime.pacing import clock
from synface.telephony.concealment import Concealer
from synface.telephony.limits import Allowance
from synface.telephony.metrics import Metrics

REST_AFTER = 0.3  # seconds by which audio is overdue before the mouth rests
_MOST_WAITING = 0.1  # seconds. More is recognised at once, in the time of the caller who sent it.
_USUAL = Encoding("mulaw", 8_000)


class Line:
    """Its audio waits for the switchboard's next tick, where all calls are recognised together."""

    def __init__(self, name: str, outlet: Outlet, metrics: Metrics, speed: float) -> None:
        self.allowance = Allowance(speed, clock())  # gaps and changes of codec are work too
        self.name, self.outlet, self._metrics = name, outlet, metrics
        self.lips = track_lips(outlet.outputs.animator, _USUAL.rate)
        self.time = 0.0  # seconds of the call so far
        self.last_message = clock()
        self.wake = math.inf  # there is nothing to do before this
        self.ended = False
        self.on_end: Callable[[], object] = lambda: None
        self.source: Callable[[float], float] | None = None  # feeds what is due; says when next
        self._decoder, self._concealer = PayloadDecoder(_USUAL), Concealer(_USUAL.rate)
        self._waiting: list[Floats] = []
        self._waiting_from = 0.0  # in the call's time
        self._dues: list[float] = []  # of the packets that wait
        self._rest_at = self._source_due = math.inf

    def feed(self, payload: bytes, encoding: Encoding, due: float) -> None:
        if self.ended:
            return
        if encoding is not self._decoder.encoding:
            self._recode(encoding)
        samples = self._decoder.decode(payload)
        self._concealer.remember(samples)
        self._dues.append(due)
        seconds = len(samples) / encoding.rate
        self._metrics.audio_seconds += seconds
        self._rest_at = clock() + seconds + REST_AFTER
        self._queue(samples)

    def gap(self, seconds: float) -> None:
        if not self.ended:
            self.allowance.spend(min(seconds, REST_AFTER))
            if seconds <= REST_AFTER and self._rest_at < math.inf:
                self._queue(self._concealer.fill(round(seconds * self._decoder.encoding.rate)))
            else:
                self._skip(seconds)
            self._metrics.gaps.inc(seconds)

    def collect(self, now: float) -> Floats | None:
        """The first half of a tick: the audio to recognise, if there is any."""
        if self.source:
            self._source_due = self.source(now)
        if now >= self._rest_at:
            self._rest_at = math.inf
            self._skip(0)
        return self._take_waiting()

    def show(self, update: Update | None) -> None:
        """The second half: send what the audio brought, and whatever else is due."""
        now = clock()
        if update is None:
            self.outlet.pump(now)
        else:
            self.outlet.take(update, now)
            self._metrics.handled(self._dues, now)
            self._dues.clear()
        self.wake = min(self._source_due, self._rest_at, self.outlet.next_due)

    def expect(self, due: float) -> None:
        """Have `source` asked no later than `due`."""
        if due < self._source_due:
            self._source_due, self.wake = due, min(self.wake, due)

    def finish(self) -> None:
        """Send the last events, and rest."""
        self.ended, self.source = True, None
        try:
            self._catch_up()
            self.outlet.take(Update(self.lips.flush().events), clock())
        finally:
            self.outlet.rest()
            hook, self.on_end = self.on_end, lambda: None
            hook()

    def _queue(self, samples: Floats) -> None:
        rate = self._decoder.encoding.rate
        if not self._waiting:
            self._waiting_from = self.time
        self.time += len(samples) / rate
        self.outlet.hear(samples, rate, self.time, clock())
        self._waiting.append(samples)
        self.wake = -math.inf
        if self.time - self._waiting_from > _MOST_WAITING:
            self._catch_up()

    def _take_waiting(self) -> Floats | None:
        if not self._waiting:
            return None
        blocks, self._waiting = self._waiting, []
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _catch_up(self) -> None:
        if (samples := self._take_waiting()) is not None:
            self.show(self.lips.push(samples))

    def _skip(self, seconds: float) -> None:
        """Come to rest, and go on `seconds` later."""
        rate = self._decoder.encoding.rate
        self._catch_up()
        self.time += seconds
        self._concealer = Concealer(rate)
        self.show(self.lips.skip(seconds, rate))

    def _recode(self, encoding: Encoding) -> None:
        """Take payloads of another kind from now on, as after a renegotiation."""
        before = self._decoder.encoding
        if encoding == before:
            self._decoder.encoding = encoding  # the same object is quicker to recognise
            return
        self.allowance.spend(REST_AFTER)
        self._decoder = PayloadDecoder(encoding)
        if encoding.rate != before.rate:
            self._skip(0)
