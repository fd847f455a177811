"""The way of one stream's audio through recognition, alone or in a batch with others'.

samples -> resampler -> features -> network -> heads, Viterbi, confidence -> events
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from synface._support.arrays import Floats
from synface.audio.resampler import (
    check_rate,
    check_scale,
    samples_needed,
)
from synface.recognition.decided import Decided
from synface.recognition.decoding import THE_END, decode_frames
from synface.recognition.guide import Guide
from synface.recognition.intake import make_intake, take_in
from synface.recognition.model import ModelHeader
from synface.recognition.network import MOST_FRAMES, Batch, run_network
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

    @property
    def wanted(self) -> int:
        """The samples that the next frame still needs."""
        intake = self.intake
        return samples_needed(intake.resampler, (intake.front.frames + 1) * HOP) - intake.fed

    def restart(self, sample_rate: int, origin: float) -> None:
        """Forget all that was heard. The next sample is at `origin` seconds."""
        self.rate, self.origin, self.pushed = check_rate(sample_rate), origin, 0
        self.intake = make_intake(self.setup.model, self.rate)
        self.decoding = self.setup.start_decoding(self._is_detailed)
        self._guide: Guide | None = None

    def move_to(self, sample_rate: int, origin: float) -> None:
        """`restart`, at no cost if there is nothing to forget."""
        if self.pushed or self._guide or sample_rate != self.rate:
            self.restart(sample_rate, origin)
        self.origin = origin

    def follow(self, guide: Guide) -> None:
        """Let a script decide, until the end of this recording. Latency must be unlimited."""
        self._guide, self.decoding.is_guided = guide, True

    def push(self, samples: Floats) -> Iterator[Step]:
        """Recognise contiguous mono float32 samples."""
        self.pushed += len(samples)
        return self._hear(samples)

    def finish(self) -> Iterator[Step]:
        """Decide all that is open, ending at rest. Later audio starts afresh; time goes on."""
        if self.pushed:  # silence after the end lets the delayed head reach the last frame
            frames = -(-self.pushed * FRAME_RATE // self.rate) + self.setup.settings.delay
            spare = samples_needed(self.intake.resampler, frames * HOP) - self.pushed
            yield from self._hear(np.zeros(spare, np.float32))
        check_scale(self.intake.resampler)
        yield from self.decode(self.setup.workspace(), THE_END)
        self.move_to(self.rate, self.time)

    def run(self, samples: Floats) -> Iterator[Step]:
        """A whole recording."""
        yield from self.push(samples)
        yield from self.finish()

    def decode(self, space: Workspace, member: int) -> Iterator[Step]:
        """Decide from a member of the workspace's batch, which the network has filled."""
        for batch in self._guide.take(space.batch, member) if self._guide else ():
            yield self.step(batch, 0, space.decided)
        if member == THE_END or not self._guide:
            yield self.step(space.batch, member, space.decided)

    def step(self, batch: Batch, member: int, out: Decided) -> Step:
        """`decode` where there is no script."""
        if count := decode_frames(self.decoding, batch, member, out):
            check_scale(self.intake.resampler)
            return self, [self._event(out, n) for n in range(count)], out
        return self, [], out

    def _hear(self, samples: Floats) -> Iterator[Step]:
        # A live stream comes here for each 10 ms, where Python costs as much as the arithmetic.
        batch, out = space = self.setup.workspace()
        while True:
            taken = take_in(self.intake, samples, batch, 0)
            run_network(self.setup.network, batch)
            if self._guide:
                yield from self.decode(space, 0)
            else:
                yield self.step(batch, 0, out)
            if taken == len(samples):
                return
            samples = samples[taken:]

    def samples_behind(self, heard: int) -> int:
        """How many input samples a decision needed that had `heard` frames to go on."""
        return samples_needed(
            self.intake.resampler, max(heard, self._guide.heard if self._guide else 0) * HOP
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


def push_together(pushes: list[tuple[Engine, Floats]]) -> Iterator[Step]:
    """`Engine.push` for engines of one setup and no script. They share the network's passes."""
    if not pushes:
        return
    members: list[Engine] = []
    batch, out = (setup := pushes[0][0].setup).workspace()

    def run() -> Iterator[Step]:
        run_network(setup.network, batch)
        for member, engine in enumerate(members):
            yield engine.step(batch, member, out)
        members.clear()

    for engine, samples in pushes:
        engine.pushed += len(samples)
        while (taken := take_in(engine.intake, samples, batch, len(members))) < len(samples):
            members.append(engine)
            yield from run()
            samples = samples[taken:]
        members.append(engine)
        if len(members) == MOST_FRAMES:
            yield from run()
    if members:
        yield from run()
