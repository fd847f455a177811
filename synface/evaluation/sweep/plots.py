"""The two figures of Salvi's "Segment Boundaries in Low Latency Phonetic Recognition"."""

from dataclasses import fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from synface._support.atomic import replacing
from synface.audio.files import read_speech
from synface.evaluation.manifest import Clip
from synface.evaluation.posteriors import Posteriors
from synface.phones import SILENCE
from synface.recognition.model import Model
from synface.recognition.settings import DecoderSettings
from synface.timebase import FRAME_RATE, SAMPLE_RATE

_PANELS = {
    "percent_correct": "Correct phones, %",
    "accuracy": "Phone accuracy (less insertions), %",
    "phone_accuracy": "Frames correct, %",
    "onset_lag_ms": "Mean onset lag, ms",
    "deleted_segments": "Deleted segments, %",
    "onset_f1": "Onset F1",
}
_SECONDS, _MOST_FIGURES = 1.6, 24
Row = dict[str, Any]


def plot_grid(rows: list[Row], baselines: list[Row], folder: Path) -> None:
    """One figure over look-ahead and penalty for each combination of the other swept settings."""
    keys = [f.name for f in fields(DecoderSettings) if f.name not in ("look_ahead", "penalty")]
    swept = [key for key in keys if len({row[key] for row in rows}) > 1]
    groups: dict[str, dict[Any, list[Row]]] = {}
    for row in sorted(rows, key=lambda row: row["penalty"]):
        name = ", ".join(f"{key} {row[key]}" for key in swept)
        groups.setdefault(name, {}).setdefault(row["look_ahead"], []).append(row)
    for number, (name, curves) in enumerate(list(groups.items())[:_MOST_FIGURES]):
        delay = next(iter(curves.values()))[0]["delay"]
        baseline = max((b for b in baselines if b["delay"] == delay), key=lambda b: b["merit"])
        figure = Figure(figsize=(11, 6.2), layout="constrained")
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
        for axes, (key, title) in zip(figure.subplots(2, 3).flat, _PANELS.items(), strict=True):
            for (look_ahead, curve), colour in zip(curves.items(), colours, strict=True):
                axes.plot(
                    [r["penalty"] for r in curve],
                    [r[key] for r in curve],
                    ".-",
                    color=colour,
                    label=look_ahead,
                )
            axes.axhline(baseline[key], color="grey", linestyle="--", label="no decoder")
            axes.set(title=title, xlabel="insertion penalty, nats")
            axes.grid(alpha=0.3)
        figure.legend(
            *axes.get_legend_handles_labels(),
            title="look-ahead,\nframes",
            loc="outside right center",
        )
        figure.suptitle(name)
        _save(figure, folder / f"{'-'.join(['sweep', *name.replace(',', '').split()])}.png")
        if name and not number:
            _save(figure, folder / "sweep.png")


def plot_utterance(model: Model, clip: Clip, points: list[DecoderSettings], path: Path) -> None:
    """The start of one clip, at the grid's first settings and its second highest penalty."""
    start = max(next(p.start for p in clip.phones if p.phone != SILENCE) / FRAME_RATE - 0.1, 0)
    speech = read_speech(clip.audio)[: round((start + _SECONDS + 5) * SAMPLE_RATE)]
    posteriors = Posteriors.compute(model, [(clip, speech)])
    base = replace(points[0], penalty=sorted({point.penalty for point in points})[-2:][0])
    tiers = {
        "reference": posteriors.truths[0],
        "best phone": next(posteriors.frame_wise(base.delay)),
    }
    for frames in range(1, 7):
        tiers[f"look-ahead {frames}"] = next(posteriors.decode(replace(base, look_ahead=frames)))
    tiers["full Viterbi"] = next(posteriors.decode(replace(base, look_ahead="unlimited")))
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=[2, 3])
    *_, image = above.specgram(
        np.diff(speech) + 1e-7 * np.sin(np.arange(len(speech) - 1)),
        128,
        SAMPLE_RATE,
        noverlap=112,
        cmap="Greys",
    )
    image.set_clim(image.get_clim()[1] - 55, None)
    above.set_title(f"{clip.id}: delay {base.delay}, penalty {base.penalty:g}", parse_math=False)
    above.set_ylabel("Hz")
    for row, labels in enumerate(tiers.values()):
        edges = np.flatnonzero(np.diff(labels, prepend=-1, append=-1)) / FRAME_RATE
        for left, right in pairwise(edges[edges < start + _SECONDS + 5]):
            phone = labels[round(left * FRAME_RATE)]
            below.barh(
                row,
                right - left,
                0.9,
                left,
                color=colormaps["tab20"](phone % 20),
                alpha=0.55,
                edgecolor="black",
                linewidth=0.5,
            )
            shown = max(left, start), min(right, start + _SECONDS)
            if shown[1] - shown[0] > 0.025:
                below.text(
                    np.mean(shown),
                    row,
                    model.header.phones[phone],
                    ha="center",
                    va="center",
                    size=8,
                    parse_math=False,
                )
    below.set(
        yticks=range(len(tiers)),
        yticklabels=list(tiers),
        xlim=(start, start + _SECONDS),
        xlabel="seconds",
        ylim=(len(tiers) - 0.5, -0.5),
    )
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100, format="png")
