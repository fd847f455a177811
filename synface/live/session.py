"""One voice, from its audio to its sinks. It has no thread and no socket, and is handed its clock.

audio -> Backlog -> LipTracker -> Pacer -> sinks
"""

import math
from collections.abc import Callable, Iterable, Sequence

from synface._support.arrays import Floats
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Update, extend
from synface.animation.lips.passes import FaceSource
from synface.animation.lips.tracker import track_together
from synface.audio.codecs import Encoding, Payload
from synface.audio.mislabelled import FormatCheck
from synface.audio.samples import own_channel
from synface.errors import SynfaceError, warn
from synface.live.backlog import Backlog, Break, Usage
from synface.live.pacing import Pacer, clock
from synface.live.sink import BuiltInSink, Sink, Sinks
from synface.phones import SILENCE
from synface.pipeline.pipeline import Pipeline
from synface.recognition.engine import Event
from synface.recognition.setup import Setup
from synface.recognition.speaker_level import SpeakerLevel

REST_AFTER = 0.3  # seconds by which audio is overdue before the mouth rests
_IGNORING_FRAMES = 60  # which bridges the gaps between a television's words
_IDLE_SLACK = 0.01  # seconds by which a poll may be late without slowing an idle face
_MOST_CHECKED = 1 << 20  # bytes of a payload
_HEARD_GAP = 1.0  # seconds of a gap that get frames, where no clock brings rest
# Seconds of one session's audio in a poll of many, so that a backlog holds up no other.
_PACED_TURN, _UNPACED_TURN = 0.06, 0.4


def _raise_error(message: str) -> None:
    raise SynfaceError(message)


