"""A stream of audio, and the phone events that come out of it."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from synface.arrays import Doubles, Floats
from synface.recognition import engine
from synface.recognition.engine import Setup
from synface.recognition.model import Header
from synface.recognition.resampler import check_rate, samples_needed
from synface.recognition.samples import to_mono
from synface.timebase import FRAME_RATE, HOP


@dataclass(frozen=True, slots=True)
class Event:
    """The start of a phone. It is final, and holds until the next event."""

    time: float  # onset, in seconds of pushed audio
    decided_at: float  # how much audio the decision needed, in seconds
    phone: str
    viseme: str
    confidence: float  # the probability that the phone is right
    _values: list[float] = field(default_factory=list, repr=False, compare=False)
    _header: Header | None = field(default=None, repr=False, compare=False)

    @property
    def articulation(self) -> dict[str, dict[str, float]]:
        """Posteriors at the phone's start, as `{"rounding": {"rounded": 0.9, ...}, ...}`."""
        values = iter(self._values)
        groups = self._header.articulation if self._header else {}
        return {group: {name: next(values) for name in names} for group, names in groups.items()}


Decided = tuple[list[Event], Doubles, Floats]  # events, with the rows and views of the engine


class Stream:
    """One speaker's audio. Make it with `Recognizer.stream`."""

    def __init__(self, setup: Setup, sample_rate: int, detailed: bool = False) -> None:
        self._setup, self._rate, self._detailed = setup, check_rate(sample_rate), detailed
        self._lock = threading.Lock()  # the kernels run without the GIL
        self._origin = 0.0  # seconds pushed before the last flush
        self._restart()

    def push(self, samples: ArrayLike) -> list[Event]:
        """Take floats in -1..1 or int16, shaped (n,) or (n, channels); return the new events."""
        mono = to_mono(samples)
        if len(mono) > self._rate:
            return [event for piece in self._pieces(mono) for event in self.push(piece)]
        return self._run(mono)[0]

    def flush(self) -> list[Event]:
        """Return the remaining events, ending at rest. Later audio starts afresh; time goes on."""
        return self._finish()[0]

    def _pieces(self, mono: Floats) -> Iterator[Floats]:
        """A second at a time, which bounds the memory that a push takes."""
        return (mono[start : start + self._rate] for start in range(0, len(mono), self._rate))

    def _run(self, mono: Floats) -> Decided:
        with self._lock:
            self._pushed += len(mono)
            rows, views = self._advance(self._engine, mono, False)
            return self._events(rows) if len(rows) else [], rows, views

    def _finish(self) -> Decided:
        with self._lock:
            # Silence after the end lets the delayed head reach the last frame.
            frames = -(-self._pushed * FRAME_RATE // self._rate)
            heard = (frames + self._setup.settings.delay) * HOP
            spare = samples_needed(self._engine.resampler, heard) - self._pushed if frames else 0
            rows, views = self._advance(self._engine, np.zeros(spare, np.float32), True)
            events = self._events(rows)
            self._origin += self._pushed / self._rate
            self._restart()
            return events, rows, views

    def _events(self, rows: Doubles) -> list[Event]:
        header, visemes, events = self._setup.model.header, self._setup.visemes, []
        for row in (rows[rows[:, engine.ONSET] > 0] if self._detailed else rows).tolist():
            if row[engine.ONSET]:
                phone = header.phones[int(row[engine.STATE]) // 3]
                needed = min(row[engine.NEEDED], self._pushed) / self._rate
                time = min(row[engine.FRAME] / FRAME_RATE, needed)
                events.append(
                    Event(
                        self._origin + time, self._origin + needed, phone, visemes[phone],
                        row[engine.CONFIDENCE], row[engine.ARTICULATION :], header,
                    )
                )  # fmt: skip
        return events

    def _restart(self) -> None:
        self._pushed = 0
        self._engine = engine.make_engine(self._setup, self._rate, self._detailed)
        self._advance = engine.compiled_run(self._engine)
