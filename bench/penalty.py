"""Dynamic insertion penalties against the best static one, at the speaker's own change ratio.

Everything is fitted on a quarter of dev-clean and some harder speech, and tested on the other three
quarters of dev-clean. For the first table, each system's base penalty is set so that it changes
viseme as often as the labels do. Intervals are paired bootstraps over clips. --save stores the
table that was learned for the shipped decoder in the model file.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from bench.common import arguments, dev_clips, print_table, tuning_clips
from bench.presets import tune
from synface._support.arrays import Ints
from synface.evaluation import metrics
from synface.evaluation.penalties import (
    BY_VISEME,
    at_true_rate,
    change_ratio,
    counts_of,
    learn_table,
    with_table,
)
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import BUNDLED_MODEL, load_model, save_model
from synface.recognition.settings import DecoderSettings, Dynamic, choose_settings

# Each dynamic penalty's choices of its own weight, and of entropy's beside it.
_WEIGHTS: dict[str, tuple[Dynamic, tuple[float, ...], tuple[float, ...]]] = {
    "static": ("static", (1,), (0,)),
    "similarity": ("similarity", (-3, 3, 8), (0,)),
    "divergence": ("divergence", (2, 4, 8), (0,)),
    "information": ("information", (2, 4, 8), (0,)),
    "entropy": ("entropy", (1, 2, 4, 7), (0,)),
    "information and entropy": ("information", (2, 4), (1.5, 4)),
    "learned": ("learned", (0.5, 1, 2), (0,)),
}
# The paper's decoder at look-aheads 0 and 1, then the way that synface decides at 50 ms.
DECODERS = {
    "best path, look-ahead 0": DecoderSettings(delay=3, look_ahead=0, penalty=1),
    "best path, look-ahead 1": DecoderSettings(delay=3, look_ahead=1, penalty=1),
    "by viseme, with peek": BY_VISEME,
}


def onset_f1(counts: Ints) -> float:
    return metrics.summarise(counts.sum(axis=0))["onset_f1"]


def gain(counts: Ints, static: Ints, score: str = "onset_f1") -> str:
    def difference(clips: Ints) -> float:
        ours, theirs = (metrics.summarise(c[clips].sum(axis=0))[score] for c in (counts, static))
        return ours - theirs

    samples = np.random.default_rng(0).integers(len(counts), size=(500, len(counts)))
    low, high = np.percentile(list(map(difference, samples)), [2.5, 97.5])
    return f"{difference(np.arange(len(counts))):+.1f} ({low:+.1f} to {high:+.1f})"


def cells(counts: Ints, static: Ints) -> list[object]:
    scores, change = metrics.summarise(counts.sum(axis=0)), gain(counts, static)
    return [scores["onset_f1"], change * (counts is not static), scores["viseme_accuracy"]]


def _matched(counts_at: Callable[[float], Ints], ratio: float, low: float, high: float) -> Ints:
    """The counts at the value between `low` and `high` that gives this change ratio."""
    return counts_at(brentq(lambda x: change_ratio(counts_at(x)) - ratio, low, high, xtol=0.01))


def frame_wise(posteriors: Posteriors, delay: int, ratio: float = 1) -> Ints:
    """With the hysteresis that gives this change ratio."""
    return _matched(lambda h: posteriors.count(posteriors.frame_wise(delay, h)), ratio, 0, 8)


def as_steady(posteriors: Posteriors, settings: DecoderSettings, ratio: float) -> Ints:
    """A vote is steadied by its margin, since a penalty has little hold on it; a path has none."""
    if settings.decide == "path":
        return _matched(
            lambda p: counts_of(posteriors, replace(settings, penalty=p)), ratio, -20, 20
        )
    return _matched(lambda m: counts_of(posteriors, replace(settings, margin=m)), ratio, -2, 6)


def compare(name: str, fit: Posteriors, test: Posteriors) -> Iterator[list[object]]:
    base, found = at_true_rate(fit, DECODERS[name])[0], {}
    for label, (kind, own, entropy) in _WEIGHTS.items():
        trials = [
            at_true_rate(fit, replace(base, dynamic=kind, dynamic_weight=w, entropy_weight=e))
            for w, e in itertools.product(own, entropy)
        ]
        found[label] = at_true_rate(test, max(trials, key=lambda trial: onset_f1(trial[1]))[0])[1]
        yield [name, label, *cells(found[label], found["static"])]
    yield [name, "no decoder", *cells(frame_wise(test, base.delay), found["static"])]


def presets(fit: Posteriors, test: Posteriors) -> Iterator[list[object]]:
    """Each as it is, against a static penalty with all else tuned again, and its entropy alone.

    The rivals are made to change viseme as often as the preset does.
    """
    for latency in (10, 20, 50, 100, None):
        shipped = choose_settings(latency, fit.model.header.delays, {})
        flat = replace(shipped, dynamic="static", entropy_weight=0.0, penalty=-3.0)
        counts = counts_of(test, shipped)
        ratio = change_ratio(counts)
        static = as_steady(test, tune(fit, flat)[0], ratio)
        entropy = as_steady(test, replace(shipped, dynamic="static"), ratio)
        plain = frame_wise(test, shipped.delay, ratio)
        gains = gain(counts, static), gain(counts, static, "viseme_accuracy"), gain(counts, entropy)
        yield [latency or "files", onset_f1(plain), onset_f1(static), onset_f1(counts), *gains]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--save", action="store_true")
    parser.add_argument("--only", choices=["measures", "presets"], help="one of the two tables")
    args = parser.parse_args()
    path = args.model or BUNDLED_MODEL
    model = load_model(path)
    fit = Posteriors.compute(model, tuning_clips(args.corpus))
    others = (pair for k in (1, 2, 3) for pair in dev_clips(args.corpus, "dev-clean", 4, k))
    test = Posteriors.compute(model, others)
    if args.only != "presets":
        tables = {name: learn_table(fit, at_true_rate(fit, s)[0]) for name, s in DECODERS.items()}
        if args.save:
            save_model(with_table(fit, [*tables.values()][-1]).model, path)
            print(f"saved the table in {path}", flush=True)
        rows = (
            row
            for name, table in tables.items()
            for row in compare(name, with_table(fit, table), with_table(test, table))
        )
        print_table(
            ["Decoder", "Penalty", "Onset F1", "Gain (95% interval)", "Viseme accuracy"], rows
        )
    if args.only != "measures":
        header = [
            "Preset, ms",
            "Onset F1: no decoder",
            "Best static",
            "The preset",
            "Gain over static",
        ]
        print_table([*header, "In viseme accuracy", "Over entropy alone"], presets(fit, test))


if __name__ == "__main__":
    main()