class Session:
    """`feed` it, and `poll` it no later than `next_due`. It is for one thread at a time.

    A paced session spaces its frames as their times are, and rests when its audio stalls, though
    a living face goes on. An unpaced one gives all at once, and waits for audio without end.
    Audio in another format than its label says leaves the mouth at rest, and `refuse` is told once.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        encoding: Encoding,
        sinks: Iterable[Sink] = (),
        *,
        animator: Animator | None = None,
        is_paced: bool = True,
        usage: Usage | None = None,
        clock: Callable[[], float] = clock,
        warn: Callable[[str], object] = warn,
        refuse: Callable[[str], object] = _raise_error,
        face: FaceSource | None = None,
    ) -> None:
        self.clock, self.is_paced, self.pacer = clock, is_paced, Pacer()
        self.time = 0.0  # seconds so far, with gaps and with what waits
        self.sounds_until = -math.inf  # on the clock: when the audio so far will have been heard
        self.is_shed = False  # for lack of time, it goes on with its mouth at rest
        self.backlog = Backlog(encoding, usage)
        self._usage, self._tracker = usage or Usage(), pipeline.lips(encoding.rate, animator, face)
        self.animator, self._engine = self._tracker.animator, self._tracker.engine
        self._turn = _PACED_TURN if is_paced else _UNPACED_TURN
        self._rest_at, self._held_since = math.inf, math.inf
        self._is_idling = is_paced and bool(self.animator.face)  # whenever it is at rest
        self.next_due = self._idle_at = clock() + REST_AFTER if self._is_idling else math.inf
        self._viseme, self._shown = "sil", 0.0  # the last that the sinks were given
        self._sinks, self._encoding, self._check = Sinks(()), encoding, FormatCheck(encoding.form)
        self.warn = self._engine.warn = warn
        self._refuse = refuse
        self.add(sinks)

    @property
    def wanted(self) -> int:
        """The samples that the next frame still needs, once all so far has been polled."""
        return self._engine.wanted

    @property
    def speaker(self) -> SpeakerLevel:
        """What the speaker detector knows of the near speaker's level."""
        return self._engine.speaker

    @property
    def is_ignoring(self) -> bool:
        """Whether the gate has shut speech out within the last moment."""
        return self._engine.decoding.since_ignored < _IGNORING_FRAMES

    @property
    def is_drained(self) -> bool:
        """Whether all that it was fed has been shown."""
        return not self.backlog.pieces and self.pacer.next_due == self._rest_at == math.inf

    def add(self, sinks: Iterable[Sink]) -> None:
        added = Sinks(sinks).all
        for sink in added:
            if isinstance(sink, BuiltInSink):
                sink.attach(self.animator, self.pacer)
        self._use([*self._sinks.all, *added])

    def remove(self, sinks: Sequence[Sink]) -> None:
        """They are left at rest."""
        self._leave_at_rest(Sinks(sink for sink in self._sinks.all if sink in sinks))
        self._use([sink for sink in self._sinks.all if sink not in sinks])

    def feed(self, payload: Payload, encoding: Encoding, due: float | None = None) -> None:
        """`due` is when it came, if not now."""
        seconds = encoding.seconds(payload)
        if encoding is not self._encoding:
            self._encoding, self._check = encoding, FormatCheck(encoding.form)
        if self._check.is_checking:
            self._check.take(bytes(payload[:_MOST_CHECKED]))
            if self._check.found:
                self._refuse(self._check.complaint)
        if self._check.is_suspect:
            return self.gap(seconds, is_loss=False)
        if self.is_shed:
            self._usage.shed += 1
            return self.skip(seconds)
        self.backlog.put(payload, encoding, seconds, self.clock() if due is None else due)
        self.time += seconds
        self.next_due = -math.inf

    def gap(self, seconds: float, is_loss: bool = True) -> None:
        """Audio that was lost is concealed, and silence that was never sent is not."""
        self._usage.gap_seconds += seconds
        if not self.is_paced:
            heard = min(seconds, _HEARD_GAP)
        elif seconds > REST_AFTER or not (self.backlog.seconds or self._engine.pushed):
            heard = 0.0
        else:
            heard = seconds
        if heard:
            self.backlog.put_gap(heard, is_loss)
            self.time, self.next_due = self.time + heard, -math.inf
        if seconds > heard:
            self.skip(seconds - heard)

    def skip(self, seconds: float = 0.0, then: Callable[[], object] | None = None) -> None:
        """After the audio so far, come to rest, call `then`, and go on `seconds` later."""
        self.backlog.put_break(seconds, then)
        self.time, self.next_due = self.time + seconds, -math.inf

    def cut(self) -> None:
        """Leave out the audio that waits. Time stays true."""
        payloads = self.backlog.cut()
        if self.is_shed:
            self._usage.shed += payloads

    def hold(self, is_held: bool) -> None:
        """Recognise nothing for now, as when its sinks are full. That does not count as lag."""
        now = self.clock()
        self.backlog.due += max(now - self._held_since, 0.0)
        self._held_since, self.next_due = now if is_held else math.inf, -math.inf

    def lag(self, now: float) -> float:
        """Seconds by which its waiting audio is behind real time."""
        is_waiting = self.backlog.seconds and self._held_since == math.inf
        return max(now - self.backlog.due, 0.0) if is_waiting else 0.0

    def poll(self) -> Update:
        """Recognise all that waits, send what is due, and return what the audio brought."""
        whole, now = Update([], [], []), self.clock()
        while self.backlog.pieces or now >= self._rest_at:
            if (samples := self._collect(math.inf, whole)) is None:
                break
            extend(whole, update := self._tracker.push(samples))
            self._take(update, now := self.clock(), len(samples))
        self._send(now)
        return whole

    def rest(self) -> None:
        """Drop the frames that wait, and leave every sink at rest now."""
        for event in self.pacer.clear():
            self._send_event(event)
        self._leave_at_rest(self._sinks)
        self._viseme = "sil"

    def close(self) -> None:
        """End at rest, with the last events sent. The sinks stay open."""
        try:
            self.backlog.cut()
            self.backlog.pieces.clear()
            self.pacer.add(Update(self._tracker.flush().events), self.clock())
        finally:
            self.rest()
            self._use([])

    def _use(self, sinks: list[Sink]) -> None:
        self._sinks = Sinks(sinks)
        latency = (self.animator.setup.settings.latency_ms or 0) / 1000
        self.pacer.cushion = max(self._sinks.latency - latency, 0.0)

    def _collect(self, room: float, breaks: Update | None = None) -> Floats | None:
        """The next audio to recognise. What breaks bring on the way is added to `breaks`."""
        backlog, sinks = self.backlog, self._sinks
        is_stall = not backlog.pieces and self._rest_at < math.inf and self.clock() >= self._rest_at
        if is_stall:
            backlog.put_break(0.0)
        while backlog.pieces and self._held_since == math.inf:
            if not isinstance(taken := backlog.take(room), Break):
                if sinks.sounds:
                    sinks.tell(
                        sinks.sounds, own_channel(taken), self._engine.rate, self._engine.time
                    )
                return taken
            update = self._tracker.skip(taken.seconds, taken.rate, not (is_stall or taken.seconds))
            self._take(update, self.clock(), 0)
            self._rest_at = math.inf
            if breaks:
                extend(breaks, update)
            if taken.then:
                taken.then()
        return None

    def _take(self, update: Update, now: float, samples: int) -> None:
        if not self.is_paced:
            for event in update.events:
                self._send_event(event)
            for frame in update.frames if self._sinks.frames else ():
                self._sinks.tell(self._sinks.frames, frame)
            return
        self.pacer.add(update, now)
        if self.pacer.is_pinned:
            self._rest_at = self._engine.time + self.pacer.offset + REST_AFTER
        elif samples:
            self.sounds_until = now + samples / self._engine.rate
            self._rest_at = self.sounds_until + REST_AFTER

    def _send(self, now: float) -> None:
        pacer, sinks = self.pacer, self._sinks
        if pacer.next_due <= now:
            events, frames = pacer.due(now)
            for event in events:
                self._send_event(event)
            for frame in frames:
                sinks.tell(sinks.frames, frame)
                self._shown = frame.time
        if self.backlog.pieces and self._held_since == math.inf:
            self.next_due = -math.inf
        elif self._is_idling and self.is_drained:
            if now >= self._idle_at:  # the audio's time stands still
                sinks.tell(sinks.frames, self._tracker.idle(self._shown))
                self._idle_at = max(self._idle_at, now - _IDLE_SLACK) + 1 / self.animator.fps
            self.next_due = self._idle_at
        else:
            self.next_due = pacer.next_due if pacer.next_due < self._rest_at else self._rest_at

    def _send_event(self, event: Event) -> None:
        self._sinks.tell(self._sinks.events, event)
        self._viseme, self._shown = event.viseme, max(self._shown, event.time)

    def _leave_at_rest(self, sinks: Sinks) -> None:
        heard = 0.0 if self.pacer.is_pinned else self._engine.time
        end = max(self._shown + 1 / self.animator.fps, heard)
        if self._viseme != "sil":
            sinks.tell(sinks.events, Event(end, end, SILENCE, "sil", 1.0))
        sinks.tell(sinks.frames, self.animator.rest(end))
        sinks.tell(sinks.releases)


def require_live(setup: Setup) -> None:
    if setup.settings.latency_ms is None:
        raise SynfaceError("unlimited latency is for files; choose a --latency from 10 to 300")


def poll_together(sessions: Sequence[Session], now: float) -> dict[Session, Exception]:
    """Give each a turn. They share the network's passes. Returns those that failed, and why."""
    failed, sounding, pushes = {}, [], []
    for session in sessions:
        try:
            is_idle = not session.backlog.pieces and now < session._rest_at
            if is_idle or (samples := session._collect(session._turn)) is None:
                session._send(now)
            else:
                sounding.append(session)
                pushes.append((session._tracker, samples))
        except Exception as error:
            failed[session] = error
    for session, push, update in zip(sounding, pushes, track_together(pushes), strict=True):
        try:
            if isinstance(update, Exception):
                raise update
            session._take(update, now := session.clock(), len(push[1]))
            session._send(now)
        except Exception as error:
            failed[session] = error
    return failed
