"""Measures how well each confidence measure tells right phones from wrong, after Leung and Siu.

    python -m bench.confidence CORPUS [--save]

Every other clip of each dev set is recognised at 50 ms. Each phone is judged as an event, from its
first frames, and as a finished segment, and each measure gets an equal error rate. The paper's
Gaussian mixtures and feature networks are trained on a twentieth of the training set, to compare.
It also draws docs/img/confidence.png.

--save first fits the calibration of each latency on the other clips, and stores it in the model.
"""

from collections.abc import Iterator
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
from bench.common import IMAGES, Clips, TableRow, dev_clips, make_parser, print_table, save_figure
from bench.feature_networks import FeatureNetworks
from bench.mixtures import Mixtures
from synface._support.arrays import Doubles
from synface.evaluation.calibration import Judgement, fit_calibration, judge
from synface.evaluation.manifest import read_manifest
from synface.pipeline.recognizer import pipeline_of
from synface.recognition import confidence
from synface.recognition.model import BUNDLED_MODEL, Model, load_model, save_model

_SETS = ("dev-clean", "dev-other", "dev-mic")
_LATENCY_MS = 50
_CALIBRATION_BINS = 10
_COMBINATIONS = {
    "min of those two": np.minimum,
    "max of those two": np.maximum,
    "sum of those two": np.add,
    "product of those two": np.multiply,
}
_PLOTTED = (
    "Gaussian mixtures",
    "phone posterior",
    "articulatory features",
    "likelihood ratio",
    "sum of those two",
    "calibrated (shipped)",
    "independent feature networks",
)


class JudgedPhones(NamedTuple):
    """The confidence measures of some decoded phones. Each array has a row for each phone."""

    is_right: Doubles
    measures: Doubles  # synface's own; the first columns are `confidence.MEASURES`
    calibrated: Doubles  # the confidence that synface reports
    from_mixtures: Doubles
    from_feature_networks: Doubles


class Baselines(NamedTuple):
    """The paper's two models, which share nothing with synface's network."""

    mixtures: Mixtures
    feature_networks: FeatureNetworks


def judge_phones(
    recognizer: synface.Recognizer, clips: Clips, baselines: Baselines
) -> tuple[JudgedPhones, JudgedPhones]:
    """Recognise clips, and return their phones judged as events and as finished segments."""
    mixtures, networks = baselines
    mixture_scores = [mixtures.frame_scores(audio) for _, audio in clips]
    network_scores = [networks.frame_scores(audio) for _, audio in clips]

    def collect(judgements: list[Judgement]) -> JudgedPhones:
        from_mixtures = []
        from_networks = []
        for judgement in judgements:
            frames = slice(judgement.start, judgement.end)
            clip = judgement.clip
            from_mixtures.append(mixtures.confidence(mixture_scores[clip][frames], judgement.phone))
            from_networks.append(networks.confidence(network_scores[clip][frames], judgement.phone))
        return JudgedPhones(
            is_right=np.array([judgement.is_right for judgement in judgements]),
            measures=np.array([judgement.measures for judgement in judgements]),
            calibrated=np.array([judgement.confidence for judgement in judgements]),
            from_mixtures=np.array(from_mixtures),
            from_feature_networks=np.array(from_networks),
        )

    events, segments = judge(pipeline_of(recognizer), clips)
    return collect(events), collect(segments)


def equal_error_rate(is_right: Doubles, scores: Doubles) -> float:
    """Return the mean of the two error rates where they are nearest, in percent."""
    false_accepts, false_rejects, _ = det_curve(is_right, scores)
    nearest = np.argmin(np.abs(false_accepts - false_rejects))
    return float(50 * (false_accepts[nearest] + false_rejects[nearest]))


def calibration_error(judged: JudgedPhones) -> float:
    """Return the expected calibration error: the mean gap between confidence and share right."""
    bins = np.minimum(judged.calibrated * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int)
    gaps = np.bincount(bins, judged.calibrated - judged.is_right)
    return float(np.abs(gaps).sum() / len(bins))


def scores_by_measure(judged: JudgedPhones) -> dict[str, Doubles]:
    """Return every measure's score for each phone, in the order of the table."""
    own = dict(zip(confidence.MEASURES, judged.measures.T, strict=False))
    articulatory = own["articulatory"]
    likelihood_ratio = own["likelihood_ratio"]
    scores = {
        "Gaussian mixtures": judged.from_mixtures,
        "phone posterior": own["posterior"],
        "articulatory features": articulatory,
        "likelihood ratio": likelihood_ratio,
    }
    for name, combine in _COMBINATIONS.items():
        scores[name] = combine(articulatory, likelihood_ratio)
    scores["calibrated (shipped)"] = judged.calibrated
    scores["independent feature networks"] = judged.from_feature_networks
    scores["sum of those and the mixtures"] = judged.from_feature_networks + judged.from_mixtures
    terms = np.column_stack([logit(judged.calibrated), np.log(judged.from_feature_networks + 1e-4)])
    scores["calibrated, with those networks"] = cross_val_predict(
        LogisticRegression(), terms, judged.is_right, method="decision_function"
    )
    return scores


