"""Fit the jaw's targets, dominances and timing to real lips, into `configs/lips-fit.yaml`.

The tracks are of one speaker and 51 words. Each figure is pulled towards its designed value in
`configs/lips.yaml`, so that sounds which are rare there keep a shape that suits any face. Keep a
new fit only if the jaw still opens faster than it closes, which a test checks.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.optimize import least_squares

import synface
from synface._support.arrays import Doubles, Ints
from synface.animation.lips import pose
from synface.animation.lips.passes import make_passes, move_mouth
from synface.animation.lips.sampler import make_mouths, make_sampler, sample
from synface.animation.lips.settings import LipSettings
from synface.animation.lips.shapes import FIT, Fit, designed_table, fitted, make_shapes
from synface.animation.lips.track import make_track
from synface.evaluation.filmed_lips import TRACK_FPS, Sentence, sentences
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.decided import Decided, DecidedFrames
from synface.recognition.events import Event
from synface.recognition.setup import Setup
from synface.timebase import FRAME_RATE, SAMPLE_RATE

_TIMED = ("jaw", "contact", "lips")
# For targets, log dominances and log timing weights: the pull, and the furthest that each may move.
_RESTRAINT = ((0.2, 0.16), (0.04, 1.1), (0.03, 1.8))
_WIDTH_WEIGHT = 0.3
_STEP = 0.04  # of the slopes: wide enough to see past the jumps that thresholds make
_COLUMNS = ("states", "is_onset", "confidences", "rounded", "levels", "outlook")


def _hear(latency: int | None, data: list[Sentence]) -> tuple[Setup, DecidedFrames, Ints]:
    """The sentences' decided frames in one row, and the numbers of the track's scored frames."""
    pipeline, step = pipeline_of(synface.Recognizer(latency)), FRAME_RATE // TRACK_FPS
    columns: dict[str, list[Any]] = {name: [] for name in _COLUMNS}
    scored, total = [], 0
    steps: list[list[Any]] = []

    def on_step(_: list[Event], decided: Decided) -> None:
        frames = decided.frames
        steps.append([getattr(frames, name)[: frames.count].copy() for name in _COLUMNS])

    for sentence in data:
        steps.clear()
        pipeline.engine(SAMPLE_RATE, is_detailed=True).run(sentence.audio, on_step)
        # Only the spoken part and the run-up to it, cut on the track's own frames.
        first, end = max(sentence.frames[0] - 3, 0), sentence.frames[-1] + 1
        scored.append(total + sentence.frames - first)
        total += end - first
        for kept, parts in zip(columns.values(), zip(*steps, strict=True), strict=True):
            kept.append(np.concatenate(parts).take(range(step * first, step * end), 0, mode="clip"))
    whole: dict[str, Any] = {name: np.concatenate(parts) for name, parts in columns.items()}
    return pipeline.setup, DecidedFrames(**whole, count=step * total), np.concatenate(scored)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--sentences", type=int, default=350)
    args = parser.parse_args()
    data = list(sentences(args.corpus, "train"))
    data = data[:: max(len(data) // args.sentences, 1)]
    truth = np.concatenate([s.truth for s in data])
    heard = [_hear(latency, data) for latency in (50, None)]
    table = designed_table()
    shapes = {name: shape for name, shape in table.shapes().items() if name != "sil"}
    targets = np.array([shape.pose[0] for shape in shapes.values()])
    dominances = np.array([shape.dominance[0] for shape in shapes.values()])
    timing = np.array([table.timing[name] for name in _TIMED]) + 0.03
    pulls, bounds = np.repeat(_RESTRAINT, [len(shapes), len(shapes), timing.size], axis=0).T

    def fit_of(change: Doubles) -> Fit:
        moved, scaled, timed = np.split(
            bounds * np.tanh(change / bounds), [len(shapes), 2 * len(shapes)]
        )
        jaws = np.column_stack([np.clip(targets + moved, 0.05, 1), dominances * np.exp(scaled)])
        weights = timing * np.exp(timed).reshape(timing.shape)
        return Fit(
            dict(zip(_TIMED, weights.tolist(), strict=True)),
            dict(zip(shapes, jaws.tolist(), strict=True)),
        )

    def errors(change: Doubles) -> Doubles:
        parts = [pulls * change]
        for setup, decided, scored in heard:
            made = make_shapes(
                fitted(table, fit_of(change)), setup.model.header.phones, setup.visemes
            )
            passes = make_passes(made, LipSettings(), setup.settings.latency_ms)
            track, mouths = make_track(decided.count), make_mouths(decided.count, TRACK_FPS)
            move_mouth(passes, decided, track)
            sample(make_sampler(passes.contacts, TRACK_FPS, 1.0), decided, track, mouths)
            frames = mouths[scored]
            opening = frames[:, pose.JAW] * (1 - frames[:, pose.CLOSURE])
            width = 0.4 * frames[:, pose.SPREAD] - frames[:, pose.ROUNDING]
            parts += [
                _unit(opening) - _unit(truth[:, 0]),
                _WIDTH_WEIGHT * (_unit(width) - _unit(truth[:, 1])),
            ]
        return np.concatenate(parts)

    def slopes(change: Doubles) -> Doubles:
        here = errors(change)
        steps = _STEP * np.eye(len(change))
        return np.array([errors(change + step) - here for step in steps]).T / _STEP

    fit = fit_of(least_squares(errors, np.zeros(len(pulls)), slopes, ftol=5e-4, max_nfev=10).x)
    rounded = {
        key: {name: np.round(row, 3).tolist() for name, row in rows.items()}
        for key, rows in vars(fit).items()
    }
    heading = (
        "# Made by tools/assets/fit_lips.py. It overrides lips.yaml; jaw is [target, dominance].\n"
    )
    FIT.write_text(
        heading
        + yaml.safe_dump({"version": 1, **rounded}, default_flow_style=None, sort_keys=False)
    )


def _unit(values: Doubles) -> Doubles:
    """Centred and of length 1, so that the squared distance of two is 2 - 2 r."""
    centred = values - values.mean()
    return centred / np.linalg.norm(centred)


if __name__ == "__main__":
    main()
