"""Sweep the decoder's settings at each latency, and write the best as `configs/presets.yaml`.

It decodes stored posteriors as `bench.sweep` does. A full grid over so many settings is too large,
so each is swept in turn around the best so far, until none gains.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import yaml

from bench.common import arguments, print_table, tuning_clips
from synface._support.bundled import CONFIGS
from synface.evaluation.metrics import merit, summarise
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import DecoderSettings

LATENCIES = (10, 20, 30, 40, 50, 70, 100, 150, None)
# Settings that move together. A dynamic term raises the mean penalty, so the base falls with it.
_MOVES = [
    {"margin": 0.6},
    {"closure_margin": 0.4},
    {"posterior_share": 0.15},
    {"penalty": 1.5},
    {"acoustic_scale": 0.35},
    {"prior_weight": 0.2},
    {"grammar_factor": 0.4, "penalty": -1.0},
    {"dynamic_weight": 1.5, "penalty": -1.0},
    {"entropy_weight": 1.0, "penalty": -1.0},
]
# The others: 0. With less of a closure margin, a low "oo" is taken for a hum.
_LEAST = {"acoustic_scale": 0.3, "penalty": -20, "dynamic_weight": 0.5, "closure_margin": 1.2}
_MOST = {"posterior_share": 0.7}  # beyond it speech gains little, and noise moves the mouth
_LEAST_GAIN = 0.02
START = DecoderSettings(
    penalty=-5.5, dynamic="information", dynamic_weight=1.5, entropy_weight=1.0, grammar="bigram",
    grammar_factor=0.4, prior_weight=0.2, decide="viseme", margin=0.6, closure_margin=1.2,
    posterior_share=0.7,
    rest_bonus=1.0,  # not swept: it trades laughs against noise, and these clips have neither
)  # fmt: skip
Tuned = tuple[DecoderSettings, dict[str, float]]


def layouts(start: DecoderSettings, delays: list[int]) -> Iterator[DecoderSettings]:
    """The ways to spend its latency. None has `peek`, which costs time and gains little."""
    budget = None if start.look_ahead == "unlimited" else start.delay + start.look_ahead
    for delay in [d for d in delays if budget is None or d <= budget][-4:]:
        look_ahead: Any = "unlimited" if budget is None else budget - delay
        yield replace(start, delay=delay, look_ahead=look_ahead)


def tune(
    posteriors: Posteriors,
    best: DecoderSettings,
    scales: Sequence[float] = (1, 1, 0.5, 0.5),
    delays: list[int] | None = None,
) -> Tuned:
    """With `delays`, the layout is swept too. A static penalty stays static."""

    @cache
    def scores(settings: DecoderSettings) -> dict[str, float]:
        return summarise(posteriors.count(posteriors.decode(settings)).sum(axis=0))

    def better(trial: DecoderSettings) -> DecoderSettings:
        return trial if merit(scores(trial)) > merit(scores(best)) + _LEAST_GAIN else best

    idle = {"dynamic_weight", "entropy_weight"} if best.dynamic == "static" else set()
    idle |= {"margin", "closure_margin", "posterior_share"} if best.decide == "path" else set()
    for number, scale in enumerate(scales):
        for layout in layouts(best, delays) if delays and number % 2 == 0 else ():
            best = better(layout)
        for move, sign in itertools.product(_MOVES, (scale, -scale)):
            if not idle & move.keys():
                moved: dict[str, Any] = {
                    key: _within_limits(key, getattr(best, key) + sign * step)
                    for key, step in move.items()
                }
                best = better(replace(best, **moved))
    return best, scores(best)


def _within_limits(key: str, value: float) -> float:
    return round(float(min(max(value, _LEAST.get(key, 0)), _MOST.get(key, 20))), 3)


def preset(posteriors: Posteriors, latency: int | None) -> Tuned:
    if latency:
        start = replace(START, look_ahead=latency // 10 - 1)
    else:
        start = replace(
            START, look_ahead="unlimited", decide="path", margin=0, closure_margin=0,
            posterior_share=0,
        )  # fmt: skip
    return tune(posteriors, start, delays=posteriors.model.header.delays)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=CONFIGS / "presets.yaml")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    posteriors = Posteriors.compute(
        load_model(args.model or BUNDLED_MODEL), tuning_clips(args.corpus)
    )
    found = joblib.Parallel(args.jobs, prefer="threads")(
        joblib.delayed(preset)(posteriors, ms) for ms in LATENCIES
    )
    rows = (
        [s.latency_ms or "files", s.delay, s.peek, *np.round(list(m.values())[:6], 2).astype(str)]
        for s, m in found
    )
    print_table(["Latency, ms", "Delay", "Peek", *list(found[0][1])[:6]], rows)
    text = yaml.safe_dump(
        {"version": 1, "presets": [asdict(s) for s, _ in found]},
        sort_keys=False,
        default_flow_style=None,
    )
    args.output.write_text(
        "# Made by bench/presets.py. A latency takes the last preset that fits in it.\n" + text
    )


if __name__ == "__main__":
    main()
