"""Sends the lips of a `Decoder`'s posteriors to sinks in real time."""

import threading
from collections.abc import Sequence

from synface.animation.lips.animator import Animator
from synface.errors import SynfaceError
from synface.live.pacing import Pacer, Timing, clock
from synface.live.sink import Sink, SinkGroup
from synface.phones import SILENCE
from synface.pipeline.decoder.decoder import DecoderSource
from synface.recognition.events import Event


def send_decoded(
    source: DecoderSource, sinks: Sequence[Sink], animator: Animator, stop: threading.Event
) -> None:
    """Send each event and frame at its time, until the posteriors end or `stop` is set.

    The first frame is due at once, and the source's next piece is read when all of the last has
    been sent. However it ends, the last frame is at rest.

    Raises:
        SynfaceError: The animator is alive, a sink is not one, or the posteriors are not valid.
    """
    if animator.face:
        raise SynfaceError("a living face follows the voice's pitch, which posteriors do not have")
    group = SinkGroup(sinks)
    pacer = Pacer(animator, Timing.RECORDED)
    group.attach(animator, pacer)
    time = 0.0
    viseme = "sil"
    try:
        for update in source.updates(animator):
            if update.frames and pacer.offset is None:
                pacer.schedule.offset = clock()  # with no lead-in, since no sound is played
            pacer.add(update, clock())
            while not pacer.is_empty and not stop.wait(max(pacer.next_due - clock(), 0)):
                events, frames = pacer.take_due(clock())
                for event in events:
                    group.call("event", event)
                    viseme = event.viseme
                for frame in frames:
                    group.call("frame", frame)
                    time = frame.time + 1 / animator.fps
            if stop.is_set():
                break
    finally:
        if viseme != "sil":
            group.call("event", Event(time, time, SILENCE, "sil", 1.0))
        group.call("frame", animator.rest(time))
        group.call("session_released")
