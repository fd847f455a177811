"""Takes each stream's audio through recognition.

    samples -> resampler -> features -> network and speaker detector -> Viterbi -> gate -> events

`push_engines` is the one path for this. It runs the network for all of its streams in one batch, so
that each read of the weights serves them all. A single stream is a list of one.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from synface._support.arrays import Floats
from synface.audio.resampler import check_rate, samples_needed
from synface.audio.samples import own_channel
from synface.errors import warn
from synface.recognition.bleed import BleedFinder
from synface.recognition.decided import Decided
from synface.recognition.decoding import END_OF_STREAM, decode_frames
from synface.recognition.detector import start_detection
from synface.recognition.events import Event
from synface.recognition.guide import Guide
from synface.recognition.intake import Intake, make_intake, take_in
from synface.recognition.network import MAX_BATCH_FRAMES, Batch, run_network
from synface.recognition.setup import Setup, Workspace
from synface.recognition.sleep import make_sleep
from synface.recognition.speaker_level import SpeakerLevel
from synface.timebase import FRAME_RATE, HOP

_NO_SPEECH = (
    "there is sound, but no speech in it; is the voice on another track or channel, or is the "
    "sample format or rate wrong?"
)
# The loud frames after which that warning may be given: at the end of the audio, and before it.
_LOUD_FRAMES_AT_END = 100
_LOUD_FRAMES_WHILE_LIVE = 1000
_STRAY_SPEECH_SHARE = 0.15  # of loud frames, which noise or the start of a tone may give

# Receives the events and the frames of one decoding step. The next step overwrites the `Decided`.
OnStep = Callable[[list[Event], Decided], object]
# An engine, its next mono samples, and the receiver of the result. `Engine.prepare` makes it.
Push = tuple["Engine", Floats, OnStep]


class PosteriorSource(Protocol):
    """Another network, such as the teacher, that replaces the live one for one recording."""

    frames_read: int  # the frames of audio on which its latest output depends

    def fill_batch(
        self, intake: Intake, samples: Floats, batch: Batch, end: int | None
    ) -> Iterator[None]:
        """Take samples, and yield each time that the batch's first member is ready to decode.

        `end` is None until the last samples. It is then the recording's length in frames.
        """


class Engine:
    """One stream's recognition state. Use it from one thread at a time.

    Args:
        setup: The model and decoder settings, which all streams share.
        sample_rate: Of the audio, in Hz.
        is_detailed: Whether to report every frame, as the lips need, and not only onsets.
        make_source: Makes a replacement for the live network.

    Attributes:
        origin: The time of the first sample since the last restart, in seconds.
        pushed: The samples since then.
        speaker: The near speaker's level. It outlasts a restart, since a gap changes no voice.
        warn: Is told once if there is sound but no speech.

    Raises:
        SynfaceError: The sample rate is not from 8,000 to 192,000 Hz.
    """

    def __init__(
        self,
        setup: Setup,
        sample_rate: int,
        is_detailed: bool = False,
        make_source: Callable[[], PosteriorSource] | None = None,
    ) -> None:
        self.setup = setup
        self.speaker = SpeakerLevel()
        self.warn: Callable[[str], object] = warn
        self._is_detailed = is_detailed
        self._make_source = make_source
        self._is_live = setup.settings.latency_ms is not None
        self._has_checked_for_speech = False
        self._earlier_loud_frames = 0  # before the last restart
        self._earlier_speech_frames = 0
        self._reset(sample_rate)
        self.origin = 0.0

    @property
    def time(self) -> float:
        """Seconds of audio so far."""
        return self.origin + self.pushed / self.rate

    @property
    def samples_wanted(self) -> int:
        """How many more samples complete the next 10 ms frame."""
        intake = self.intake
        needed = samples_needed(intake.resampler, (intake.front.frames + 1) * HOP)
        return needed - intake.samples_taken

    def restart(self, sample_rate: int, origin: float) -> None:
        """Forget all but the speaker's level. The next sample is at `origin` seconds."""
        if self.pushed or self._guide or sample_rate != self.rate:
            self._reset(sample_rate)
        self.origin = origin

    def follow(self, guide: Guide) -> None:
        """Let a script decide until the end of this recording. The latency must be unlimited."""
        self._guide: Guide | None = guide
        self.decoding.is_guided = True
        self.decoding.is_labelled = guide.is_exact

    def prepare(self, samples: Floats, on_step: OnStep) -> Push:
        """Accept the next audio, and return it ready for `push_engines`.

        Args:
            samples: Contiguous float32, either mono or shaped (n, channels) with the speaker's
                channel first. The other channels only tell which voices are bleed.
            on_step: Receives the result.
        """
        self.pushed += len(samples)
        if samples.ndim == 1:
            self._bleed: BleedFinder | None = None
            return self, samples, on_step
        if not self._bleed or self._bleed.channels != samples.shape[1]:
            self._bleed = BleedFinder(self.rate, samples.shape[1])
        self._bleed.push(samples)
        return self, own_channel(samples), on_step

    def push(self, samples: Floats, on_step: OnStep) -> None:
        """Recognise the next audio of this stream alone. The arguments are those of `prepare`."""
        self._recognise(self.prepare(samples, on_step))

    def finish(self, on_step: OnStep) -> None:
        """Decide all remaining frames, ending at rest. Later audio starts afresh; time goes on."""
        if self.pushed:  # silence after the end lets the delayed head reach the last frame
            frames = -(-self.pushed * FRAME_RATE // self.rate) + self.setup.settings.delay
            padding = samples_needed(self.intake.resampler, frames * HOP) - self.pushed
            self._recognise((self, np.zeros(padding, np.float32), on_step), end=frames)
        self._decode(self.setup.workspace(), END_OF_STREAM, on_step)
        self._check_for_speech(_LOUD_FRAMES_AT_END)
        self._earlier_loud_frames += self.decoding.loud_frames
        self._earlier_speech_frames += self.decoding.speech_frames
        self.restart(self.rate, self.time)

    def run(self, samples: Floats, on_step: OnStep) -> None:
        """Recognise a whole recording."""
        self.push(samples, on_step)
        self.finish(on_step)

    def _reset(self, sample_rate: int) -> None:
        self.rate = check_rate(sample_rate)
        self.pushed = 0
        detection = start_detection(self.setup.detector, self.speaker)
        sleep = make_sleep(self.setup.gate, self.setup.settings)
        self.intake = make_intake(self.setup.model, self.rate, detection, sleep)
        self.decoding = self.setup.start_decoding(self._is_detailed)
        self._bleed = None
        self._guide = None
        self._source = self._make_source() if self._make_source else None

    def _recognise(self, push: Push, end: int | None = None) -> None:
        if self._source:
            _, samples, on_step = push
            workspace = self.setup.workspace()
            for _ in self._source.fill_batch(self.intake, samples, workspace.batch, end):
                self._decode(workspace, 0, on_step)
        elif errors := push_engines([push]):
            raise errors[self]

    def _decode(self, workspace: Workspace, member: int, on_step: OnStep) -> None:
        """Decode this stream's member of a batch that the network has processed."""
        batch, decided = workspace
        if self._bleed and member != END_OF_STREAM:
            first, end = batch.starts[member : member + 2]
            self._bleed.suppress(batch.near_probabilities[first:end])
        if self._guide:
            for guided in self._guide.push(batch, member):
                self._step(guided, 0, decided, on_step)
        if member == END_OF_STREAM or not self._guide:
            self._step(batch, member, decided, on_step)

    def _step(self, batch: Batch, member: int, decided: Decided, on_step: OnStep) -> None:
        count = decode_frames(self.decoding, batch, member, decided)
        if self._is_live and not self._has_checked_for_speech:  # a file may start with music
            self._check_for_speech(_LOUD_FRAMES_WHILE_LIVE)
        on_step([self._event(decided, row) for row in range(count)] if count else [], decided)

    def _check_for_speech(self, enough_loud_frames: int) -> None:
        """Warn once, if there have been enough loud frames and almost none of them is speech."""
        loud = self._earlier_loud_frames + self.decoding.loud_frames
        if self._has_checked_for_speech or loud < enough_loud_frames:
            return
        self._has_checked_for_speech = True
        speech = self._earlier_speech_frames + self.decoding.speech_frames
        if speech < min(_STRAY_SPEECH_SHARE * loud, _LOUD_FRAMES_AT_END):
            self.warn(_NO_SPEECH)

    def _event(self, decided: Decided, row: int) -> Event:
        onsets = decided.onsets
        header = self.setup.model.header
        phone = header.phones[onsets.phones.item(row)]
        frames_needed = onsets.frames_needed.item(row)
        if reader_ahead := self._source or self._guide:
            frames_needed = max(frames_needed, reader_ahead.frames_read)
        samples = samples_needed(self.intake.resampler, frames_needed * HOP)
        decided_at = min(samples, self.pushed) / self.rate
        time = min(onsets.frames.item(row) / FRAME_RATE, decided_at)
        return Event(
            self.origin + time,
            self.origin + decided_at,
            phone,
            self.setup.visemes[phone],
            onsets.confidences.item(row),
            onsets.articulation[row].tolist(),
            header,
        )


def push_engines(pushes: Sequence[Push]) -> dict[Engine, Exception]:
    """Recognise audio for any number of engines. Those with one setup share the network's passes.

    Args:
        pushes: At most one for each engine.

    Returns:
        The engines that failed, each with its exception. A failure does not affect the others.
    """
    errors: dict[Engine, Exception] = {}
    while pushes:
        pushes = _run_batch(pushes, errors)
    return errors


def _run_batch(pushes: Sequence[Push], errors: dict[Engine, Exception]) -> list[Push]:
    """Fill one batch, run the network on it, and decode it. Return what did not fit."""
    setup = pushes[0][0].setup
    workspace = setup.workspace()
    members: list[Push] = []
    remaining: list[Push] = []
    is_full = False
    for push in pushes:
        engine, samples, on_step = push
        if is_full or engine.setup is not setup:
            remaining.append(push)
            continue
        try:
            taken = take_in(engine.intake, samples, workspace.batch, len(members))
        except Exception as error:
            errors[engine] = error
            continue
        members.append(push)
        is_full = len(members) == MAX_BATCH_FRAMES
        if taken < len(samples):
            remaining.append((engine, samples[taken:], on_step))
            is_full = True
    if members:
        run_network(setup.network, workspace.batch)
    for member, (engine, _, on_step) in enumerate(members):
        try:
            engine._decode(workspace, member, on_step)
        except Exception as error:
            errors[engine] = error
    return [push for push in remaining if push[0] not in errors] if errors else remaining
