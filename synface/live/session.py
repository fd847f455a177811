"""One voice in real time, from its audio to its sinks.

    audio -> Backlog -> LipTracker -> Pacer -> sinks

Every live command, every server, `Call` and the agent integrations are built on `Session`. It has
no thread and no socket, and it is given its clock, so it can be tested on a simulated one.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto

from synface._support.arrays import Floats
from synface._support.structs import addresses_of
from synface.animation.lips.animator import Animator
from synface.animation.lips.frames import Frame, Update, extend
from synface.animation.lips.mouth import animate
from synface.animation.lips.passes import FaceSource
from synface.audio.codecs import Encoding, Payload
from synface.audio.mislabelled import FormatCheck
from synface.audio.samples import own_channel
from synface.errors import SynfaceError, warn
from synface.live.backlog import Backlog, Break, Usage
from synface.live.frame_template import NO_DATAGRAMS
from synface.live.outlet import Outlet, compile_pacing, pace_and_encode
from synface.live.pacing import AT_ONCE, Pacer, Timing, clock
from synface.live.sink import Sink, SinkGroup
from synface.phones import SILENCE
from synface.pipeline.pipeline import Pipeline
from synface.recognition.engine import recognise
from synface.recognition.events import Event
from synface.recognition.setup import Setup
from synface.recognition.speaker_level import SpeakerLevel

REST_AFTER = 0.3  # seconds by which audio may be overdue before the mouth rests
_IGNORING_FRAMES = 60  # long enough to bridge the gaps between a television's words
_IDLE_TOLERANCE = 0.01  # seconds by which a poll may be late without slowing an idle face
_MOST_CHECKED_BYTES = 1 << 20  # of one payload, for a wrong sample format
_LONGEST_FILLED_GAP = 1.0  # seconds of a gap that get frames, with immediate timing
# The most seconds of one session's audio in one poll, so that its backlog holds up no other.
_PACED_TURN = 0.06
_IMMEDIATE_TURN = 0.4


class State(Enum):
    """Whether a paced session expects more audio."""

    RESTING = auto()  # the mouth is at rest, and a living face idles
    LISTENING = auto()  # audio is coming; if it stalls, the mouth returns to rest


class Flow(Enum):
    """What happens to the audio that a session is fed."""

    RUNNING = auto()  # it is recognised
    HELD = auto()  # it waits, because the receiver is slow; that does not count as lag
    SHED = auto()  # it is discarded, because the core is overloaded; the mouth rests


def _raise_error(message: str) -> None:
    raise SynfaceError(message)


class Session:
    """Recognises one voice's audio, and sends the events and frames to its sinks.

    Give it audio with `feed`, and call `poll` no later than `next_due`. Use it from one thread at
    a time.

    Args:
        pipeline: The model and its settings.
        encoding: What the audio is expected to be. Each `feed` may name another.
        sinks: The first receivers of its output.
        animator: The rig and frame rate. By default, those of the pipeline's configuration.
        timing: When output is sent. A paced session, which is one that is not `IMMEDIATE`, also
            rests when its audio stalls.
        usage: Counters that a server's sessions share. With them, a malformed payload is counted
            and concealed; without them, it raises.
        clock: Returns the time in seconds.
        warn: Is told once if the audio holds sound but no speech.
        refuse: Is told once if the audio is in another format than its encoding says. The mouth
            then stays at rest. By default this raises SynfaceError from `feed`.
        face: A living face to continue, in place of a new one.

    Attributes:
        time: Seconds of audio so far, including gaps and the backlog.
        audio_ends_at: When the audio that has been recognised will have been heard, on the clock.
        next_due: When to poll next, on the clock.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        encoding: Encoding,
        sinks: Iterable[Sink] = (),
        *,
        animator: Animator | None = None,
        timing: Timing = Timing.LIVE,
        usage: Usage | None = None,
        clock: Callable[[], float] = clock,
        warn: Callable[[str], object] = warn,
        refuse: Callable[[str], object] = _raise_error,
        face: FaceSource | None = None,
    ) -> None:
        self._tracker = pipeline.lips(encoding.rate, animator, face)
        self._engine = self._tracker.engine
        self._engine.warn = warn
        self.animator = self._tracker.animator
        self.face = self._tracker.face
        self.backlog = Backlog(encoding, usage)
        self.pacer = Pacer(self.animator, timing)
        self.clock = clock
        self.is_paced = timing is not Timing.IMMEDIATE
        self.state = State.RESTING
        self.flow = Flow.RUNNING
        self.time = 0.0
        self.audio_ends_at = -math.inf
        self._stalls_at = 0.0  # while LISTENING
        self._held_since = 0.0  # while HELD
        self._next_idle_frame_at = clock() + REST_AFTER
        self._last_viseme = "sil"  # that the sinks were given
        self._last_event_time = 0.0
        self._turn_samples = 0  # in the engine's inbox
        self._collected: Update | None = None  # what `poll` will return
        self._usage = usage or Usage()
        self._encoding = encoding
        self._format_check = FormatCheck(encoding.pcm_format)
        self._refuse = refuse
        self._outlet = Outlet(
            onsets=self._engine.decided.onsets,
            frames=self._tracker.mouth.frames,
            schedule=self.pacer.schedule,
            datagrams=NO_DATAGRAMS,
        )
        self._set_sinks([])
        self.add(sinks)
        self.next_due = self._next_deadline()
        if self.is_paced:
            compile_pacing()

    @property
    def samples_wanted(self) -> int:
        """How many more samples complete the next 10 ms frame, once the backlog is empty."""
        return self._engine.samples_wanted

    @property
    def speaker(self) -> SpeakerLevel:
        """What the speaker detector knows of the near speaker's level."""
        return self._engine.speaker

    @property
    def is_ignoring(self) -> bool:
        """Whether the gate has kept speech from the mouth within the last moment."""
        return self._engine.decoding.frames_since_ignored < _IGNORING_FRAMES

    @property
    def is_drained(self) -> bool:
        """Whether all of its audio has been recognised and sent, and the mouth is at rest."""
        has_audio = self._turn_samples or self.backlog.pieces
        return self.state is State.RESTING and not has_audio and self.pacer.is_empty

    def add(self, sinks: Iterable[Sink]) -> None:
        """Attach more sinks. Raises SynfaceError if one has no method `frame`."""
        added = SinkGroup(sinks)
        added.attach(self.animator, self.pacer)
        self._set_sinks([*self._sinks.sinks, *added.sinks])

    def remove(self, sinks: Sequence[Sink]) -> None:
        """Detach these sinks, after sending each a neutral frame."""
        self._send_rest(SinkGroup(sink for sink in self._sinks.sinks if sink in sinks))
        self._set_sinks([sink for sink in self._sinks.sinks if sink not in sinks])

    def feed(self, payload: Payload, encoding: Encoding, due: float | None = None) -> None:
        """Queue the next audio.

        Args:
            payload: Encoded bytes, or float samples.
            encoding: What the payload holds.
            due: When it arrived, on the clock, if that was not now. Lag is counted from then.
        """
        seconds = encoding.seconds(payload)
        if self._is_mislabelled(payload, encoding):
            self.gap(seconds, is_loss=False)
        elif self.flow is Flow.SHED:
            self._usage.shed += 1
            self.skip(seconds)
        else:
            due = self.clock() if due is None else due
            if not self._put_directly(payload, encoding, seconds, due):
                self.backlog.put(payload, encoding, seconds, due)
            self.time += seconds
            self.next_due = AT_ONCE

    def gap(self, seconds: float, is_loss: bool = True) -> None:
        """Account for missing audio, so that time stays true.

        Args:
            seconds: How much is missing.
            is_loss: Whether packets were lost, which are concealed. Otherwise it was silence.
        """
        self._usage.gap_seconds += seconds
        has_audio = self.backlog.seconds or self._engine.pushed
        if not self.is_paced:
            filled = min(seconds, _LONGEST_FILLED_GAP)
        elif has_audio and seconds <= REST_AFTER:
            filled = seconds
        else:
            filled = 0.0
        if filled:
            self.backlog.put_gap(filled, is_loss)
            self.time += filled
            self.next_due = AT_ONCE
        if seconds > filled:
            self.skip(seconds - filled)

    def skip(self, seconds: float = 0.0, then: Callable[[], object] | None = None) -> None:
        """After the audio so far, come to rest, call `then`, and continue `seconds` later."""
        self.backlog.put_break(seconds, then)
        self.time += seconds
        self.next_due = AT_ONCE

    def discard_backlog(self) -> None:
        """Skip the audio that has not been recognised yet. Later times stay true."""
        payloads = self.backlog.discard_audio()
        if self.flow is Flow.SHED:
            self._usage.shed += payloads

    def set_flow(self, flow: Flow) -> None:
        """Run, hold or shed the audio from now on."""
        if self.flow is Flow.HELD:
            self.backlog.due += self.clock() - self._held_since
            self.next_due = AT_ONCE
        self.flow = flow
        if flow is Flow.HELD:
            self._held_since = self.clock()
        elif flow is Flow.SHED:
            self.discard_backlog()

    def lag(self, now: float) -> float:
        """Return the seconds by which its waiting audio is behind real time."""
        if self.flow is Flow.HELD or not self.backlog.seconds:
            return 0.0
        return max(now - self.backlog.due, 0.0)

    def poll(self) -> Update:
        """Recognise the whole backlog, and send what is due.

        Returns:
            All that was recognised, if the timing is immediate. Otherwise it is empty.
        """
        self._collected = collected = Update([], [], [])
        try:
            while True:
                if errors := poll_sessions([self], self.clock()):
                    raise errors[self]
                if not self._has_work():
                    return collected
        finally:
            self._collected = None

    def idle_frame(self, time: float, fps: float) -> Frame:
        """Advance the living face by 1 / `fps` seconds with no audio, and return it at `time`."""
        return self._tracker.idle(time, fps)

    def rest(self) -> None:
        """Drop the frames that wait, and send every sink a neutral frame now."""
        for event in self.pacer.clear():
            self._send_event(event)
        self._send_rest(self._sinks)
        self._last_viseme = "sil"

    def close(self) -> None:
        """Send the last events and a neutral frame, and detach the sinks without closing them."""
        try:
            self.backlog.discard_audio()
            self.backlog.pieces.clear()
            self._turn_samples = 0
            self.pacer.add(Update(self._tracker.flush().events), self.clock())
        finally:
            self.rest()
            self._set_sinks([])

    def _set_sinks(self, sinks: Sequence[Sink]) -> None:
        self._sinks = SinkGroup(sinks)
        self._template = self._sinks.template() if self.is_paced else None
        self._outlet.datagrams = self._template.datagrams if self._template else NO_DATAGRAMS

    def _put_directly(
        self, payload: Payload, encoding: Encoding, seconds: float, due: float
    ) -> bool:
        """Put a call's packet into the engine undecoded, if Python has no use for its samples."""
        fits = self._turn_samples / encoding.rate + seconds <= _PACED_TURN
        is_needed = self._tracker.has_sources or self._sinks.has("session_audio")
        if not (self.is_paced and fits and isinstance(payload, bytes)) or is_needed:
            return False
        if not self.backlog.pass_by(payload, encoding, seconds, due):
            return False
        self._turn_samples += self._engine.put_payload(payload, encoding)
        return True

    def _is_mislabelled(self, payload: Payload, encoding: Encoding) -> bool:
        if encoding is not self._encoding:
            self._encoding = encoding
            self._format_check = FormatCheck(encoding.pcm_format)
        check = self._format_check
        if check.is_checking:
            check.take(bytes(payload[:_MOST_CHECKED_BYTES]))
            if check.found:
                self._refuse(check.complaint)
        return check.is_suspect

    def _has_work(self) -> bool:
        return bool(self.backlog.pieces) and self.flow is not Flow.HELD

    def _begin_turn(self, now: float) -> None:
        """Handle any breaks, and give the engine its next audio from the backlog."""
        backlog = self.backlog
        is_stalled = self.state is State.LISTENING and not backlog.pieces and now >= self._stalls_at
        if is_stalled:
            backlog.put_break(0.0)
        while self._has_work():
            piece = backlog.take(_PACED_TURN if self.is_paced else _IMMEDIATE_TURN)
            if not isinstance(piece, Break):
                self._put(piece)
                return
            is_end = not is_stalled and not piece.seconds
            self._deliver(self._tracker.skip(piece.seconds, piece.rate, is_end), self.clock())
            self.state = State.RESTING
            if piece.then:
                piece.then()

    def _end_turn(self, now: float) -> None:
        """Send what the compiled steps have left, and set the next deadline."""
        if self.is_paced and self._turn_samples:
            self._expect_more(now)
        self._turn_samples = 0
        if not self.is_paced or self._outlet.needs_python or self.pacer.events:
            self._tracker.collect()
            self._deliver(self._tracker.take_update(), now)
            if self.is_paced:
                self._send(*self.pacer.take_released(now))
        if self._template:
            self._template.send()
        if self.face and self._is_idling() and now >= self._next_idle_frame_at:
            self._send_idle_frame(now)
        self.next_due = self._next_deadline()

    def _expect_more(self, now: float) -> None:
        """Note that this turn had audio, and when the next will be overdue."""
        if self.pacer.timing is Timing.LIVE:
            self.state = State.LISTENING
            self.audio_ends_at = now + self._turn_samples / self._engine.rate
            self._stalls_at = self.audio_ends_at + REST_AFTER
        elif self.pacer.offset is not None:
            self.state = State.LISTENING
            self._stalls_at = self._engine.time + self.pacer.offset + REST_AFTER

    def _deliver(self, update: Update, now: float) -> None:
        if self.is_paced:
            self.pacer.add(update, now)
            return
        if self._collected is not None:
            extend(self._collected, update)
        self._send(update.events, update.frames)

    def _send(self, events: Iterable[Event], frames: Iterable[Frame]) -> None:
        for event in events:
            self._send_event(event)
        for frame in frames:
            self._sinks.call("frame", frame)

    def _send_idle_frame(self, now: float) -> None:
        fps = self.animator.fps
        self._sinks.call("frame", self.idle_frame(self._last_time(), fps))  # time stands still
        earliest = now - _IDLE_TOLERANCE
        self._next_idle_frame_at = max(self._next_idle_frame_at, earliest) + 1 / fps

    def _is_idling(self) -> bool:
        return self.animator.face is not None and self.is_paced and self.is_drained

    def _next_deadline(self) -> float:
        if self._has_work():
            return AT_ONCE
        if self.state is State.LISTENING:
            return min(self.pacer.next_due, self._stalls_at)
        return self._next_idle_frame_at if self._is_idling() else self.pacer.next_due

    def _put(self, samples: Floats) -> None:
        """Begin a turn with these samples, or with as many as the engine takes."""
        start = self._engine.time
        count = self._turn_samples = self._tracker.put(samples)
        if count < len(samples):
            self.backlog.put_back(samples[count:])
        if self._sinks.has("session_audio"):
            audio = own_channel(samples[:count])
            self._sinks.call("session_audio", audio, self._engine.rate, start)

    def _send_event(self, event: Event) -> None:
        self._sinks.call("event", event)
        self._last_viseme = event.viseme
        self._last_event_time = max(self._last_event_time, event.time)

    def _last_time(self) -> float:
        """Return the time of the last event or paced frame that the sinks were given."""
        return max(self._last_event_time, self.pacer.schedule.released_time)

    def _send_rest(self, sinks: SinkGroup) -> None:
        time = self._last_time() + 1 / self.animator.fps
        if self.pacer.timing is not Timing.RECORDED:  # a recording is recognised ahead of its sound
            time = max(time, self._engine.time)
        if self._last_viseme != "sil":
            sinks.call("event", Event(time, time, SILENCE, "sil", 1.0))
        sinks.call("frame", self.animator.rest(time))
        sinks.call("session_released")


