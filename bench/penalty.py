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
from synface._support.arrays import Doubles, Floats, Ints
from synface.evaluation import metrics
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.scoring import Scorer
from synface.phones import VISEMES
from synface.recognition.model import BUNDLED_MODEL, Model, load_model, save_model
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
    "by viseme, with peek": DecoderSettings(
        delay=4, peek=1, decide="viseme", margin=1.0, penalty=-1
    ),
}
_ROUNDS, _PROBE, _STEP, _DOUBT = 5, 1.5, 0.35, 25.0


def counts_of(posteriors: Posteriors, settings: DecoderSettings) -> Ints:
    return posteriors.count(posteriors.decode(settings))


def at_true_rate(posteriors: Posteriors, settings: DecoderSettings) -> tuple[DecoderSettings, Ints]:
    """Move the base penalty, by the secant method, until the change ratio is 1."""
    slope, last = -0.03, None
    for _ in range(8):
        counts = counts_of(posteriors, settings)
        excess = change_ratio(counts) - 1
        if abs(excess) < 0.004:
            break
        if last:
            slope = min((excess - last[1]) / (settings.penalty - last[0]), -0.005)
        last = settings.penalty, excess
        settings = replace(
            settings, penalty=settings.penalty - float(np.clip(excess / slope, -4, 4))
        )
    return settings, counts


def with_table(posteriors: Posteriors, table: Floats) -> Posteriors:
    model = posteriors.model
    return replace(posteriors, model=Model(model.header, model.arrays | {"penalties": table}))


def _onsets(
    posteriors: Posteriors, settings: DecoderSettings, visemes: Ints
) -> tuple[Doubles, Doubles]:
    """For each change of viseme, how many shown onsets are on time, and how many there are."""
    hits, shown_count = np.zeros((2, len(VISEMES), len(VISEMES)))
    for truth, heard in zip(posteriors.truths, posteriors.decode(settings), strict=True):
        shown = visemes[heard]
        at = np.flatnonzero(np.diff(shown)) + 1
        on_time = np.abs(metrics.onset_lags(visemes[truth], shown)[at]) <= metrics.ONSET_SLACK
        np.add.at(hits, (shown[at - 1], shown[at]), on_time)
        np.add.at(shown_count, (shown[at - 1], shown[at]), 1)
    return hits, shown_count


def learn_table(posteriors: Posteriors, settings: DecoderSettings) -> Floats:
    """Climb the score: raise and lower all penalties, and see which changes of viseme gain.

    A cell moves with its own evidence and with that of its row and column, which have more.
    """
    visemes = Scorer(posteriors.model.header.visemes).visemes
    table, settings = np.zeros((len(VISEMES), len(VISEMES))), replace(settings, dynamic="learned")
    for _ in range(_ROUNDS):
        trial = with_table(posteriors, table[np.ix_(visemes, visemes)].astype(np.float32))
        probes = (replace(settings, penalty=settings.penalty + step) for step in (_PROBE, -_PROBE))
        (raised, count), (lowered, more) = (_onsets(trial, probe, visemes) for probe in probes)
        # The change ratio is fixed, so each onset has a price: the mean yield of the extra ones.
        price = (lowered - raised).sum() / max((more - count).sum(), 1)
        pull = raised - lowered + price * (more - count)
        for axis in ((), 0, 1):
            table += (
                _STEP
                * pull.sum(axis, keepdims=True)
                / np.sqrt(count.sum(axis, keepdims=True) + _DOUBT)
            )
        table -= np.average(table, weights=count)
        np.fill_diagonal(table, 0)
    return table[np.ix_(visemes, visemes)].astype(np.float32)


def onset_f1(counts: Ints) -> float:
    return metrics.summarise(counts.sum(axis=0))["onset_f1"]


def change_ratio(counts: Ints) -> float:
    return metrics.summarise(counts.sum(axis=0))["change_ratio"]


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
