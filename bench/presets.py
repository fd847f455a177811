"""Sweep the decoder's settings at each latency, and write the best as `configs/presets.yaml`.

It decodes stored posteriors as `bench.sweep` does. A full grid over eight settings is too large,
so each is swept in turn around the best so far, until none gains.
"""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import yaml

from bench.common import arguments, print_table, tuning_clips
from synface._support.bundled import CONFIGS
from synface.evaluation.metrics import summarise
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import DecoderSettings

LATENCIES = (10, 20, 30, 40, 50, 70, 100, 150, None)
_STEPS = {
    "margin": 0.6,
    "penalty": 1.5,
    "acoustic_scale": 0.35,
    "prior_weight": 0.2,
    "grammar_factor": 0.4,
    "dynamic_weight": 1.0,
}
_LEAST = {
    "margin": 0,
    "acoustic_scale": 0.3,
    "prior_weight": 0,
    "grammar_factor": 0,
    "penalty": -20,
    "dynamic_weight": 0,
}
_LEAST_GAIN = 0.02
_REST_BONUS = 1.8  # not swept: it costs these clips next to nothing, and keeps noise at rest
_MOST_PEEK = 2  # each costs a decoder step


def merit(scores: dict[str, float]) -> float:
    """Right shapes, onsets and closures, at the speaker's own rate of change and without lag."""
    gain = (
        scores["viseme_accuracy"]
        + 0.6 * scores["onset_f1"]
        + 0.3 * scores["closure_f1"]
        + 0.15 * scores["rest_in_pauses"]
    )
    flicker, lag = abs(scores["change_ratio"] - 1) - 0.05, abs(scores["onset_lag_ms"]) - 4.5
    return gain - 20 * max(flicker, 0) - 0.15 * max(lag, 0)


def neighbours(best: DecoderSettings, delays: list[int], scale: float) -> Iterator[dict[str, Any]]:
    """Changes to try, relative to whatever is best when each is tried."""
    budget = None if best.look_ahead == "unlimited" else best.delay + best.look_ahead
    for delay in [d for d in delays if budget is None or d <= budget][-5:]:
        for peek in range(_MOST_PEEK + 1 if budget is not None else 1):
            if set(range(delay - peek, delay)) <= set(delays):
                yield {
                    "delay": delay,
                    "look_ahead": "unlimited" if budget is None else budget - delay,
                    "peek": peek,
                }
    for key, step in _STEPS.items():
        unused = key == "margin" and budget is None
        yield from () if unused else ({key: scale * step}, {key: -scale * step})


def tune(posteriors: Posteriors, latency: int | None) -> tuple[DecoderSettings, dict[str, float]]:
    @cache
    def scores(settings: DecoderSettings) -> dict[str, float]:
        return summarise(posteriors.count(posteriors.decode(settings)).sum(axis=0))

    delays = posteriors.model.header.delays
    best = DecoderSettings(
        penalty=-4, grammar="bigram", grammar_factor=0.4, prior_weight=0.2, look_ahead="unlimited"
    )
    best = replace(best, dynamic="entropy", dynamic_weight=1.5)  # the winner of bench/penalty.py
    best = replace(best, rest_bonus=_REST_BONUS)
    if latency:
        best = replace(best, look_ahead=latency // 10 - 1, decide="viseme", margin=1.0)
    for scale in (1, 1, 1, 0.5, 0.5):
        for change in neighbours(best, delays, scale):
            moved: dict[str, Any] = {
                key: round(max(getattr(best, key) + value, _LEAST[key]), 3)
                if key in _STEPS
                else value
                for key, value in change.items()
            }
            if merit(scores(trial := replace(best, **moved))) > merit(scores(best)) + _LEAST_GAIN:
                best = trial
    return (
        best if best.dynamic_weight else replace(best, dynamic="static", dynamic_weight=1.0)
    ), scores(best)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("-o", "--output", type=Path, default=CONFIGS / "presets.yaml")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    posteriors = Posteriors.compute(
        load_model(args.model or BUNDLED_MODEL), tuning_clips(args.corpus)
    )
    found = joblib.Parallel(args.jobs, prefer="threads")(
        joblib.delayed(tune)(posteriors, ms) for ms in LATENCIES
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
