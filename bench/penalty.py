"""Measures what each dynamic insertion penalty gains over the best static one.

    python -m bench.penalty CORPUS [--only measures|presets] [--save]

Everything is fitted on a quarter of dev-clean and some harder speech, and tested on the other three
quarters of dev-clean. In the first table, each system's base penalty is set so that it changes
viseme as often as the labels do. The second compares each shipped preset with simpler systems that
change viseme as often as it does. Intervals are paired bootstraps over clips.

--save stores in the model file the table of penalties that was learned for the shipped decoder.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from scipy.optimize import brentq

from bench.common import TableRow, dev_clips, make_parser, print_table, tuning_clips
from synface._support.arrays import Ints
from synface.evaluation import metrics
from synface.evaluation.penalties import (
    BY_VISEME,
    change_ratio,
    counts_of,
    learn_table,
    match_change_rate,
    with_table,
)
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.tuning import tune
from synface.recognition.model import BUNDLED_MODEL, load_model, save_model
from synface.recognition.settings import DecoderSettings, Dynamic, choose_settings


class PenaltyGrid(NamedTuple):
    """A kind of penalty, with the values to try for its own weight and for entropy's beside it."""

    dynamic: Dynamic
    dynamic_weights: tuple[float, ...]
    entropy_weights: tuple[float, ...] = (0,)


_PENALTIES = {
    "static": PenaltyGrid("static", (1,)),  # first, since the others are compared with it
    "similarity": PenaltyGrid("similarity", (-3, 3, 8)),
    "divergence": PenaltyGrid("divergence", (2, 4, 8)),
    "information": PenaltyGrid("information", (2, 4, 8)),
    "entropy": PenaltyGrid("entropy", (1, 2, 4, 7)),
    "information and entropy": PenaltyGrid("information", (2, 4), entropy_weights=(1.5, 4)),
    "learned": PenaltyGrid("learned", (0.5, 1, 2)),
}
_SHIPPED_DECODER = "by viseme, with peek"
# The decoder of Salvi's paper at two look-aheads, and then the way that synface decides at 50 ms.
_DECODERS = {
    "best path, look-ahead 0": DecoderSettings(delay=3, look_ahead=0, penalty=1),
    "best path, look-ahead 1": DecoderSettings(delay=3, look_ahead=1, penalty=1),
    _SHIPPED_DECODER: BY_VISEME,
}
_PRESET_LATENCIES_MS = (10, 20, 50, 100, None)


def total_score(counts: Ints, score: str = "onset_f1") -> float:
    """Return one score over all clips, from the counts of `metrics` with a row for each."""
    return metrics.summarise(counts.sum(axis=0))[score]


def format_gain(counts: Ints, baseline: Ints, score: str = "onset_f1") -> str:
    """Return by how much one system's score is above another's, with a 95% interval."""

    def gain(own: Ints, other: Ints) -> float:
        return metrics.summarise(own)[score] - metrics.summarise(other)[score]

    samples = map(gain, metrics.bootstrap(counts), metrics.bootstrap(baseline))
    low, high = metrics.interval(list(samples))
    return f"{gain(counts.sum(axis=0), baseline.sum(axis=0)):+.1f} ({low:+.1f} to {high:+.1f})"


def no_decoder_counts(posteriors: Posteriors, delay: int, ratio: float = 1) -> Ints:
    """Return the counts of the best phones, with the hysteresis that gives this change ratio."""

    def counts_at(hysteresis: float) -> Ints:
        return posteriors.count(posteriors.frame_wise(delay, hysteresis))

    return _solve_for_ratio(counts_at, ratio, low=0, high=8)


def decoder_counts(posteriors: Posteriors, settings: DecoderSettings, ratio: float) -> Ints:
    """Return a decoder's counts, with one of its settings moved to give a change ratio.

    A vote by viseme is steadied by its margin, since a penalty has little hold on it. The best path
    has no margin, so its penalty is moved.
    """

    def with_penalty(penalty: float) -> Ints:
        return counts_of(posteriors, replace(settings, penalty=penalty))

    def with_margin(margin: float) -> Ints:
        return counts_of(posteriors, replace(settings, margin=margin))

    if settings.decide == "path":
        return _solve_for_ratio(with_penalty, ratio, low=-20, high=20)
    return _solve_for_ratio(with_margin, ratio, low=-2, high=6)


def best_weights(tuning: Posteriors, base: DecoderSettings, grid: PenaltyGrid) -> DecoderSettings:
    """Return the grid's settings with the best onset F1, each tried at the labels' change ratio."""
    trials = []
    for own, entropy in itertools.product(grid.dynamic_weights, grid.entropy_weights):
        settings = replace(base, dynamic=grid.dynamic, dynamic_weight=own, entropy_weight=entropy)
        settings, counts = match_change_rate(tuning, settings)
        trials.append((settings, total_score(counts)))
    best, _ = max(trials, key=lambda trial: trial[1])
    return best


