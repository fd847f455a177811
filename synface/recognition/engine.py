"""The way of one stream's audio through recognition, alone or in a batch with others'.

samples -> resampler -> features -> network -> heads, Viterbi, confidence -> events
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from synface._support.arrays import Floats
from synface.audio.resampler import (
    check_rate,
    check_scale,
    make_resampler,
    resample_into,
    samples_needed,
)
from synface.recognition.decided import Decided
from synface.recognition.decoding import decode_frames
from synface.recognition.features import describe_into, make_front_end
from synface.recognition.guide import Guide
from synface.recognition.model import ModelHeader
from synface.recognition.network import MOST_FRAMES, Batch, join, leave, make_state, run_network
from synface.recognition.setup import Setup, Workspace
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
    _header: ModelHeader | None = field(default=None, repr=False, compare=False)

    @property
    def articulation(self) -> dict[str, dict[str, float]]:
        """Posteriors at the phone's start, as `{"rounding": {"rounded": 0.9, ...}, ...}`."""
        values = iter(self._values)
        groups = self._header.articulation if self._header else {}
        return {group: {name: next(values) for name in names} for group, names in groups.items()}


Step = tuple["Engine", list[Event], Decided]  # use the Decided before asking for the next step


class Engine:
    """One stream's state. It is for one thread at a time."""

    def __init__(self, setup: Setup, sample_rate: int, is_detailed: bool = False) -> None:
        """A detailed engine reports every frame, as the lips need, and not only onsets."""
        self.setup, self._is_detailed = setup, is_detailed
        self.restart(sample_rate, 0.0)

    @property
    def time(self) -> float:
        """Seconds of audio so far."""
        return self.origin + self.pushed / self.rate

    def restart(self, sample_rate: int, origin: float) -> None:
        """Forget all that was heard. The next sample is at `origin` seconds."""
        self.rate, self.origin, self.pushed = check_rate(sample_rate), origin, 0
        self.resampler, self.front = make_resampler(self.rate), make_front_end()
        self.decoding = self.setup.start_decoding(self._is_detailed)
        self._guide: Guide | None = None
        self.lstm = make_state(self.setup.model)
        self._fed = 0  # samples in the resampler, with the silence that follows the end

    def follow(self, guide: Guide) -> None:
        """Let a script decide, until the end of this recording. Latency must be unlimited."""
        self._guide, self.decoding.is_guided = guide, True

    def push(self, samples: Floats) -> Iterator[Step]:
        """Recognise contiguous mono float32 samples."""
        return push_together([(self, samples)])

    def finish(self) -> Iterator[Step]:
        """Decide all that is open, ending at rest. Later audio starts afresh; time goes on."""
        if self.pushed:  # silence after the end lets the delayed head reach the last frame
            frames = -(-self.pushed * FRAME_RATE // self.rate) + self.setup.settings.delay
            spare = samples_needed(self.resampler, frames * HOP) - self.pushed
            yield from _run_batches([(self, np.zeros(spare, np.float32))])
        yield from self.decode(self.setup.workspace(), 0, 0, is_end=True)
        self.restart(self.rate, self.time)

    def run(self, samples: Floats) -> Iterator[Step]:
        """A whole recording."""
        yield from self.push(samples)
        yield from self.finish()

    def decode(
        self, space: Workspace, first: int, end: int, is_end: bool = False
    ) -> Iterator[Step]:
        """Decide from the rows of the workspace's batch, which the network has filled."""
        if self._guide:
            for count in self._guide.take(space.batch, first, end, is_end):
                yield self._step(self._guide.batch, 0, count, False, space.decided)
            first = end
        if first < end or is_end:
            yield self._step(space.batch, first, end, is_end, space.decided)

    def _step(self, batch: Batch, first: int, end: int, is_end: bool, out: Decided) -> Step:
        count = decode_frames(self.decoding, batch, first, end, is_end, out)
        return self, [self._event(out, n) for n in range(count)] if count else [], out

    def samples_behind(self, heard: int) -> int:
        """How many input samples a decision needed that had `heard` frames to go on."""
        return samples_needed(
            self.resampler, max(heard, self._guide.heard if self._guide else 0) * HOP
        )

    def _event(self, decided: Decided, row: int) -> Event:
        onsets, header = decided.onsets, self.setup.model.header
        phone = header.phones[onsets.phones.item(row)]
        needed = min(self.samples_behind(onsets.heard.item(row)), self.pushed) / self.rate
        time = min(onsets.frames.item(row) / FRAME_RATE, needed)
        return Event(
            self.origin + time, self.origin + needed, phone, self.setup.visemes[phone],
            onsets.confidences.item(row), onsets.articulation[row].tolist(), header,
        )  # fmt: skip

    def describe(self, samples: Floats, space: Workspace, row: int) -> tuple[int, Floats]:
        """Add frames to the batch from `row` on. Return the next row, and the samples left over."""
        room = MOST_FRAMES - row
        rest = samples[:0]
        if len(samples) * FRAME_RATE > (room - 1) * self.rate:
            most = samples_needed(self.resampler, (self.front.frames + room) * HOP) - self._fed
            samples, rest = samples[:most], samples[most:]
        self._fed += len(samples)
        count = resample_into(self.resampler, samples, space.audio)
        check_scale(self.resampler)
        batch = space.batch
        return describe_into(
            self.front, space.audio, count, batch.features, batch.levels, row
        ), rest


def push_together(pushes: list[tuple[Engine, Floats]]) -> Iterator[Step]:
    """`Engine.push` for different engines of one setup, which share each pass of the network."""
    for engine, samples in pushes:
        engine.pushed += len(samples)
    return _run_batches(pushes)


def _run_batches(pushes: Iterable[tuple[Engine, Floats]]) -> Iterator[Step]:
    members: list[tuple[Engine, int, int]] = []  # each with its first row and its end
    row = 0
    for engine, samples in pushes:
        space = engine.setup.workspace()
        while len(samples):
            first, (row, samples) = row, engine.describe(samples, space, row)
            if row > first:
                members.append((engine, first, row))
            if row == MOST_FRAMES:
                yield from _run_batch(members, space)
                members, row = [], 0
    if members:
        yield from _run_batch(members, space)


def _run_batch(members: list[tuple[Engine, int, int]], space: Workspace) -> Iterator[Step]:
    batch = space.batch
    batch.members = 0
    for engine, _, end in members:
        join(batch, engine.lstm, end)
    run_network(members[0][0].setup.packed.network, batch)
    for member, (engine, first, end) in enumerate(members):
        leave(batch, member, engine.lstm)
        yield from engine.decode(space, first, end)
