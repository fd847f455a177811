"""Dynamic insertion penalties against the best static one, at the speaker's own change ratio.

Everything is fitted on a quarter of dev-clean and some harder speech, and tested on the other three
quarters of dev-clean. On both, each system's base penalty is set so that it changes viseme as often
as the labels do. Intervals are paired bootstraps over clips. --save stores the table that was
learned for the shipped decoder in the model file.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.common import arguments, dev_clips, print_table, tuning_clips
from synface._support.arrays import Doubles, Floats, Ints
from synface.evaluation import metrics
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.scoring import Scorer
from synface.phones import VISEMES
from synface.recognition.model import BUNDLED_MODEL, Model, load_model, save_model
from synface.recognition.settings import DecoderSettings, Dynamic

_WEIGHTS: dict[Dynamic, tuple[float, ...]] = {
    "static": (1,),
    "similarity": (-6, -3, 3, 6, 12),
    "divergence": (-4, 2, 4, 8),
    "entropy": (-1, 1, 2, 4, 7),
    "learned": (0.5, 1, 2),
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
        excess = metrics.summarise(counts.sum(axis=0))["change_ratio"] - 1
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
        gain = raised - lowered + price * (more - count)
        for axis in ((), 0, 1):
            table += (
                _STEP
                * gain.sum(axis, keepdims=True)
                / np.sqrt(count.sum(axis, keepdims=True) + _DOUBT)
            )
        table -= np.average(table, weights=count)
        np.fill_diagonal(table, 0)
    return table[np.ix_(visemes, visemes)].astype(np.float32)


def onset_f1(counts: Ints) -> float:
    return metrics.summarise(counts.sum(axis=0))["onset_f1"]


def compare(name: str, fit: Posteriors, test: Posteriors) -> Iterator[list[object]]:
    base, static = at_true_rate(fit, DECODERS[name])[0], None
    samples = np.random.default_rng(0).integers(len(test.truths), size=(500, len(test.truths)))
    for kind, weights in _WEIGHTS.items():
        trials = [at_true_rate(fit, replace(base, dynamic=kind, dynamic_weight=w)) for w in weights]
        settings, counts = at_true_rate(test, max(trials, key=lambda trial: onset_f1(trial[1]))[0])
        static = counts if static is None else static
        low, high = np.percentile(
            [onset_f1(counts[s]) - onset_f1(static[s]) for s in samples], [2.5, 97.5]
        )
        scores = metrics.summarise(counts.sum(axis=0))
        gain = f"{onset_f1(counts) - onset_f1(static):+.1f} ({low:+.1f} to {high:+.1f})"
        label, gain = (
            (kind, "")
            if kind == "static"
            else (f"{kind}, weight {settings.dynamic_weight:g}", gain)
        )
        yield [
            name,
            label,
            scores["onset_f1"],
            gain,
            scores["viseme_accuracy"],
            f"{scores['change_ratio']:.2f}",
        ]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--save", action="store_true")
    args = parser.parse_args()
    path = args.model or BUNDLED_MODEL
    model = load_model(path)
    fit = Posteriors.compute(model, tuning_clips(args.corpus))
    tables = {name: learn_table(fit, at_true_rate(fit, s)[0]) for name, s in DECODERS.items()}
    if args.save:
        save_model(with_table(fit, [*tables.values()][-1]).model, path)
        print(f"saved the table in {path}", flush=True)
    test = Posteriors.compute(
        model, (pair for k in (1, 2, 3) for pair in dev_clips(args.corpus, "dev-clean", 4, k))
    )
    rows = (
        row
        for name, table in tables.items()
        for row in compare(name, with_table(fit, table), with_table(test, table))
    )
    print_table(
        [
            "Decoder",
            "Penalty",
            "Onset F1",
            "Gain (95% interval)",
            "Viseme accuracy",
            "Change ratio",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