def penalty_rows(decoder: str, tuning: Posteriors, test: Posteriors) -> Iterator[TableRow]:
    """Yield the scores of one of `_DECODERS` with each penalty, and then those of no decoder."""
    base, _ = match_change_rate(tuning, _DECODERS[decoder])
    counts: dict[str, Ints] = {}

    def row(name: str) -> TableRow:
        own = counts[name]
        gain = "" if name == "static" else format_gain(own, counts["static"])
        return [decoder, name, total_score(own), gain, total_score(own, "viseme_accuracy")]

    for name, grid in _PENALTIES.items():
        _, counts[name] = match_change_rate(test, best_weights(tuning, base, grid))
        yield row(name)
    counts["no decoder"] = no_decoder_counts(test, base.delay)
    yield row("no decoder")


def preset_row(latency_ms: int | None, tuning: Posteriors, test: Posteriors) -> TableRow:
    """Compare a shipped preset with three systems that change viseme as often as it does.

    They are no decoder, a static penalty with all else tuned again, and the preset with entropy as
    its only dynamic term.
    """
    settings = choose_settings(latency_ms, tuning.model.header, {})
    preset = counts_of(test, settings)
    ratio = change_ratio(preset)
    static_start = replace(settings, dynamic="static", entropy_weight=0.0, penalty=-3.0)
    static_settings, _ = tune(tuning, static_start)
    static = decoder_counts(test, static_settings, ratio)
    entropy_alone = decoder_counts(test, replace(settings, dynamic="static"), ratio)
    no_decoder = no_decoder_counts(test, settings.delay, ratio)
    return [
        latency_ms or "files",
        total_score(no_decoder),
        total_score(static),
        total_score(preset),
        format_gain(preset, static),
        format_gain(preset, static, "viseme_accuracy"),
        format_gain(preset, entropy_alone),
    ]


def report_penalties(tuning: Posteriors, test: Posteriors, save_path: Path | None) -> None:
    """Learn a table of penalties for each decoder, and print the comparison of all penalties.

    With `save_path`, the model is first written there with the shipped decoder's table.
    """
    tables = {}
    for decoder, settings in _DECODERS.items():
        base, _ = match_change_rate(tuning, settings)
        tables[decoder] = learn_table(tuning, base)
    if save_path:
        save_model(with_table(tuning, tables[_SHIPPED_DECODER]).model, save_path)
        print(f"saved the table in {save_path}", flush=True)

    def rows() -> Iterator[TableRow]:
        for decoder, table in tables.items():
            yield from penalty_rows(decoder, with_table(tuning, table), with_table(test, table))

    header = ["Decoder", "Penalty", "Onset F1", "Gain (95% interval)", "Viseme accuracy"]
    print_table(header, rows())


def report_presets(tuning: Posteriors, test: Posteriors) -> None:
    """Print `preset_row` for each latency."""
    header = [
        "Preset, ms",
        "Onset F1: no decoder",
        "Best static",
        "The preset",
        "Gain over static",
        "In viseme accuracy",
        "Over entropy alone",
    ]
    rows = (preset_row(latency_ms, tuning, test) for latency_ms in _PRESET_LATENCIES_MS)
    print_table(header, rows)


def _solve_for_ratio(
    counts_at: Callable[[float], Ints], ratio: float, low: float, high: float
) -> Ints:
    """Return the counts at the value from `low` to `high` that gives this change ratio."""

    def excess(value: float) -> float:
        return change_ratio(counts_at(value)) - ratio

    return counts_at(brentq(excess, low, high, xtol=0.01))


def main() -> None:
    """Run the network once over all the speech, and print the tables."""
    parser = make_parser(__doc__)
    parser.add_argument("--save", action="store_true", help="store the learned penalties")
    parser.add_argument("--only", choices=["measures", "presets"], help="one of the two tables")
    args = parser.parse_args()
    if args.save and args.only == "presets":
        parser.error("--save needs the table of measures")
    path = args.model or BUNDLED_MODEL
    model = load_model(path)
    tuning = Posteriors.compute(model, tuning_clips(args.corpus))
    quarters = (dev_clips(args.corpus, "dev-clean", every=4, first=first) for first in (1, 2, 3))
    test = Posteriors.compute(model, itertools.chain.from_iterable(quarters))
    if args.only != "presets":
        report_penalties(tuning, test, path if args.save else None)
    if args.only != "measures":
        report_presets(tuning, test)


if __name__ == "__main__":
    main()
