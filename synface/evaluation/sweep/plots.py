"""Draws the two figures of Salvi's "Segment Boundaries in Low Latency Phonetic Recognition"."""

from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from synface._support.arrays import Floats, Ints
from synface._support.atomic import replacing
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip
from synface.evaluation.sweep.run import INTERVAL_SCORES, FrameWise, Scores
from synface.evaluation.sweep.subjects import Subject
from synface.phones import SILENCE
from synface.recognition.settings import DecoderSettings
from synface.timebase import FRAME_RATE, SAMPLE_RATE

Row = dict[str, Any]  # one point's settings and scores, as in sweep.csv
Curves = dict[Any, list[Row]]  # for each look-ahead, its rows in order of penalty

_MAX_FIGURES = 24
_MAX_TIERS = 12  # look-aheads in the utterance's figure
_LEAD_IN_SECONDS = 0.1  # shown before an utterance's first phone
_SHOWN_SECONDS = 1.6
_CONTEXT_SECONDS = 5  # drawn beyond what is shown, so that no bar or spectrum ends in view
_MIN_NAMED_SECONDS = 0.025  # a shorter segment has no room for its phone's name
_DYNAMIC_RANGE_DB = 55  # of the spectrogram


def plot_grid(rows: list[Row], no_decoder: dict[int, Scores], folder: Path) -> None:
    """Plot the scores against the insertion penalty, with a curve for each look-ahead.

    Each combination of the other swept settings gets a figure of its own, up to 24. It is saved as
    `sweep-KEY-VALUE-....png`, and the first is saved as `sweep.png` too.

    Args:
        rows: The grid's points.
        no_decoder: The baseline's scores at each delay.
        folder: Where to save the figures.
    """
    figures = list(_group_by_figure(rows).items())[:_MAX_FIGURES]
    for number, (title, curves) in enumerate(figures):
        first_curve = next(iter(curves.values()))
        figure = _draw_scores(title, curves, no_decoder[first_curve[0]["delay"]])
        stem = "-".join(["sweep", *title.replace(",", "").split()])
        _save(figure, folder / f"{stem}.png")
        if title and number == 0:
            _save(figure, folder / "sweep.png")


def plot_utterance(
    subject: Subject, clip: Clip, points: list[DecoderSettings], baseline: FrameWise, path: Path
) -> None:
    """Plot the start of a clip: its spectrogram, its labels, and how it is decoded.

    Args:
        subject: Gives the clip's posteriors.
        clip: One that has speech.
        points: Settings that differ only in their look-ahead. The first 12 each get a row.
        baseline: The row with no decoder.
        path: The file to write.
    """
    first_phone = next(label for label in clip.phones if label.phone != SILENCE)
    start = max(first_phone.start / FRAME_RATE - _LEAD_IN_SECONDS, 0)
    end = start + _SHOWN_SECONDS
    speech = read_speech(clip.audio)[: round((end + _CONTEXT_SECONDS) * SAMPLE_RATE)]
    posteriors = subject.posteriors([clip])
    tiers = {
        "reference": posteriors.truths[0],
        "no decoder": next(posteriors.frame_wise(*baseline)),
    }
    for point in points[:_MAX_TIERS]:
        tiers[f"look-ahead {point.look_ahead}"] = next(posteriors.decode(subject.searched(point)))

    figure = Figure(figsize=(11, 6.4), layout="constrained")
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=[2, 3])
    _draw_spectrogram(above, speech)
    title = f"{clip.id}: delay {point.delay}, penalty {point.penalty:g}, dynamic {point.dynamic}"
    above.set_title(title, parse_math=False)
    for row, phones in enumerate(tiers.values()):
        _draw_tier(below, row, phones, subject.model.header.phones, start, end)
    below.set(
        yticks=range(len(tiers)),
        yticklabels=list(tiers),
        xlim=(start, end),
        xlabel="seconds",
        ylim=(len(tiers) - 0.5, -0.5),
    )
    _save(figure, path)


def _group_by_figure(rows: list[Row]) -> dict[str, Curves]:
    """Group rows under a title that names their other swept settings. With none, it is empty."""
    others = [f.name for f in fields(DecoderSettings) if f.name not in ("look_ahead", "penalty")]
    swept = [key for key in others if len({row[key] for row in rows}) > 1]
    figures: dict[str, Curves] = {}
    for row in sorted(rows, key=lambda row: row["penalty"]):
        title = ", ".join(f"{key} {row[key]}" for key in swept)
        curves = figures.setdefault(title, {})
        curves.setdefault(row["look_ahead"], []).append(row)
    return figures


def _draw_scores(title: str, curves: Curves, baseline: Scores) -> Figure:
    figure = Figure(figsize=(14, 6.2), layout="constrained")
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    panels = figure.subplots(2, 4).flat
    for axes, (score, panel_title) in zip(panels, INTERVAL_SCORES.items(), strict=True):
        for (look_ahead, curve), colour in zip(curves.items(), colours, strict=True):
            penalties = [row["penalty"] for row in curve]
            values = [row[score] for row in curve]
            axes.plot(penalties, values, ".-", color=colour, label=look_ahead)
            lows, highs = ([row[score + end] for row in curve] for end in ("_low", "_high"))
            axes.fill_between(penalties, lows, highs, color=colour, alpha=0.12, linewidth=0)
        axes.axhline(baseline[score], color="grey", linestyle="--", label="no decoder")
        axes.set(title=panel_title, xlabel="insertion penalty, nats")
        axes.grid(alpha=0.3)
    handles, labels = axes.get_legend_handles_labels()  # every panel has the same ones
    figure.legend(handles, labels, title="look-ahead,\nframes", loc="outside right center")
    figure.suptitle("; ".join(filter(None, [title, "bands are 95% intervals over clips"])))
    return figure


def _draw_spectrogram(axes: Axes, speech: Floats) -> None:
    pre_emphasised = np.diff(speech)
    dither = 1e-7 * np.sin(np.arange(len(speech) - 1))  # digital silence has no logarithm
    *_, image = axes.specgram(
        pre_emphasised + dither, NFFT=128, Fs=SAMPLE_RATE, noverlap=112, cmap="Greys"
    )
    _, peak_db = image.get_clim()
    image.set_clim(peak_db - _DYNAMIC_RANGE_DB, None)
    axes.set_ylabel("Hz")


def _draw_tier(
    axes: Axes, row: int, phones: Ints, names: list[str], start: float, end: float
) -> None:
    """Draw a bar for each run of one phone, and name those between `start` and `end` seconds."""
    edges = np.flatnonzero(np.diff(phones, prepend=-1, append=-1)) / FRAME_RATE
    for left, right in pairwise(edges[edges < end + _CONTEXT_SECONDS]):
        phone = phones[round(left * FRAME_RATE)]
        axes.barh(
            row,
            width=right - left,
            height=0.9,
            left=left,
            color=colormaps["tab20"](phone % 20),
            alpha=0.55,
            edgecolor="black",
            linewidth=0.5,
        )
        visible_left = max(left, start)
        visible_right = min(right, end)
        if visible_right - visible_left > _MIN_NAMED_SECONDS:
            centre = (visible_left + visible_right) / 2
            axes.text(centre, row, names[phone], ha="center", va="center", size=8, parse_math=False)


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100, format="png")
