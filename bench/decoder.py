"""Measures what Viterbi, look-ahead and the dynamic penalty each gain over no decoder.

    python -m bench.decoder CORPUS

The baseline shows each frame's best phone, with hysteresis. Every row is tuned for its own speech,
as the presets are, on a quarter of dev-clean, and is scored on another half. The second table gives
the presets' delays and misses by class of transition.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.common import Clips, TableRow, dev_clips, make_parser, print_table, read_ambience
from synface._support.arrays import Floats, Ints
from synface.audio.resampler import resample
from synface.evaluation import metrics
from synface.evaluation.boundaries import score_boundaries, transition_classes
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_noise
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.tuning import INITIAL_SETTINGS, tune
from synface.recognition.model import BUNDLED_MODEL, Model, load_model
from synface.recognition.settings import choose_settings

_STATIC_SETTINGS = replace(
    INITIAL_SETTINGS, dynamic="static", dynamic_weight=0.0, entropy_weight=0.0, penalty=-2.0
)
# Each decoder's name, the settings that its tuning starts from, and its look-ahead in frames.
_DECODERS = (
    ("Viterbi, static penalty", _STATIC_SETTINGS, 0),
    ("Viterbi, dynamic penalty", INITIAL_SETTINGS, 0),
    ("the same, 4 frames of look-ahead", INITIAL_SETTINGS, 4),
)
_HYSTERESES_NATS = np.arange(0, 3, 0.125)
_AMBIENCE_SNR_DB = 5
_SCORE_COLUMNS = ["Viseme accuracy", "Closure F1", "Onset F1", "Change ratio", "Deleted phones, %"]


class Condition(NamedTuple):
    """A kind of speech to tune and score the decoders on."""

    name: str
    degrade: Callable[[Floats, int], Floats]  # takes clean audio and a random seed
    delays: tuple[int, ...]  # of the network, in frames

    def posteriors(self, model: Model, clips: Clips) -> Posteriors:
        """Return the network's outputs for clean clips under this condition."""
        degraded = ((clip, self.degrade(audio, seed)) for seed, (clip, audio) in enumerate(clips))
        return Posteriors.compute(model, degraded)


def score_cells(posteriors: Posteriors, decoded: Iterator[Ints]) -> TableRow:
    """Return the cells of `_SCORE_COLUMNS`, given each clip's decoded phone in each frame."""
    counts = posteriors.count(decoded, edits=True).sum(axis=0)
    scores = metrics.summarise(counts)
    return [
        scores["viseme_accuracy"],
        scores["closure_f1"],
        scores["onset_f1"],
        f"{scores['change_ratio']:.2f}",
        100 * counts[metrics.DELETIONS] / counts[metrics.PHONES],
    ]


def baseline_phones(tuning: Posteriors, test: Posteriors, delay: int) -> Iterator[Ints]:
    """Return the best phones of `test`, with the hysteresis that does best on `tuning`."""

    def merit(hysteresis: float) -> float:
        counts = tuning.count(tuning.frame_wise(delay, hysteresis))
        return metrics.merit(metrics.summarise(counts.sum(axis=0)))

    return test.frame_wise(delay, float(max(_HYSTERESES_NATS, key=merit)))


def decoder_rows(tuning: Posteriors, test: Posteriors, delay: int) -> Iterator[TableRow]:
    """Yield the scores of the baseline and of each decoder, at one delay of the network."""
    yield ["best phone, with hysteresis", *score_cells(test, baseline_phones(tuning, test, delay))]
    for name, settings, look_ahead in _DECODERS:
        start = replace(settings, delay=delay, look_ahead=look_ahead, peek=min(delay, 1))
        tuned, _ = tune(tuning, start, step_scales=(1, 1, 0.5))
        yield [name, *score_cells(test, test.decode(tuned))]


def report_transitions(model: Model, tuning: Posteriors, test: Posteriors) -> None:
    """Print how late and how often missed each class of transition is, under some presets."""
    systems = {"Best phone, 10 ms": baseline_phones(tuning, test, delay=0)}
    for latency_ms in (10, 50, 100):
        preset = choose_settings(latency_ms, model.header, {})
        systems[f"{latency_ms} ms"] = test.decode(preset)
    scores = [score_boundaries(model, test.truths, decoded) for decoded in systems.values()]
    rows = []
    for name in transition_classes(model):
        cells = [f"{own[f'delay_ms_{name}']:.0f} / {own[f'missed_{name}']:.0f}" for own in scores]
        rows.append([name.replace("_", " "), *cells])
    print_table(["Transition: delay in ms / missed, %", *systems], rows)


def main() -> None:
    """Print the table of decoders, and then that of transitions."""
    args = make_parser(__doc__).parse_args()
    model = load_model(args.model or BUNDLED_MODEL)
    ambience = read_ambience(args.corpus)
    conditions = [
        Condition("clean", lambda audio, _: audio, delays=(0, 4)),
        Condition(
            "telephone", lambda audio, _: resample(by_telephone(audio), LINE_RATE), delays=(4,)
        ),
        Condition(
            "ambience at 5 dB",
            lambda audio, seed: in_noise(audio, ambience, _AMBIENCE_SNR_DB, seed),
            delays=(4,),
        ),
    ]
    tuning_set = dev_clips(args.corpus, "dev-clean", every=4)
    test_set = dev_clips(args.corpus, "dev-clean", every=2, first=1)

    def rows() -> Iterator[TableRow]:
        for condition in conditions:
            tuning = condition.posteriors(model, tuning_set)
            test = condition.posteriors(model, test_set)
            for delay in condition.delays:
                for row in decoder_rows(tuning, test, delay):
                    yield [condition.name, delay, *row]

    print_table(["Speech", "Network's delay", "Decoder", *_SCORE_COLUMNS], rows())
    tuning = Posteriors.compute(model, tuning_set)
    test = Posteriors.compute(model, test_set)
    report_transitions(model, tuning, test)


if __name__ == "__main__":
    main()
