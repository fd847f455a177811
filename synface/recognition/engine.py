"""Takes each stream's audio through recognition.

    samples -> resampler -> features -> network and speaker detector -> Viterbi -> gate -> events

Audio is put into an engine's inbox, and `recognise` empties the inboxes of any number of engines.
It runs the network for them in batches, so that each read of the weights serves many. `Engine.push`
makes the same two compiled steps for one stream, and is also where a file's guide or teacher joins.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from synface._support.arrays import Floats
from synface._support.structs import addresses_of
from synface.audio.codecs import Encoding
from synface.audio.resampler import check_rate, samples_needed
from synface.audio.samples import own_channel
from synface.errors import warn
from synface.recognition.batching import Recognition, decode_batch, encode_batch
from synface.recognition.bleed import BleedFinder
from synface.recognition.decided import Decided, make_decided
from synface.recognition.detector import start_detection
from synface.recognition.events import Event
from synface.recognition.guide import Guide
from synface.recognition.intake import Intake, make_intake, put_payload, put_samples
from synface.recognition.network import Batch
from synface.recognition.setup import Setup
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
_NEVER = 2**62

# Is called after each decoding step, with its result. The next step overwrites that.
OnStep = Callable[[Decided], object]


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
        decided: The result of the last decoding step.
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
        self.decided = make_decided(setup.model.header, setup.max_decided_rows, is_detailed)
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
        return samples_needed(intake.resampler, (intake.front.frames + 1) * HOP) - self.pushed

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

    def put(self, samples: Floats) -> int:
        """Put as much of the next audio as fits into the inbox, and return that number of samples.

        Args:
            samples: Contiguous float32, either mono or shaped (n, channels) with the speaker's
                channel first. The other channels only tell which voices are bleed.
        """
        if samples.ndim == 1:
            self._bleed: BleedFinder | None = None
            count = put_samples(self.intake, samples)
        else:
            count = put_samples(self.intake, own_channel(samples[: len(self.intake.inbox)]))
            if not self._bleed or self._bleed.channels != samples.shape[1]:
                self._bleed = BleedFinder(self.rate, samples.shape[1])
            self._bleed.push(samples[:count])
        self.pushed += count
        return count

    def put_payload(self, payload: bytes, encoding: Encoding) -> int:
        """Do as `put`, for whole samples in an encoding that has `byte_values`."""
        assert encoding.byte_values is not None
        count = put_payload(self.intake, payload, encoding.byte_values)
        self.pushed += count
        return count

    def push(self, samples: Floats, on_step: OnStep) -> None:
        """Recognise any amount of this stream's audio, which is as for `put`."""
        done = 0
        while done < len(samples):
            done += self.put(samples[done:] if done else samples)
            self._recognise_alone(on_step)

    def finish(self, on_step: OnStep) -> None:
        """Decide all remaining frames, ending at rest. Later audio starts afresh; time goes on."""
        if self.pushed:  # silence after the end lets the delayed head reach the last frame
            frames = -(-self.pushed * FRAME_RATE // self.rate) + self.setup.settings.delay
            needed = samples_needed(self.intake.resampler, frames * HOP)
            padding = np.zeros(needed - self.pushed, np.float32)
            while len(padding := padding[put_samples(self.intake, padding) :]):
                self._recognise_alone(on_step)
            self._recognise_alone(on_step, end=frames)
        self._decode_alone(self.setup.batch(), True, on_step)
        self._check_for_speech(_LOUD_FRAMES_AT_END)
        self._earlier_loud_frames += self.decoding.loud_frames
        self._earlier_speech_frames += self.decoding.speech_frames
        self.restart(self.rate, self.time)

    def run(self, samples: Floats, on_step: OnStep) -> None:
        """Recognise a whole recording."""
        self.push(samples, on_step)
        self.finish(on_step)

    def take_events(self) -> list[Event]:
        """Return the events of the last step, and empty `decided.onsets` of them."""
        onsets = self.decided.onsets
        if not (count := onsets.count):
            return []
        onsets.count = 0
        return [self._event(row) for row in range(count)]

    def _reset(self, sample_rate: int) -> None:
        self.rate = check_rate(sample_rate)
        self.pushed = 0
        setup = self.setup
        detection = start_detection(setup.detector, self.speaker)
        sleep = make_sleep(setup.gate, setup.settings)
        self.intake = make_intake(setup.model, self.rate, detection, sleep)
        self.decoding = setup.start_decoding(self._is_detailed)
        # A file may start with music, so it is checked for speech only at its end.
        may_warn = setup.settings.latency_ms is not None and not self._has_checked_for_speech
        loud_frames = _LOUD_FRAMES_WHILE_LIVE - self._earlier_loud_frames
        self._state = Recognition(
            network=setup.network,
            intake=self.intake,
            decoding=self.decoding,
            decided=self.decided,
            loud_frames_to_report=loud_frames if may_warn else _NEVER,
        )
        self._alone = addresses_of([self._state])
        self._bleed = None
        self._guide = None
        self._source = self._make_source() if self._make_source else None

    def _recognise_alone(self, on_step: OnStep, end: int | None = None) -> None:
        """Empty the inbox. `end` is as for `PosteriorSource.fill_batch`."""
        batch = self.setup.batch()
        if self._source:
            samples = self.intake.inbox[: self.intake.waiting]
            self.intake.waiting = 0
            for _ in self._source.fill_batch(self.intake, samples, batch, end):
                self._decode_alone(batch, False, on_step)
        else:
            encode_batch(batch, self._alone)
            self._decode_alone(batch, False, on_step)

    def _decode_alone(self, batch: Batch, is_end: bool, on_step: OnStep) -> None:
        """Decode a batch that has this stream as its one member. A guide makes many steps of it."""
        if self._bleed and not is_end:
            self._bleed.suppress(batch, 0)
        if self._guide:
            for guided in self._guide.push(batch, is_end):
                decode_batch(guided, self._alone, False)
                on_step(self.decided)
        if is_end or not self._guide:
            if decode_batch(batch, self._alone, is_end):
                self._check_for_speech(_LOUD_FRAMES_WHILE_LIVE)
            on_step(self.decided)

    def _check_for_speech(self, enough_loud_frames: int) -> None:
        """Warn once, if there have been enough loud frames and almost none of them is speech."""
        loud = self._earlier_loud_frames + self.decoding.loud_frames
        if self._has_checked_for_speech or loud < enough_loud_frames:
            return
        self._has_checked_for_speech = True
        self._state.loud_frames_to_report = _NEVER
        speech = self._earlier_speech_frames + self.decoding.speech_frames
        if speech < min(_STRAY_SPEECH_SHARE * loud, _LOUD_FRAMES_AT_END):
            self.warn(_NO_SPEECH)

    def _event(self, row: int) -> Event:
        onsets = self.decided.onsets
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


def recognise(engines: Sequence[Engine]) -> None:
    """Empty each engine's inbox in one step, and leave the result in its `decided`.

    The engines must use the live network and no guide, since those of files make several steps.
    """
    streams = addresses_of([engine._state for engine in engines])
    while engines:
        batch = engines[0].setup.batch()
        count = encode_batch(batch, streams)
        members = engines[:count]
        for member, engine in enumerate(members):
            if engine._bleed:
                engine._bleed.suppress(batch, member)
        if decode_batch(batch, streams[:count], False):
            for engine in members:
                engine._check_for_speech(_LOUD_FRAMES_WHILE_LIVE)
        engines = engines[count:]
        streams = streams[count:]
