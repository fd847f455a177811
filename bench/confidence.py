"""How well each confidence measure tells right phones from wrong ones, after Leung and Siu.

Calibration is fitted on every other clip of each dev set, and everything is scored on the rest.
--save fits each latency and stores the weights in the model file.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import logit
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import det_curve
from sklearn.model_selection import cross_val_predict

import synface
from bench.common import IMAGES, arguments, dev_clips, print_table, save_figure
from bench.feature_networks import FeatureNetworks
from bench.mixtures import Mixtures
from synface._support.arrays import Doubles, Floats, Ints
from synface.evaluation.calibration import Judgement, fit_calibration, judge
from synface.evaluation.manifest import Clip, read_manifest
from synface.pipeline.recognizer import pipeline_of
from synface.recognition import confidence
from synface.recognition.model import BUNDLED_MODEL, Model, load_model, save_model

_SETS = ("dev-clean", "dev-other", "dev-mic")
_OPERATORS = {"min": np.minimum, "max": np.maximum, "sum": np.add, "product": np.multiply}


class Judged(NamedTuple):
    phones: Ints
    measures: Doubles  # (phones, COUNT + 1)
    calibrated: Doubles
    right: Doubles
    mixture: Doubles
    independent: Doubles


class Outsiders(NamedTuple):
    """Judges that share nothing with the network."""

    mixtures: Mixtures
    features: FeatureNetworks


def judge_all(
    recognizer: synface.Recognizer, clips: Sequence[tuple[Clip, Floats]], outsiders: Outsiders
) -> list[Judged]:
    """Every decoded phone, as an event and as a finished segment, with the outsiders' opinions."""
    mixtures, features = outsiders
    evidence = [(mixtures.evidence(speech), features.evidence(speech)) for _, speech in clips]

    def row(j: Judgement) -> tuple[object, ...]:
        of_mixtures, of_features = (frames[j.start : j.end] for frames in evidence[j.clip])
        mixture = mixtures.confidence(of_mixtures, j.phone)
        independent = features.confidence(of_features, j.phone)
        return j.phone, j.measures, j.confidence, j.is_right, mixture, independent

    return [
        Judged(*map(np.array, zip(*map(row, kind), strict=True)))
        for kind in judge(pipeline_of(recognizer), clips)
    ]


def equal_error_rate(right: Doubles, scores: Doubles) -> float:
    accepted, rejected, _ = det_curve(right, scores)
    at = np.argmin(np.abs(accepted - rejected))
    return float(50 * (accepted[at] + rejected[at]))


def calibration_error(judged: Judged) -> float:
    """The mean gap between confidence and the share that is right, over ten equal bins."""
    bins = np.minimum(judged.calibrated * 10, 9).astype(int)
    return float(np.abs(np.bincount(bins, judged.calibrated - judged.right)).sum() / len(bins))


def scores_of(judged: Judged) -> dict[str, Doubles]:
    measure = dict(zip(confidence.MEASURES, judged.measures.T, strict=False))
    features, ratio = measure["articulatory"], measure["likelihood_ratio"]
    both = np.column_stack([logit(judged.calibrated), np.log(judged.independent + 1e-4)])
    return {
        "Gaussian mixtures": judged.mixture,
        "phone posterior": measure["posterior"],
        "articulatory features": features,
        "likelihood ratio": ratio,
        **{
            f"{name} of those two": combine(features, ratio) for name, combine in _OPERATORS.items()
        },
        "calibrated (shipped)": judged.calibrated,
        "independent feature networks": judged.independent,
        "sum of those and the mixtures": judged.independent + judged.mixture,
        "calibrated, with those networks": cross_val_predict(
            LogisticRegression(), both, judged.right, method="decision_function"
        ),
    }


def multiplications(model: Model, outsiders: Outsiders) -> dict[str, int]:
    """For each frame scored, beyond the network's shared layers, counted as the paper does."""
    header, (mixtures, networks) = model.header, (other.multiplications for other in outsiders)
    states = header.width * header.states
    features = header.width * (header.outputs - header.states) + 4 * len(header.phones)
    return {
        "Gaussian mixtures": mixtures,
        "phone posterior": states,
        "articulatory features": features,
        "likelihood ratio": states,
        "independent feature networks": networks,
        "sum of those and the mixtures": networks + mixtures,
        "calibrated, with those networks": states + features + networks,
        "": states + features,
    }


def plot(judged: Judged) -> None:
    figure, ticks = (
        Figure(figsize=(6.4, 5.6), layout="constrained"),
        np.array([2, 5, 10, 20, 40, 60, 80]),
    )
    axes = figure.subplots()
    for name, scores in scores_of(judged).items():
        if not name.startswith(("min", "max", "product", "sum of those and", "calibrated,")):
            accepted, rejected, _ = det_curve(judged.right, scores)
            axes.plot(norm.ppf(accepted), norm.ppf(rejected), label=name)
    places = norm.ppf(ticks / 100)
    axes.set(
        xticks=places,
        xticklabels=ticks,
        yticks=places,
        yticklabels=ticks,
        xlim=places[[0, -1]],
        ylim=places[[0, -1]],
    )
    axes.set(
        xlabel="wrong phones accepted, %",
        ylabel="right phones rejected, %",
        title="Events at 50 ms",
    )
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, IMAGES / "confidence.png")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--save", action="store_true")
    args = parser.parse_args()
    path = args.model or BUNDLED_MODEL
    model = load_model(path)
    if args.save:
        clips = [pair for name in _SETS for pair in dev_clips(args.corpus, name, 2)]
        calibration = fit_calibration(model, clips)
        save_model(Model(replace(model.header, calibration=calibration), model.arrays), path)
    some = read_manifest(args.corpus / "train.jsonl.gz")[::20]
    outsiders = Outsiders(Mixtures(some, model.header.phones), FeatureNetworks(some, model.header))
    recognizer = synface.Recognizer(50, model=path)
    sets = {
        name: judge_all(recognizer, dev_clips(args.corpus, name, 2, 1), outsiders) for name in _SETS
    }
    (events, segments), costs = sets["dev-clean"], multiplications(model, outsiders)
    rows = (
        [
            name,
            equal_error_rate(events.right, early),
            equal_error_rate(segments.right, whole),
            f"{costs.get(name, costs['']):,}",
        ]
        for (name, early), whole in zip(
            scores_of(events).items(), scores_of(segments).values(), strict=True
        )
    )
    print_table(
        [
            "Measure, on dev-clean",
            "Equal error rate: events, %",
            "Segments, %",
            "Multiplications a frame",
        ],
        rows,
    )
    header = [
        "Speech",
        "Events",
        "Right, %",
        "Equal error rate, %",
        "Calibration error: events",
        "Segments",
    ]
    print_table(
        header,
        (
            [
                name,
                len(e.right),
                100 * e.right.mean(),
                equal_error_rate(e.right, e.calibrated),
                *(f"{calibration_error(j):.3f}" for j in (e, s)),
            ]
            for name, (e, s) in sets.items()
        ),
    )
    plot(events)


if __name__ == "__main__":
    main()
