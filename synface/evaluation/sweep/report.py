"""Runs a whole sweep, and writes its tables, its figures and the best configurations."""

import csv
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml

from synface._support import schema
from synface._support.atomic import replacing
from synface.errors import SynfaceError
from synface.evaluation.label_files import read_clips
from synface.evaluation.manifest import Clip
from synface.evaluation.sweep import plots
from synface.evaluation.sweep.grid import Grid
from synface.evaluation.sweep.run import (
    FrameWise,
    Point,
    Scores,
    Workers,
    baseline_points,
    cache_posteriors,
    is_done,
    score_points,
)
from synface.phones import SILENCE
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import DecoderSettings
from synface.timebase import FRAME_MS

_MAX_CONFIG_LATENCY_MS = 300  # a longer one can only follow from a configuration's `decoder`


def sweep(
    labelled: Path, folder: Path, grid_file: Path, model_file: Path, every: int, workers: Workers
) -> None:
    """Score every point of a grid, write the results, and print the best at each latency.

    Args:
        labelled: A manifest, or a folder of labelled recordings.
        folder: Receives sweep.csv, baseline.csv, the figures and best-*.yaml. Work that an earlier
            run has left there is reused.
        grid_file: The settings to try, as in `configs/sweep.yaml`.
        model_file: The model whose output is decoded.
        every: Only every so many clips are used; 1 is all of them.
        workers: Where the points are decoded.

    Raises:
        SynfaceError: An input is unreadable or invalid, or the labels are all silence.
    """
    model = load_model(model_file)
    grid = schema.load(Grid, grid_file)
    delays = model.header.delays
    grid_points = grid.points(delays)
    points = list(dict.fromkeys([*grid_points, *grid.near_presets(delays)]))
    baselines = baseline_points(delays)
    clips = read_clips(labelled, model.header.phones)[::every]
    example = next((clip for clip in clips if _has_speech(clip)), None)
    if example is None:
        raise SynfaceError(f"the labels of {labelled} are all silence")

    cache = cache_posteriors(model_file, clips, folder)
    print(f"{sum(is_done(cache, point) for point in points)} of {len(points)} points are done")
    scores = score_points(cache, [*points, *baselines], workers)

    rows = {
        point: asdict(point) | {"latency_ms": point.latency_ms} | _rounded(scores[point])
        for point in points
    }
    baseline_rows = [point._asdict() | _rounded(scores[point]) for point in baselines]
    _write_csv(list(rows.values()), folder / "sweep.csv")
    _write_csv(baseline_rows, folder / "baseline.csv")
    plots.plot_grid([rows[point] for point in grid_points], baseline_rows, folder)
    plots.plot_utterance(model, example, grid_points, folder / "utterance.png")
    _report_best(points, baselines, scores, model_file, folder)


def _has_speech(clip: Clip) -> bool:
    return any(label.phone != SILENCE for label in clip.phones)


def _report_best(
    points: list[DecoderSettings],
    baselines: list[FrameWise],
    scores: dict[Point, Scores],
    model_file: Path,
    folder: Path,
) -> None:
    """Save each latency's best point as a configuration, and print it beside the best baseline."""

    def merit(point: Point) -> float:
        return scores[point]["merit"]

    def headline(point: Point) -> str:
        return f"{scores[point]['viseme_accuracy']:.1f} / {scores[point]['onset_f1']:.1f}"

    print("viseme accuracy / onset F1: best, and with no decoder")
    latencies = {point.latency_ms for point in points}
    for latency_ms in sorted(latencies, key=lambda ms: ms or math.inf):
        best = max((point for point in points if point.latency_ms == latency_ms), key=merit)
        limit_ms = latency_ms or math.inf
        fast_enough = [point for point in baselines if FRAME_MS * (point.delay + 1) <= limit_ms]
        best_baseline = max(fast_enough, key=merit)
        path = folder / (f"best-{latency_ms}ms.yaml" if latency_ms else "best-files.yaml")
        _write_config(best, model_file, path)
        print(headline(best), headline(best_baseline), path, sep="   ")


def _rounded(scores: Scores) -> dict[str, Any]:
    """Round the scores for a table, where NaN becomes an empty cell."""
    return {key: None if math.isnan(value) else round(value, 3) for key, value in scores.items()}


def _write_csv(rows: list[dict[str, Any]], path: Path) -> None:
    with replacing(path) as partial, partial.open("w", newline="") as out:
        writer = csv.DictWriter(out, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _write_config(settings: DecoderSettings, model_file: Path, path: Path) -> None:
    config: dict[str, Any] = {"version": 1}
    if settings.latency_ms is None or settings.latency_ms <= _MAX_CONFIG_LATENCY_MS:
        config["latency_ms"] = settings.latency_ms
    if model_file != BUNDLED_MODEL:
        config["model"] = str(model_file.resolve())
    config["decoder"] = asdict(settings)
    with replacing(path) as partial:
        partial.write_text(yaml.safe_dump(config, sort_keys=False))
