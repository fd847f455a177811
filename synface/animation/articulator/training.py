"""Trains the motion model. The recogniser supplies the phone states, so no transcript is needed."""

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
from synface.animation.articulator.evidence import StreamDescriber, Streams
from synface.animation.articulator.kmeans import fit_codebook
from synface.animation.articulator.model import ArticulatorHeader, ArticulatorModel
from synface.animation.articulator.recordings import TrackedRecording
from synface.audio.files import read_speech
from synface.errors import SynfaceError
from synface.phones import SILENCE, VISEMES
from synface.recognition.decided import NOW, Decided
from synface.recognition.engine import Engine
from synface.recognition.events import Event
from synface.recognition.hmm import STATES_PER_PHONE, phone_of
from synface.recognition.settings import DEFAULT_LATENCY_MS, choose_settings
from synface.recognition.setup import Setup, load_packed
from synface.timebase import FRAME_RATE, SAMPLE_RATE

_LATENCIES_MS = (
    DEFAULT_LATENCY_MS,
    None,
)  # posteriors are sharper for files; one model serves both
_CODES = 32
_ACOUSTIC_WEIGHT = 0.4
_BORROWED = 30.0  # frames' worth of its viseme's table that each row of a state's table starts with
_WIDEST_JAW = 0.9
_LEAST_SECONDS, _ENOUGH_SECONDS = 1, 60  # of speech with tracked lips
log = logging.getLogger(__name__)


class HeardRecording(NamedTuple):
    """A recording as the recogniser heard it."""

    states: Ints  # (frames,)
    streams: Streams
    lips: Doubles  # (frames, measures), NaN where missing


def train(
    recordings: Sequence[TrackedRecording], values: int, model: Path | None
) -> ArticulatorModel:
    """`model` is the recogniser to train for, or None for the bundled one."""
    packed = load_packed(model)
    header = packed.model.header
    setups = [
        Setup(packed, choose_settings(latency, header.delays, {}), header.visemes)
        for latency in _LATENCIES_MS
    ]
    takes = []
    for recording in tqdm(recordings, "listening", unit="file", disable=None, leave=False):
        audio = read_speech(recording.audio)
        _check_times(recording, len(audio) / SAMPLE_RATE)
        takes += [_listen(setup, audio, recording) for setup in setups]
    phones = header.phones
    spoken = sum(_spoken(take, phones).sum() for take in takes) / len(setups) / FRAME_RATE
    if spoken < _LEAST_SECONDS:
        raise SynfaceError(f"only {spoken:.1f} s of speech has tracked lips; record a few minutes")
    advice = "; a few minutes give a better model" if spoken < _ENOUGH_SECONDS else ""
    log.info("%.0f s of speech has tracked lips%s", spoken, advice)
    return fit_model(takes, phones, header.visemes, values)


def fit_model(
    takes: Sequence[HeardRecording], phones: list[str], visemes: dict[str, str], values: int
) -> ArticulatorModel:
    measures = min(take.lips.shape[1] for take in takes)
    spoken = np.concatenate([take.lips[_spoken(take, phones), :measures] for take in takes])
    low, middle, high = np.percentile(spoken, [2, 50, 98], axis=0)
    if low[0] == high[0]:
        raise SynfaceError("the opening does not change during speech")
    measures = 2 if measures == 2 and low[1] < high[1] else 1
    # Clipping keeps a tracker's wild frames from taking a value of their own.
    bounds = (low - (high - low) / 4)[:measures], (high + (high - low) / 4)[:measures]
    spoken = spoken[:, :measures].clip(*bounds)
    scale = spoken.std(axis=0)
    centres = fit_codebook(spoken / scale, values)
    parts = zip(*(take.streams for take in takes), strict=True)
    codebooks = Streams(*(fit_codebook(np.concatenate(part), _CODES) for part in parts))
    examples = [
        Example(
            timed_chain(take.states),
            take.streams.codes(codebooks),
            quantise(take.lips[:, :measures].clip(*bounds) / scale, centres),
        )
        for take in takes
    ]
    classes = np.repeat([VISEMES.index(visemes[phone]) for phone in phones], STATES_PER_PHONE)
    mouths = centres * scale
    mouths[:, 0] = np.interp(mouths[:, 0], [low[0], high[0]], [0, _WIDEST_JAW])
    if measures == 2:
        reach = max(middle[1] - low[1], high[1] - middle[1])
        mouths[:, 1] = ((mouths[:, 1] - middle[1]) / reach).clip(-1, 1)
    header = ArticulatorHeader(phones, values, _CODES, _ACOUSTIC_WEIGHT, has_width=measures == 2)
    return ArticulatorModel(header, _fit_tables(examples, classes, values), codebooks, mouths)


def _fit_tables(examples: list[Example], classes: Ints, values: int) -> Tables:
    """Fit visemes first. As the states' prior, they stand in for phones that were seldom said."""
    pooled = [e._replace(chain=e.chain._replace(states=classes[e.chain.states])) for e in examples]
    shared = em.fit(uniform_tables(len(Streams._fields), len(VISEMES), values, _CODES), pooled)
    start = Tables(
        shared.emission.take(classes, axis=1), shared.movement[classes], shared.transition[classes]
    )
    return em.fit(start, examples, Tables(*(_BORROWED * table + em.PRIOR for table in start)))


def _spoken(take: HeardRecording, phones: list[str]) -> np.ndarray:
    return (phone_of(take.states) != phones.index(SILENCE)) & ~np.isnan(take.lips[:, 0])


def _check_times(recording: TrackedRecording, seconds: float) -> None:
    times = recording.track.times
    if len(times) and np.median(times) > seconds:
        raise SynfaceError(
            f"{recording.audio} lasts {seconds:.1f} s, but its track runs to {times[-1]:g} s; "
            "times count seconds from the audio's start, or name the column time_ms"
        )


def _listen(setup: Setup, audio: Floats, recording: TrackedRecording) -> HeardRecording:
    describer, states, streams = StreamDescriber(), [], []

    def on_step(_: list[Event], decided: Decided) -> None:
        states.append(decided.frames.outlook[: decided.frames.count, NOW].argmax(axis=1))
        streams.append(describer.describe(decided.frames))

    Engine(setup, SAMPLE_RATE, is_detailed=True).run(audio, on_step)
    whole = Streams(*(np.concatenate(part) for part in zip(*streams, strict=True)))
    lips = recording.track.at_frames(len(whole.phones))
    return HeardRecording(np.concatenate(states), whole, lips)
