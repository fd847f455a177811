"""Fit the jaw's targets, dominances and timing to real lips, into `configs/lips-fit.yaml`.

The film has one speaker and 51 words. So each value is pulled towards its designed value in
`configs/lips.yaml`, so that sounds which are rare there keep a shape that suits any face. Keep a
new fit only if the jaw still opens faster than it closes, which a test checks.

python -m tools.assets.fit_lips CORPUS
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.optimize import least_squares

import synface
from synface._support.arrays import Doubles, Ints
from synface.animation.lips import pose
from synface.animation.lips.frames import MOUTH_SIZE
from synface.animation.lips.passes import make_passes, move_mouth
from synface.animation.lips.sampler import make_sampler, max_output_frames, sample
from synface.animation.lips.settings import LipSettings
from synface.animation.lips.shapes import FIT, Fit, LipTable, designed_table, fitted, make_shapes
from synface.animation.lips.track import make_track
from synface.evaluation.filmed_lips import TRACK_FPS, Sentence, sentences
from synface.pipeline.pipeline import Pipeline
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.decided import Decided, DecidedFrames
from synface.recognition.setup import Setup
from synface.timebase import FRAME_RATE, SAMPLE_RATE

_TIMING_ROWS = ("jaw", "contact", "lips")  # those of the table's `timing` that are fitted
_TIMING_OFFSET = 0.03  # added to the designed weights, so that scaling can raise one that is 0
# For each kind of parameter: the pull towards its designed value, and how far it may move.
_TARGET_PRIOR = (0.2, 0.16)
_LOG_DOMINANCE_PRIOR = (0.04, 1.1)
_LOG_TIMING_PRIOR = (0.03, 1.8)
_WIDTH_WEIGHT = 0.3  # of the lips' width in the loss, where their opening has 1
_DIFFERENCE_STEP = 0.04  # wide enough for the Jacobian to see past the jumps that thresholds make
_LATENCIES_MS = (50, None)  # the fit must suit both live speech and files
_RUN_UP_VIDEO_FRAMES = 3  # before each sentence's first word
_COLUMNS = ("states", "is_onset", "confidences", "rounded", "levels", "outlook")  # of DecidedFrames
_HEADING = (
    "# Made by tools/assets/fit_lips.py. It overrides lips.yaml; jaw is [target, dominance].\n"
)


class Recognised(NamedTuple):
    """All the sentences, recognised at one latency and joined end to end."""

    setup: Setup
    frames: DecidedFrames
    scored: Ints  # the numbers of the video frames that have a measurement, in the joined sequence


class Parameters:
    """Maps the optimiser's vector to a `Fit`.

    The vector holds changes from the designed table: a shift of each shape's jaw target, then the
    log of a factor on each shape's jaw dominance, and then the same for each timing weight.

    Attributes:
        table: The designed table.
        pulls: For each element of the vector, the weight of its penalty for not being 0.
    """

    def __init__(self) -> None:
        self.table = designed_table()
        shapes = {name: shape for name, shape in self.table.shapes().items() if name != "sil"}
        self._names = list(shapes)
        self._targets = np.array([shape.pose[0] for shape in shapes.values()])
        self._dominances = np.array([shape.dominance[0] for shape in shapes.values()])
        self._timing = np.array([self.table.timing[row] for row in _TIMING_ROWS]) + _TIMING_OFFSET
        priors = (_TARGET_PRIOR, _LOG_DOMINANCE_PRIOR, _LOG_TIMING_PRIOR)
        counts = [len(shapes), len(shapes), self._timing.size]
        self.pulls, self._limits = np.repeat(priors, counts, axis=0).T

    def to_fit(self, changes: Doubles) -> Fit:
        """Apply a vector to the designed values, with each change squashed into its limits."""
        limited = self._limits * np.tanh(changes / self._limits)
        count = len(self._names)
        shifts, log_dominances, log_timing = np.split(limited, [count, 2 * count])
        targets = np.clip(self._targets + shifts, 0.05, 1)
        dominances = self._dominances * np.exp(log_dominances)
        jaws = np.column_stack([targets, dominances])
        timing = self._timing * np.exp(log_timing).reshape(self._timing.shape)
        return Fit(
            timing=dict(zip(_TIMING_ROWS, timing.tolist(), strict=True)),
            jaw=dict(zip(self._names, jaws.tolist(), strict=True)),
        )


def _recognise(filmed: list[Sentence], latency_ms: int | None) -> Recognised:
    """Recognise the sentences, and join their spoken parts, each with its run-up."""
    pipeline = pipeline_of(synface.Recognizer(latency_ms))
    frames_per_video_frame = FRAME_RATE // TRACK_FPS
    parts: dict[str, list[Any]] = {name: [] for name in _COLUMNS}
    scored = []
    video_frames = 0
    for sentence in filmed:
        first = max(sentence.frames[0] - _RUN_UP_VIDEO_FRAMES, 0)
        end = sentence.frames[-1] + 1
        scored.append(video_frames + sentence.frames - first)
        video_frames += end - first
        kept = range(frames_per_video_frame * first, frames_per_video_frame * end)
        for name, column in _decided_columns(pipeline, sentence).items():
            parts[name].append(column.take(kept, 0, mode="clip"))
    columns: dict[str, Any] = {name: np.concatenate(parts[name]) for name in _COLUMNS}
    columns["is_skipped"] = np.zeros_like(columns["is_onset"])
    frames = DecidedFrames(**columns, count=frames_per_video_frame * video_frames)
    return Recognised(pipeline.setup, frames, np.concatenate(scored))


def _decided_columns(pipeline: Pipeline, sentence: Sentence) -> dict[str, np.ndarray]:
    """Recognise one sentence, and return each of `_COLUMNS` for all of its frames."""
    blocks: dict[str, list[np.ndarray]] = {name: [] for name in _COLUMNS}

    def collect(decided: Decided) -> None:
        frames = decided.frames
        for name in _COLUMNS:
            blocks[name].append(getattr(frames, name)[: frames.count].copy())

    pipeline.engine(SAMPLE_RATE, is_detailed=True).run(sentence.audio, collect)
    return {name: np.concatenate(blocks[name]) for name in _COLUMNS}


def _animate(table: LipTable, recognised: Recognised) -> tuple[np.ndarray, np.ndarray]:
    """Move the lips by a table, and return their opening and width in the scored video frames."""
    setup, frames, scored = recognised
    shapes = make_shapes(table, setup.model.header.phones, setup.visemes)
    passes = make_passes(shapes, LipSettings(), setup.settings.latency_ms)
    track = make_track(frames.count)
    mouths = np.zeros((max_output_frames(frames.count, TRACK_FPS), MOUTH_SIZE))
    move_mouth(passes, frames, track)
    sample(make_sampler(passes.contacts, TRACK_FPS, 1.0), frames, track, mouths)
    channels = mouths[scored]
    opening = channels[:, pose.JAW] * (1 - channels[:, pose.CLOSURE])
    width = 0.4 * channels[:, pose.SPREAD] - channels[:, pose.ROUNDING]
    return opening, width


def _standardised(values: Doubles) -> Doubles:
    """Centre a vector and scale it to length 1.

    The squared distance between two such vectors is 2 - 2 r, so least squares maximises their
    correlation r.
    """
    centred = values - values.mean()
    return centred / np.linalg.norm(centred)


def fit_table(filmed: list[Sentence]) -> Fit:
    """Return the values whose lips correlate best with the filmed ones, within the priors."""
    measured = np.concatenate([sentence.truth for sentence in filmed])
    recognitions = [_recognise(filmed, latency_ms) for latency_ms in _LATENCIES_MS]
    parameters = Parameters()

    def residuals(changes: Doubles) -> Doubles:
        parts = [parameters.pulls * changes]
        for recognised in recognitions:
            table = fitted(parameters.table, parameters.to_fit(changes))
            opening, width = _animate(table, recognised)
            parts.append(_standardised(opening) - _standardised(measured[:, 0]))
            parts.append(_WIDTH_WEIGHT * (_standardised(width) - _standardised(measured[:, 1])))
        return np.concatenate(parts)

    def jacobian(changes: Doubles) -> Doubles:
        base = residuals(changes)
        steps = _DIFFERENCE_STEP * np.eye(len(changes))
        differences = np.array([residuals(changes + step) - base for step in steps])
        return differences.T / _DIFFERENCE_STEP

    start = np.zeros(len(parameters.pulls))
    solution = least_squares(residuals, start, jacobian, ftol=5e-4, max_nfev=10)
    return parameters.to_fit(solution.x)


def _fit_text(fit: Fit) -> str:
    document: dict[str, object] = {"version": 1}
    for section, rows in vars(fit).items():
        document[section] = {name: np.round(row, 3).tolist() for name, row in rows.items()}
    return _HEADING + yaml.safe_dump(document, default_flow_style=None, sort_keys=False)


def main() -> None:
    """Fit on evenly spaced sentences of the training split, and overwrite the bundled fit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--sentences", type=int, default=350)
    args = parser.parse_args()
    filmed = list(sentences(args.corpus, "train"))
    stride = max(len(filmed) // args.sentences, 1)
    FIT.write_text(_fit_text(fit_table(filmed[::stride])))


if __name__ == "__main__":
    main()
