"""A sweep from its labelled speech to its tables, figures and configurations."""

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
from synface.evaluation.sweep import plots
from synface.evaluation.sweep.grid import Grid
from synface.evaluation.sweep.run import (
    FrameWise,
    Scores,
    Workers,
    baselines,
    is_done,
    score_points,
    store_posteriors,
)
from synface.phones import SILENCE
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import DecoderSettings
from synface.timebase import FRAME_MS

_LONGEST_LATENCY = 300  # that a configuration can name


def sweep(
    labelled: Path, folder: Path, grid_file: Path, model_file: Path, every: int, workers: Workers
) -> None:
    model, grid = load_model(model_file), schema.load(Grid, grid_file)
    delays = model.header.delays
    swept = grid.points(delays)
    points = list(dict.fromkeys([*swept, *grid.near_presets(delays)]))
    clips = read_clips(labelled, model.header.phones)[::every]
    if not (spoken := [c for c in clips if any(label.phone != SILENCE for label in c.phones)]):
        raise SynfaceError(f"the labels of {labelled} are all silence")
    store = store_posteriors(model_file, clips, folder)
    print(f"{sum(is_done(store, point) for point in points)} of {len(points)} points are done")
    scores = score_points(store, [*points, *baselines(delays)], workers)
    rows = {p: asdict(p) | {"latency_ms": p.latency_ms} | _rounded(scores[p]) for p in points}
    plain = {p: p._asdict() | _rounded(scores[p]) for p in baselines(delays)}
    _write_csv(list(rows.values()), folder / "sweep.csv")
    _write_csv(list(plain.values()), folder / "baseline.csv")
    plots.plot_grid([rows[point] for point in swept], list(plain.values()), folder)
    plots.plot_utterance(model, spoken[0], swept, folder / "utterance.png")
    print("viseme accuracy / onset F1: best, and with no decoder")
    for latency in sorted({point.latency_ms for point in points}, key=lambda ms: ms or math.inf):
        best = max((p for p in points if p.latency_ms == latency), key=lambda p: scores[p]["merit"])
        fitting = (p for p in plain if FRAME_MS * (p.delay + 1) <= (latency or math.inf))
        baseline: FrameWise = max(fitting, key=lambda p: scores[p]["merit"])
        path = folder / f"best-{f'{latency}ms' if latency else 'files'}.yaml"
        _write_config(best, model_file, path)
        pairs = (
            f"{s['viseme_accuracy']:.1f} / {s['onset_f1']:.1f}"
            for s in (scores[best], scores[baseline])
        )
        print(*pairs, path, sep="   ")


def _rounded(scores: Scores) -> dict[str, Any]:
    return {key: None if math.isnan(value) else round(value, 3) for key, value in scores.items()}


def _write_csv(rows: list[dict[str, Any]], path: Path) -> None:
    with replacing(path) as partial, partial.open("w", newline="") as out:
        writer = csv.DictWriter(out, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _write_config(settings: DecoderSettings, model: Path, path: Path) -> None:
    config: dict[str, Any] = {"version": 1}
    if (settings.latency_ms or 0) <= _LONGEST_LATENCY:
        config["latency_ms"] = settings.latency_ms
    if model != BUNDLED_MODEL:
        config["model"] = str(model.resolve())
    with replacing(path) as partial:
        partial.write_text(yaml.safe_dump(config | {"decoder": asdict(settings)}, sort_keys=False))
