"""Tunes the decoder's settings for each latency, and writes them as `configs/presets.yaml`.

    python -m bench.presets CORPUS

The network runs once over a quarter of dev-clean and some harder speech, and its posteriors are
decoded many times, as in `bench.sweep`. A full grid over so many settings is too large. So each in
turn is stepped up and down from the best so far, for a few rounds, and a step is kept if it raises
`metrics.merit`. It prints the scores of each preset on that speech.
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

from bench.common import make_parser, print_table, tuning_clips
from synface._support.bundled import CONFIGS
from synface.evaluation.metrics import merit, summarise
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import DecoderSettings

Tuned = tuple[DecoderSettings, dict[str, float]]  # with their scores on the tuning speech

INITIAL_SETTINGS = DecoderSettings(
    penalty=-5.5,
    dynamic="information",
    dynamic_weight=1.5,
    entropy_weight=1.0,
    grammar="bigram",
    grammar_factor=0.4,
    prior_weight=0.2,
    decide="viseme",
    margin=0.6,
    closure_margin=1.2,
    posterior_share=0.7,
    rest_bonus=1.0,  # not tuned: it trades laughs against noise, and these clips have neither
)
_LATENCIES_MS = (10, 20, 30, 40, 50, 70, 100, 150, None)
# Each step moves some settings together. A dynamic term raises the mean penalty, so the base
# penalty falls with it.
_STEPS = [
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
_DEFAULT_MINIMUM = 0
_DEFAULT_MAXIMUM = 20
_MINIMA = {
    "acoustic_scale": 0.3,
    "penalty": -20,
    "dynamic_weight": 0.5,
    "closure_margin": 1.2,  # with less, a low "oo" is taken for a hum
}
_MAXIMA = {"posterior_share": 0.7}  # beyond it speech gains little, and noise moves the mouth
_MIN_GAIN = 0.02  # of merit, for a step to be kept
_DELAYS_TRIED = 4  # the longest that fit in a latency
_PRINTED_SCORES = 6  # the first few


def latency_splits(settings: DecoderSettings, delays: list[int]) -> Iterator[DecoderSettings]:
    """Yield ways to split the same latency between the network's delay and the look-ahead.

    None spends it on `peek`, which costs time and gains little.
    """
    if settings.look_ahead == "unlimited":
        for delay in delays[-_DELAYS_TRIED:]:
            yield replace(settings, delay=delay)
        return
    frames = settings.delay + settings.look_ahead
    fitting = [delay for delay in delays if delay <= frames]
    for delay in fitting[-_DELAYS_TRIED:]:
        yield replace(settings, delay=delay, look_ahead=frames - delay)


def tune(
    posteriors: Posteriors,
    start: DecoderSettings,
    step_scales: Sequence[float] = (1, 1, 0.5, 0.5),
    delays: list[int] | None = None,
) -> Tuned:
    """Improve decoder settings by coordinate ascent. A static penalty stays static.

    Args:
        posteriors: The speech to tune on.
        start: The settings to begin with.
        step_scales: For each round, the factor by which `_STEPS` are scaled.
        delays: The network's delays. If they are given, every other round tries `latency_splits`.
    """

    @cache
    def scores(settings: DecoderSettings) -> dict[str, float]:
        return summarise(posteriors.count(posteriors.decode(settings)).sum(axis=0))

    def better_of(best: DecoderSettings, trial: DecoderSettings) -> DecoderSettings:
        return trial if merit(scores(trial)) > merit(scores(best)) + _MIN_GAIN else best

    fixed = set()
    if start.dynamic == "static":
        fixed |= {"dynamic_weight", "entropy_weight"}
    if start.decide == "path":
        fixed |= {"margin", "closure_margin", "posterior_share"}
    steps = [step for step in _STEPS if not fixed & step.keys()]

    best = start
    for round_number, scale in enumerate(step_scales):
        if delays and round_number % 2 == 0:
            for trial in latency_splits(best, delays):
                best = better_of(best, trial)
        for step, factor in itertools.product(steps, (scale, -scale)):
            best = better_of(best, _stepped(best, step, factor))
    return best, scores(best)


def tune_preset(posteriors: Posteriors, latency_ms: int | None) -> Tuned:
    """Tune the preset of one latency, or for None that of files, which takes the best path."""
    if latency_ms:
        # The first 10 ms are the frame itself.
        start = replace(INITIAL_SETTINGS, look_ahead=latency_ms // 10 - 1)
    else:
        start = replace(
            INITIAL_SETTINGS,
            look_ahead="unlimited",
            decide="path",
            margin=0,
            closure_margin=0,
            posterior_share=0,
        )
    return tune(posteriors, start, delays=posteriors.model.header.delays)


def report(presets: list[Tuned]) -> None:
    """Print each preset's latency and its scores."""
    _, first_scores = presets[0]
    names = list(first_scores)[:_PRINTED_SCORES]
    rows = []
    for settings, scores in presets:
        cells = np.round([scores[name] for name in names], 2).astype(str)
        rows.append([settings.latency_ms or "files", settings.delay, settings.peek, *cells])
    print_table(["Latency, ms", "Delay", "Peek", *names], rows)


def write_presets(presets: list[Tuned], path: Path) -> None:
    """Write the settings in the format of `configs/presets.yaml`."""
    content = {"version": 1, "presets": [asdict(settings) for settings, _ in presets]}
    comment = "# Made by bench/presets.py. A latency takes the last preset that fits in it.\n"
    path.write_text(comment + yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


def _stepped(settings: DecoderSettings, step: dict[str, float], factor: float) -> DecoderSettings:
    """Return settings that have moved by `factor` times a step, within their limits."""
    changes: dict[str, Any] = {}
    for name, size in step.items():
        value = getattr(settings, name) + factor * size
        value = max(value, _MINIMA.get(name, _DEFAULT_MINIMUM))
        value = min(value, _MAXIMA.get(name, _DEFAULT_MAXIMUM))
        changes[name] = round(float(value), 3)
    return replace(settings, **changes)


def main() -> None:
    """Tune all the presets in parallel threads, print them and write them."""
    parser = make_parser(__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=CONFIGS / "presets.yaml", help="the file to write"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="threads (default: one for each core)")
    args = parser.parse_args()
    model = load_model(args.model or BUNDLED_MODEL)
    posteriors = Posteriors.compute(model, tuning_clips(args.corpus))
    presets = joblib.Parallel(args.jobs, prefer="threads")(
        joblib.delayed(tune_preset)(posteriors, latency_ms) for latency_ms in _LATENCIES_MS
    )
    report(presets)
    write_presets(presets, args.output)


if __name__ == "__main__":
    main()
