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
from synface.evaluation.sweep.subjects import Subject
from synface.phones import SILENCE
from synface.recognition.settings import DecoderSettings


def sweep(
    labelled: Path, folder: Path, grid_file: Path, subject: Subject, every: int, workers: Workers
) -> None:
    """Score every point of a grid, write the results, and print the best at each latency.

    Args:
        labelled: A manifest, or a folder of labelled recordings.
        folder: Receives sweep.csv, baseline.csv, the figures and best-*.yaml. Work that an earlier
            run has left there is reused.
        grid_file: The settings to try, as in `configs/sweep.yaml`.
        subject: Whose posteriors are decoded.
        every: Only every so many clips are used; 1 is all of them.
        workers: Where the points are decoded.

    Raises:
        SynfaceError: An input is unreadable or invalid, or the labels are all silence.
    """
    grid = schema.load(Grid, grid_file)
    delays = subject.model.header.delays
    grid_points = grid.points(delays)
    defaults = list(dict.fromkeys(map(subject.default, grid_points)))
    points = list(dict.fromkeys([*grid_points, *grid.near_presets(defaults)]))
    baselines = baseline_points(delays)
    clips = subject.read_clips(labelled)[::every]
    example = next((clip for clip in clips if _has_speech(clip)), None)
    if example is None:
        raise SynfaceError(f"the labels of {labelled} are all silence")

    cache = cache_posteriors(subject, clips, folder)
    searched = {point: subject.searched(point) for point in [*points, *defaults]}
    done = sum(is_done(cache, searched[point]) for point in points)
    print(f"{done} of {len(points)} points are done")
    scores = score_points(cache, list(dict.fromkeys([*searched.values(), *baselines])), workers)
    scores |= {point: scores[in_steps] for point, in_steps in searched.items()}

    rows = {
        point: asdict(point) | {"latency_ms": subject.latency_ms(point)} | _rounded(scores[point])
        for point in points
    }
    _write_csv(list(rows.values()), folder / "sweep.csv")
    _write_csv([x._asdict() | _rounded(scores[x]) for x in baselines], folder / "baseline.csv")

    # "No decoder" always means the best baseline on the same posteriors, which a delay selects.
    no_decoder = {
        delay: max((x for x in baselines if x.delay == delay), key=lambda x: scores[x]["merit"])
        for delay in delays
    }
    no_decoder_scores = {delay: scores[baseline] for delay, baseline in no_decoder.items()}
    plots.plot_grid([rows[point] for point in grid_points], no_decoder_scores, folder)
    shown = max(grid_points, key=lambda point: scores[point]["merit"])
    curve = [
        x for x in grid_points if asdict(x) | {"look_ahead": shown.look_ahead} == asdict(shown)
    ]
    plots.plot_utterance(subject, example, curve, no_decoder[shown.delay], folder / "utterance.png")
    _report_best(subject, points, no_decoder, scores, folder)


def _has_speech(clip: Clip) -> bool:
    return any(label.phone != SILENCE for label in clip.phones)


def _report_best(
    subject: Subject,
    points: list[DecoderSettings],
    no_decoder: dict[int, FrameWise],
    scores: dict[Point, Scores],
    folder: Path,
) -> None:
    """Save each latency's best point, and print it beside the default and no decoder."""

    def merit(point: Point) -> float:
        return scores[point]["merit"]

    def headline(point: Point) -> str:
        cells = [
            "{:.1f} ({:.1f}-{:.1f})".format(
                *(scores[point][name + x] for x in ("", "_low", "_high"))
            )
            for name in ("viseme_accuracy", "onset_f1")
        ]
        return " / ".join(cells)

    def print_row(latency: str, delay: object, *cells: object) -> None:
        print(f"{latency:<9}{delay:<7}" + "".join(f"{cell!s:<38}" for cell in cells).rstrip())

    print("Each cell is viseme accuracy / onset F1, with 95% intervals.")
    print_row("latency", "delay", "best point", "no decoder, at that delay", subject.default_name)
    remarks = []
    latencies = {subject.latency_ms(point) for point in points}
    for latency_ms in sorted(latencies, key=lambda ms: ms or math.inf):
        best = max((x for x in points if subject.latency_ms(x) == latency_ms), key=merit)
        default = subject.default(best)
        name = f"{latency_ms}ms" if latency_ms else "files"
        path = folder / f"best-{name}.yaml"
        text = yaml.safe_dump(subject.configuration(best), sort_keys=False)
        if merit(best) < merit(default):
            merits = f"its merit is {merit(best):.2f}, against {merit(default):.2f}"
            remark = f"is worse than {subject.default_name} on this speech: {merits}"
            text = f"# This {remark}.\n{text}"
            remarks.append(f"{path} {remark}")
        with replacing(path) as partial:
            partial.write_text(text)
        print_row(
            name, best.delay, headline(best), headline(no_decoder[best.delay]), headline(default)
        )
    print(f"The best points are in {folder / 'best-*.yaml'}", *remarks, sep="\n")


def _rounded(scores: Scores) -> dict[str, Any]:
    """Round the scores for a table, where NaN becomes an empty cell."""
    return {key: None if math.isnan(value) else round(value, 3) for key, value in scores.items()}


def _write_csv(rows: list[dict[str, Any]], path: Path) -> None:
    with replacing(path) as partial, partial.open("w", newline="") as out:
        writer = csv.DictWriter(out, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
