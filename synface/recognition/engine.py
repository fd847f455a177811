"""The way of one stream's audio through recognition, alone or in a batch with others'.

samples -> resampler -> features -> network and speaker detector -> Viterbi, gate, confidence
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from synface._support.arrays import Floats
from synface.audio.resampler import check_rate, samples_needed
from synface.audio.samples import own_channel
from synface.errors import warn
from synface.recognition.bleed import BleedFinder
from synface.recognition.decided import Decided
from synface.recognition.decoding import THE_END, decode_frames
from synface.recognition.detector import start_detection
from synface.recognition.guide import Guide
from synface.recognition.intake import Intake, make_intake, take_in
from synface.recognition.model import ModelHeader
from synface.recognition.network import MOST_FRAMES, Batch, run_network
from synface.recognition.setup import Setup, Workspace
from synface.recognition.speaker_level import SpeakerLevel
from synface.timebase import FRAME_RATE, HOP

_NO_SPEECH = (
    "there is sound, but no speech in it; is the voice on another track or channel, or is the "
    "sample format or rate wrong?"
)
_LEAST_SOUND, _SOUND_WHILE_LIVE = 100, 1000  # frames, at an end and before one
_STRAY_SPEECH = 0.15  # of its frames, as noise or the start of a tone may give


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


Step = tuple[list[Event], Decided]  # use the Decided before asking for the next step
T = TypeVar("T")
Take = Callable[[list[Event], Decided, T], None]


class PosteriorSource(Protocol):
    """What hears one recording in the live network's place."""

    heard: int  # the frames of audio behind what it gave last

    def hear(
        self, intake: Intake, samples: Floats, batch: Batch, end: int | None
    ) -> Iterator[None]:
        """Yield each time that it has filled the batch's first member for the heads.

        `end` comes with the last samples, and counts the recording's frames.
        """