def poll_sessions(sessions: Sequence[Session], now: float) -> dict[Session, Exception]:
    """Give each session one turn. They must have the same clock.

    Recognition, the lips, pacing and encoding are each compiled, and run once for all sessions.

    Returns:
        The sessions that failed, each with its exception. A failure does not affect the others.
    """
    errors: dict[Session, Exception] = {}
    unready = [session for session in sessions if not session._turn_samples]
    _for_each(unready, errors, Session._begin_turn, now)
    if speaking := [session for session in sessions if session._turn_samples]:
        recognise([session._engine for session in speaking])
        with_sources = [session for session in speaking if session._tracker.has_sources]
        _for_each(with_sources, errors, lambda session: session._tracker.run_sources())
        animate(addresses_of([session._tracker.mouth for session in speaking]))
        now = speaking[0].clock()
    if paced := [session._outlet for session in sessions if session.is_paced]:
        pace_and_encode(addresses_of(paced), now)
    _for_each(sessions, errors, Session._end_turn, now)
    return errors


def _for_each(
    sessions: Sequence[Session],
    errors: dict[Session, Exception],
    step: Callable[..., None],
    *arguments: float,
) -> None:
    """Run a step for each session, and add any that raises to `errors`."""
    for session in sessions:
        try:
            step(session, *arguments)
        except Exception as error:
            errors.setdefault(session, error)


def require_live(setup: Setup) -> None:
    """Raise SynfaceError if the latency is unlimited, which only files can have."""
    if setup.settings.latency_ms is None:
        raise SynfaceError("unlimited latency is for files; choose a --latency from 10 to 300")
