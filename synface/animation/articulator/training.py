"""Trains an articulator model. The recogniser gives the phone states, so it needs no transcript."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from synface._support.arrays import Doubles, Floats, Ints
from synface.animation.articulator import em
from synface.animation.articulator.codebook import quantise
from synface.animation.articulator.dbn import Example, Tables, timed_chain, uniform_tables
from synface.animation.articulator.evidence import EvidenceExtractor, FeatureStreams
from synface.animation.articulator.kmeans import fit_codebook
from synface.animation.articulator.model import ArticulatorHeader, ArticulatorModel
from synface.animation.articulator.recordings import TrackedRecording
from synface.audio.files import read_speech
from synface.errors import SynfaceError
from synface.phones import SILENCE, VISEMES
from synface.recognition.decided import NOW, Decided
from synface.recognition.engine import Engine
from synface.recognition.hmm import STATES_PER_PHONE, phone_of
from synface.recognition.settings import DEFAULT_LATENCY_MS, choose_settings
from synface.recognition.setup import Setup, load_packed
from synface.timebase import FRAME_RATE, SAMPLE_RATE

log = logging.getLogger(__name__)

# Posteriors are sharper for files than live. One model serves both, so it is trained on both.
_LATENCIES_MS = (DEFAULT_LATENCY_MS, None)
_CODES = 32  # in each acoustic codebook
_ACOUSTIC_WEIGHT = 0.4  # see `ArticulatorHeader`
_VISEME_PRIOR_FRAMES = 30.0  # each row of a state's table starts with this much of its viseme's
_WIDEST_JAW = 0.9  # the pose's jaw at the speaker's widest opening
# Of speech with tracked lips.
_MIN_SECONDS = 1
_ENOUGH_SECONDS = 60


class RecognisedRecording(NamedTuple):
    """A recording's phone states, features and lip positions, in frames of 10 ms.

    Attributes:
        states: The likeliest HMM state of each frame.
        features: The acoustic features of each.
        lips: The opening and perhaps the width, shaped (frames, 1 or 2), with NaN where missing.
    """

    states: Ints
    features: FeatureStreams
    lips: Doubles


def train(
    recordings: Sequence[TrackedRecording], values: int, model: Path | None
) -> ArticulatorModel:
    """Recognise the recordings, and fit an articulator model to their lips.

    Args:
        recordings: Speech with lip tracks.
        values: The number of mouth positions to tell apart.
        model: The file of the recogniser to train for, or None for the bundled one.

    Raises:
        SynfaceError: A file cannot be read, a track's times do not fit its audio, or too little
            speech has lips that are tracked and that move.
    """
    packed = load_packed(model)
    header = packed.model.header
    setups = [
        Setup(packed, choose_settings(latency, header, {}), header.visemes)
        for latency in _LATENCIES_MS
    ]
    recognised = []
    for recording in tqdm(recordings, "listening", unit="file", disable=None, leave=False):
        audio = read_speech(recording.audio)
        _check_times(recording, len(audio) / SAMPLE_RATE)
        recognised += [_recognise(setup, audio, recording) for setup in setups]

    frames = sum(_is_tracked_speech(each, header.phones).sum() for each in recognised)
    seconds = frames / len(setups) / FRAME_RATE
    if seconds < _MIN_SECONDS:
        raise SynfaceError(f"only {seconds:.1f} s of speech has tracked lips; record a few minutes")
    advice = "; a few minutes give a better model" if seconds < _ENOUGH_SECONDS else ""
    log.info("%.0f s of speech has tracked lips%s", seconds, advice)
    return fit_model(recognised, header.phones, header.visemes, values)


def fit_model(
    recordings: Sequence[RecognisedRecording],
    phones: list[str],
    visemes: dict[str, str],
    values: int,
) -> ArticulatorModel:
    """Fit the codebooks and the network's tables.

    Args:
        recordings: The training data. Width is used only if all have it, and it changes.
        phones: The recogniser's phones.
        visemes: The viseme of each phone.
        values: The number of mouth positions to tell apart.

    Raises:
        SynfaceError: The opening does not change during speech.
    """
    measures = min(recording.lips.shape[1] for recording in recordings)
    speaking_lips = [each.lips[_is_tracked_speech(each, phones), :measures] for each in recordings]
    positions = _MouthPositions(np.concatenate(speaking_lips), values)

    features = _concatenate([recording.features for recording in recordings])
    codebooks = FeatureStreams(*(fit_codebook(stream, _CODES) for stream in features))
    examples = [
        Example(
            timed_chain(recording.states),
            recording.features.codes(codebooks),
            positions.quantise(recording.lips),
        )
        for recording in recordings
    ]
    phone_visemes = [VISEMES.index(visemes[phone]) for phone in phones]
    tables = _fit_tables(examples, np.repeat(phone_visemes, STATES_PER_PHONE), values)
    header = ArticulatorHeader(phones, values, _CODES, _ACOUSTIC_WEIGHT, positions.has_width)
    return ArticulatorModel(header, tables, codebooks, positions.mouths())


class _MouthPositions:
    """The mouth positions that the articulator's values stand for, found by K-means.

    Args:
        lips: The opening and perhaps the width during speech, shaped (frames, 1 or 2).
        values: The number of positions.
    """

    def __init__(self, lips: Doubles, values: int) -> None:
        low, median, high = np.percentile(lips, [2, 50, 98], axis=0)
        if low[0] == high[0]:
            raise SynfaceError("the opening does not change during speech")
        self.has_width = bool(lips.shape[1] == 2 and low[1] < high[1])
        self._measures = 2 if self.has_width else 1
        self._low = low[: self._measures]
        self._median = median[: self._measures]
        self._high = high[: self._measures]
        clipped = self._clip(lips)
        self._scale = clipped.std(axis=0)
        self._centres = fit_codebook(clipped / self._scale, values)

    def quantise(self, lips: Doubles) -> Ints:
        """Return the articulator value of each frame, or `MISSING` where the lips are NaN."""
        return quantise(self._clip(lips) / self._scale, self._centres)

    def mouths(self) -> Doubles:
        """Return the positions in the units of `ArticulatorModel.mouths`."""
        mouths = self._centres * self._scale
        mouths[:, 0] = np.interp(mouths[:, 0], [self._low[0], self._high[0]], [0, _WIDEST_JAW])
        if self.has_width:
            median = self._median[1]
            half_range = max(median - self._low[1], self._high[1] - median)
            mouths[:, 1] = ((mouths[:, 1] - median) / half_range).clip(-1, 1)
        return mouths

    def _clip(self, lips: Doubles) -> Doubles:
        """Clip a tracker's wild frames, so that they do not take a position of their own."""
        margin = (self._high - self._low) / 4
        return lips[:, : self._measures].clip(self._low - margin, self._high + margin)