def multiplications_by_measure(model: Model, baselines: Baselines) -> dict[str, int]:
    """Return each measure's multiplications a frame, counted as the paper does.

    The layers that synface's network needs in any case are left out.
    """
    header = model.header
    mixtures = baselines.mixtures.multiplications
    networks = baselines.feature_networks.multiplications
    state_outputs = header.width * header.states
    feature_products = 4 * len(header.phones)  # of each phone's five feature posteriors
    feature_outputs = header.width * (header.outputs - header.states) + feature_products
    all_outputs = state_outputs + feature_outputs
    return {
        "Gaussian mixtures": mixtures,
        "phone posterior": state_outputs,
        "articulatory features": feature_outputs,
        "likelihood ratio": state_outputs,
        **dict.fromkeys(_COMBINATIONS, all_outputs),
        "calibrated (shipped)": all_outputs,
        "independent feature networks": networks,
        "sum of those and the mixtures": networks + mixtures,
        "calibrated, with those networks": all_outputs + networks,
    }


def report_measures(
    events: JudgedPhones, segments: JudgedPhones, multiplications: dict[str, int]
) -> None:
    """Print each measure's equal error rates and its cost."""
    event_scores = scores_by_measure(events)
    segment_scores = scores_by_measure(segments)

    def rows() -> Iterator[TableRow]:
        for name in event_scores:
            on_events = equal_error_rate(events.is_right, event_scores[name])
            on_segments = equal_error_rate(segments.is_right, segment_scores[name])
            yield [name, on_events, on_segments, f"{multiplications[name]:,}"]

    header = [
        "Measure, on dev-clean",
        "Equal error rate: events, %",
        "Segments, %",
        "Multiplications a frame",
    ]
    print_table(header, rows())


def report_calibration(sets: dict[str, tuple[JudgedPhones, JudgedPhones]]) -> None:
    """Print how good the shipped confidence is on each set's events and segments."""
    header = [
        "Speech",
        "Events",
        "Right, %",
        "Equal error rate, %",
        "Calibration error: events",
        "Segments",
    ]
    rows = (
        [
            name,
            len(events.is_right),
            100 * events.is_right.mean(),
            equal_error_rate(events.is_right, events.calibrated),
            f"{calibration_error(events):.3f}",
            f"{calibration_error(segments):.3f}",
        ]
        for name, (events, segments) in sets.items()
    )
    print_table(header, rows)


def plot(events: JudgedPhones) -> None:
    """Draw the detection error trade-off curves, on normal-deviate axes."""
    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    axes = figure.subplots()
    scores = scores_by_measure(events)
    for name in _PLOTTED:
        false_accepts, false_rejects, _ = det_curve(events.is_right, scores[name])
        axes.plot(norm.ppf(false_accepts), norm.ppf(false_rejects), label=name)
    percentages = np.array([2, 5, 10, 20, 40, 60, 80])
    ticks = norm.ppf(percentages / 100)
    axes.set(
        xticks=ticks,
        xticklabels=percentages,
        yticks=ticks,
        yticklabels=percentages,
        xlim=ticks[[0, -1]],
        ylim=ticks[[0, -1]],
        xlabel="wrong phones accepted, %",
        ylabel="right phones rejected, %",
        title="Events at 50 ms",
    )
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(figure, IMAGES / "confidence.png")


def main() -> None:
    """Refit the calibration if asked to, then print both tables and draw the curves."""
    parser = make_parser(__doc__)
    parser.add_argument("--save", action="store_true", help="refit the model's calibration first")
    args = parser.parse_args()
    path = args.model or BUNDLED_MODEL
    model = load_model(path)
    if args.save:
        clips = [clip for name in _SETS for clip in dev_clips(args.corpus, name, every=2)]
        calibration = fit_calibration(model, clips)
        save_model(Model(replace(model.header, calibration=calibration), model.arrays), path)
    training = read_manifest(args.corpus / "train.jsonl.gz")[::20]
    baselines = Baselines(
        Mixtures(training, model.header.phones), FeatureNetworks(training, model.header)
    )
    recognizer = synface.Recognizer(_LATENCY_MS, model=path)
    sets = {
        name: judge_phones(recognizer, dev_clips(args.corpus, name, every=2, first=1), baselines)
        for name in _SETS
    }
    events, segments = sets["dev-clean"]
    report_measures(events, segments, multiplications_by_measure(model, baselines))
    report_calibration(sets)
    plot(events)


if __name__ == "__main__":
    main()