class Engine:
    """One stream's state. It is for one thread at a time."""

    def __init__(
        self,
        setup: Setup,
        sample_rate: int,
        is_detailed: bool = False,
        make_source: Callable[[], PosteriorSource] | None = None,
    ) -> None:
        """A detailed engine reports every frame, as the lips need, and not only onsets."""
        self.setup, self._is_detailed, self._make_source = setup, is_detailed, make_source
        self.warn: Callable[[str], object] = warn
        self._loud = self._spoken = 0  # frames before the last restart
        self._is_live = setup.settings.latency_ms is not None  # a file may start with music
        self._is_doubting = True  # whether there is any speech in its sound
        self.speaker = SpeakerLevel()  # which outlasts a restart, since a gap changes no voice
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
        """Forget all but the speaker's level. The next sample is at `origin` seconds."""
        self.rate, self.origin, self.pushed = check_rate(sample_rate), origin, 0
        detection = start_detection(self.setup.detector, self.speaker)
        self.intake = make_intake(self.setup.model, self.rate, detection)
        self._bleed: BleedFinder | None = None
        self.decoding = self.setup.start_decoding(self._is_detailed)
        self._guide: Guide | None = None
        self._source = self._make_source() if self._make_source else None

    def move_to(self, sample_rate: int, origin: float) -> None:
        """`restart`, at no cost if there is nothing to forget."""
        if self.pushed or self._guide or sample_rate != self.rate:
            self.restart(sample_rate, origin)
        self.origin = origin

    def follow(self, guide: Guide) -> None:
        """Let a script decide, until the end of this recording. Latency must be unlimited."""
        self._guide = guide
        self.decoding.is_guided = True
        self.decoding.is_labelled = guide.is_exact

    def push(self, samples: Floats) -> Iterator[Step]:
        """Recognise contiguous float32 samples.

        They are mono, or shaped (n, channels) with the speaker's channel first. The others then
        only tell which voices are bleed.
        """
        self.pushed += len(samples)
        if samples.ndim == 1:
            self._bleed = None
        else:
            if not self._bleed or self._bleed.channels != samples.shape[1]:
                self._bleed = BleedFinder(self.rate, samples.shape[1])
            self._bleed.push(samples)
        return self._hear(own_channel(samples))

    def push_to(self, samples: Floats, take: Take[T], result: T) -> None:
        """`push`, with each step given to `take`.

        A live stream comes here for each 10 ms, where a generator costs as much as the features.
        """
        if self._guide or self._source or samples.ndim > 1 or len(samples) > self.rate // 10:
            for step in self.push(samples):
                take(*step, result)
            return
        batch, out = self.setup.workspace()
        self.pushed += take_in(self.intake, samples, batch, 0)
        run_network(self.setup.network, batch)
        take(*self.step(batch, 0, out), result)

    def finish(self) -> Iterator[Step]:
        """Decide all that is open, ending at rest. Later audio starts afresh; time goes on."""
        if self.pushed:  # silence after the end lets the delayed head reach the last frame
            frames = -(-self.pushed * FRAME_RATE // self.rate) + self.setup.settings.delay
            spare = samples_needed(self.intake.resampler, frames * HOP) - self.pushed
            yield from self._hear(np.zeros(spare, np.float32), frames)
        yield from self.decode(self.setup.workspace(), THE_END)
        self._doubt(_LEAST_SOUND)
        self._loud += self.decoding.loud
        self._spoken += self.decoding.spoken
        self.move_to(self.rate, self.time)

    def run(self, samples: Floats) -> Iterator[Step]:
        """A whole recording."""
        yield from self.push(samples)
        yield from self.finish()

    def decode(self, space: Workspace, member: int) -> Iterator[Step]:
        """Decide from a member of the workspace's batch, which the network has filled."""
        if self._bleed and member != THE_END:
            first, end = space.batch.starts[member : member + 2]
            self._bleed.suppress(space.batch.nearness[first:end])
        for batch in self._guide.take(space.batch, member) if self._guide else ():
            yield self.step(batch, 0, space.decided)
        if member == THE_END or not self._guide:
            yield self.step(space.batch, member, space.decided)

    def step(self, batch: Batch, member: int, out: Decided) -> Step:
        """`decode` where there is no script."""
        count = decode_frames(self.decoding, batch, member, out)
        if self._is_doubting and self._is_live:
            self._doubt(_SOUND_WHILE_LIVE)
        return self._events(out, count) if count else [], out

    def _hear(self, samples: Floats, end: int | None = None) -> Iterator[Step]:
        batch, _ = space = self.setup.workspace()
        if self._source:
            for _ in self._source.hear(self.intake, samples, batch, end):
                yield from self.decode(space, 0)
            return
        while True:
            taken = take_in(self.intake, samples, batch, 0)
            run_network(self.setup.network, batch)
            yield from self.decode(space, 0)
            if taken == len(samples):
                return
            samples = samples[taken:]

    def samples_behind(self, heard: int) -> int:
        """How many input samples a decision needed that had `heard` frames to go on."""
        if ahead := self._source or self._guide:
            heard = max(heard, ahead.heard)
        return samples_needed(self.intake.resampler, heard * HOP)

    def _doubt(self, least: int) -> None:
        """Say once if `least` frames of sound have held next to no speech."""
        loud, spoken = self._loud + self.decoding.loud, self._spoken + self.decoding.spoken
        if self._is_doubting and loud >= least:
            self._is_doubting = False
            if spoken < min(_STRAY_SPEECH * loud, _LEAST_SOUND):
                self.warn(_NO_SPEECH)

    def _events(self, decided: Decided, count: int) -> list[Event]:
        return [self._event(decided, row) for row in range(count)]

    def _event(self, decided: Decided, row: int) -> Event:
        onsets, header = decided.onsets, self.setup.model.header
        phone = header.phones[onsets.phones.item(row)]
        needed = min(self.samples_behind(onsets.heard.item(row)), self.pushed) / self.rate
        time = min(onsets.frames.item(row) / FRAME_RATE, needed)
        return Event(
            self.origin + time, self.origin + needed, phone, self.setup.visemes[phone],
            onsets.confidences.item(row), onsets.articulation[row].tolist(), header,
        )  # fmt: skip


_Push = tuple[Engine, Floats, Take[T], T]


def push_together(pushes: Sequence[_Push[T]]) -> dict[Engine, Exception]:
    """`Engine.push` for live engines, which share the network's passes where they have one setup.

    Each step goes to the function beside the engine. Returns the engines that failed, and why.
    """
    errors: dict[Engine, Exception] = {}
    for setup in {push[0].setup for push in pushes}:
        batch, out = setup.workspace()
        waiting = deque(push for push in pushes if push[0].setup is setup)
        while waiting:
            members: list[_Push[T]] = []
            while waiting and len(members) < MOST_FRAMES:
                engine, samples, take, result = push = waiting.popleft()
                try:
                    taken = take_in(engine.intake, samples, batch, len(members))
                except Exception as error:
                    errors[engine] = error
                    continue
                engine.pushed += taken
                members.append(push)
                if taken < len(samples):  # the batch is full
                    waiting.appendleft((engine, samples[taken:], take, result))
                    break
            if members:
                run_network(setup.network, batch)
            for member, (engine, _, take, result) in enumerate(members):
                try:
                    take(*engine.step(batch, member, out), result)
                except Exception as error:
                    errors[engine] = error
    return errors