def _fit_tables(examples: list[Example], viseme_of_state: Ints, values: int) -> Tables:
    """Fit tables for the visemes, and then for the states, with their visemes' as the prior.

    A viseme thus stands in for those of its phones that were seldom said.
    """
    viseme_examples = []
    for example in examples:
        chain = example.chain._replace(states=viseme_of_state[example.chain.states])
        viseme_examples.append(example._replace(chain=chain))
    uniform = uniform_tables(len(FeatureStreams._fields), len(VISEMES), values, _CODES)
    by_viseme = em.fit(uniform, viseme_examples)

    by_state = Tables(
        emission=by_viseme.emission.take(viseme_of_state, axis=1),
        movement=by_viseme.movement[viseme_of_state],
        transition=by_viseme.transition[viseme_of_state],
    )
    prior = Tables(*(_VISEME_PRIOR_FRAMES * table + em.PRIOR for table in by_state))
    return em.fit(by_state, examples, prior)


def _is_tracked_speech(recording: RecognisedRecording, phones: list[str]) -> np.ndarray:
    """Return a mask of the frames that are not silence, and whose opening is known."""
    is_speech = phone_of(recording.states) != phones.index(SILENCE)
    return is_speech & ~np.isnan(recording.lips[:, 0])


def _check_times(recording: TrackedRecording, seconds: float) -> None:
    """Refuse a track that lies mostly beyond its audio, as one in milliseconds does."""
    times = recording.track.times
    if len(times) and np.median(times) > seconds:
        raise SynfaceError(
            f"{recording.audio} lasts {seconds:.1f} s, but its track runs to {times[-1]:g} s; "
            "times count seconds from the audio's start, or name the column time_ms"
        )


def _recognise(setup: Setup, audio: Floats, recording: TrackedRecording) -> RecognisedRecording:
    extractor = EvidenceExtractor()
    state_blocks = []
    feature_blocks = []

    def on_step(decided: Decided) -> None:
        frames = decided.frames
        state_blocks.append(frames.outlook[: frames.count, NOW].argmax(axis=1))
        feature_blocks.append(extractor.extract(frames))

    Engine(setup, SAMPLE_RATE, is_detailed=True).run(audio, on_step)
    states = np.concatenate(state_blocks)
    lips = recording.track.at_frames(len(states))
    return RecognisedRecording(states, _concatenate(feature_blocks), lips)


def _concatenate(blocks: list[FeatureStreams]) -> FeatureStreams:
    return FeatureStreams(
        phones=np.concatenate([block.phones for block in blocks]),
        loudness=np.concatenate([block.loudness for block in blocks]),
    )
