"""A call inside a server: its audio, its way out and its timers."""

import math
from collections.abc import Callable

import numpy as np

from synface._support.arrays import Floats
from synface.audio.codecs import Encoding, PayloadDecoder
from synface.errors import SynfaceError
from synface.lips.frames import Update
from synface.lips.tracker import track_lips
from synface.runtime.outlet import Outlet
from synface.runtime.pacing import clock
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
        self._time = 0.0
        self.last_message = clock()
        self.sounds_until = -math.inf  # on the clock: when the audio so far will have been shown
        self.details: dict[str, str] = {}  # which call this is
        self.wake = math.inf  # there is nothing to do before this
        self.ended = False
        self.is_shed = False  # for lack of time, the call goes on with its mouth at rest
        self.on_end: Callable[[], object] = lambda: None
        self.source: Callable[[float], float] | None = None  # feeds what is due; says when next
        self._decoder = PayloadDecoder(_USUAL)
        self._waiting: list[Floats] = []
        self._waiting_from = 0.0  # in the call's time
        self._dues: list[float] = []  # of the packets that wait
        self._rest_at = self._source_due = math.inf
        self._owed = 0.0  # seconds left out, that the lips have yet to skip

    @property
    def time(self) -> float:
        """Seconds of the call so far."""
        return self._time + self._owed

    def feed(self, payload: bytes, encoding: Encoding, due: float) -> None:
        if self.ended:
            return
        if self.is_shed:
            return self.skip(encoding.seconds(payload))
        if encoding is not self._decoder.encoding:
            self._recode(encoding)
        if self._owed:
            self._skip()
        try:
            samples = self._decoder.decode(payload)
        except SynfaceError:
            self._metrics.dropped.labels("malformed").inc()
            return self.gap(encoding.seconds(payload))
        self._dues.append(due)
        seconds = len(samples) / encoding.rate
        self._metrics.audio_seconds += seconds
        self.sounds_until = clock() + seconds
        self._rest_at = self.sounds_until + REST_AFTER
        self._queue(samples)

    def gap(self, seconds: float, is_loss: bool = True) -> None:
        """Audio that was lost is concealed, and silence that was never sent is not."""
        if self.ended:
            return
        self._metrics.gaps.inc(seconds)
        self.allowance.spend(min(seconds, REST_AFTER))
        if seconds > REST_AFTER or self._rest_at == math.inf:
            self.pause()
            self._owed += seconds
            return
        if not is_loss:
            self._decoder.fall_silent()
        self._queue(self._decoder.conceal(round(seconds * self._decoder.encoding.rate)))

    def skip(self, seconds: float) -> None:
        """Leave out a packet for which there is no time."""
        self.pause()
        self._owed += seconds
        self._metrics.shed.inc()

    def pause(self) -> None:
        """Come to rest until more audio comes."""
        if self._rest_at < math.inf:
            self._rest_at = math.inf
            self._skip()

    def collect(self, now: float) -> Floats | None:
        """The first half of a tick: the audio to recognise, if there is any."""
        if self.source:
            self._source_due = self.source(now)
        if now >= self._rest_at:
            self.pause()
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
            self._waiting_from = self._time
        self._time += len(samples) / rate
        self.outlet.hear(samples, rate, self._time, clock())
        self._waiting.append(samples)
        self.wake = -math.inf
        if self._time - self._waiting_from > _MOST_WAITING:
            self._catch_up()

    def _take_waiting(self) -> Floats | None:
        if not self._waiting:
            return None
        blocks, self._waiting = self._waiting, []
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _catch_up(self) -> None:
        if (samples := self._take_waiting()) is not None:
            self.show(self.lips.push(samples))

    def _skip(self) -> None:
        """Come to rest, and go on after what is owed."""
        rate = self._decoder.encoding.rate
        self._catch_up()
        seconds, self._owed = self._owed, 0.0
        self._time += seconds
        self._decoder.fall_silent()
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
            self._skip()
