"""When one stream's events and frames leave for the outputs."""

import math
import time
from collections import deque

from pythonosc.osc_bundle_builder import IMMEDIATELY

from synface._support.arrays import Floats
from synface.lips.frames import Frame, Update
from synface.phones import SILENCE
from synface.recognition.engine import Event
from synface.runtime.outputs import Outputs
from synface.runtime.pacing import Pacer, clock
from synface.sinks.osc import OscEncoder

_CLOCK_DRIFT = 0.001  # the most that a sound card's clock is taken to differ from ours
_MONITOR_SLACK = 0.03  # seconds that sound must be in hand before the speaker asks for it


class Outlet:
    """One stream's way out. Its owner calls `pump` no later than `next_due`.

    Events leave at once, and frames evenly. The speaker and the mirrors have the `lead` outlet.
    """

    def __init__(self, outputs: Outputs, encoders: list[OscEncoder], lead: bool = True) -> None:
        self.outputs, self.encoders, self.lead = outputs, encoders, lead
        self.name = ""
        self.viseme = "sil"
        # A speaker that is slower than the recogniser holds the lips back to match it.
        monitor = outputs.monitor
        self._wait = max(monitor.latency + _MONITOR_SLACK - outputs.latency, 0) if monitor else 0.0
        self.pacer = Pacer(self._wait)
        self._events: deque[tuple[float, Event]] = deque()
        self._origin = math.inf  # the clock's reading at time 0 of the audio
        self._heard = self._shown = 0.0

    @property
    def next_due(self) -> float:
        due = self.pacer.next_due
        return min(due, self._event_due()) if self._events else due

    def pin(self, offset: float) -> None:
        """For a file, which is recognised ahead: show audio time t at `offset` + t on the clock."""
        self.pacer.pinned, self.pacer.offset = True, offset
        self._origin = offset - self.outputs.latency

    def hear(self, samples: Floats, rate: int, end: float, now: float) -> None:
        """Note the audio up to time `end`, which is about to be recognised."""
        outputs, start = self.outputs, end - len(samples) / rate
        if not self.pacer.pinned:
            drifted = self._origin + _CLOCK_DRIFT * (end - self._heard)
            self._origin = now - end if now - end > drifted + 1 else min(drifted, now - end)
        elif outputs.preview:
            outputs.preview.sound(samples, rate, start)
        self._heard = end
        if self.lead and outputs.monitor:
            outputs.monitor.play(samples, rate, start, self.pacer)

    def take(self, update: Update, now: float) -> None:
        if update.frames:
            self.pacer.add(update.frames, now)
        for event in update.events:
            self._events.append((now + self._wait, event))
        self.pump(now)

    def pump(self, now: float) -> None:
        while self._events and self._event_due() <= now:
            self._send_event(self._events.popleft()[1])
        for frame in self.pacer.due(now):
            self._send_frame(frame, now)

    def rest(self) -> None:
        """Drop what is waiting, and leave every receiver at rest."""
        self.pacer.clear()
        while self._events and not self.pacer.pinned:
            self._send_event(self._events.popleft()[1])
        self._events.clear()
        outputs = self.outputs
        end = max(self._shown + 1 / outputs.animator.fps, 0 if self.pacer.pinned else self._heard)
        event, frame = Event(end, end, SILENCE, "sil", 1.0), outputs.animator.rest(end)
        for encoder in self.encoders:
            if self.viseme != "sil":
                outputs.osc.send(encoder.event(event, self._tag(end)))
            outputs.osc.send(encoder.frame(frame, self._tag(end)) + encoder.release())
        if outputs.preview:
            outputs.preview.event(event, self.name, self.lead)
        self._show(frame, None)
        self.viseme = "sil"

    def _event_due(self) -> float:
        due, event = self._events[0]
        return event.time + self.pacer.offset if self.pacer.pinned else due

    def _send_event(self, event: Event) -> None:
        for encoder in self.encoders:
            self.outputs.osc.send(encoder.event(event, self._tag(event.time)))
        self.viseme = event.viseme
        self._shown = max(self._shown, event.time)
        if self.outputs.preview:
            self.outputs.preview.event(event, self.name, self.lead)

    def _send_frame(self, frame: Frame, now: float) -> None:
        for encoder in self.encoders:
            self.outputs.osc.send(encoder.frame(frame, self._tag(frame.time)))
        self._shown = max(self._shown, frame.time)
        self._show(frame, now - self._origin - frame.time)

    def _show(self, frame: Frame, delay: float | None) -> None:
        if self.lead:
            for mirror in self.outputs.mirrors:
                mirror.frame(frame)
        if self.outputs.preview:
            self.outputs.preview.frame(frame, delay, self.name, self.lead)

    def _tag(self, audio_time: float) -> float:
        """The Unix time at which a moment of the audio is shown, if time tags are on."""
        if not self.outputs.time_tags or math.isnan(self.pacer.offset):
            return IMMEDIATELY
        return audio_time + self.pacer.offset + time.time() - clock()
