"""What Viterbi, look-ahead and the dynamic penalty each buy over the best phone of each frame.

Every row is tuned for its own speech, as the presets are, on a part of dev-clean, and scored on
another. The last table is of the presets, by class of transition.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bench.common import arguments, dev_clips, print_table
from bench.presets import START, tune
from synface._support.arrays import Floats, Ints
from synface.audio.files import read_speech
from synface.audio.resampler import resample
from synface.evaluation import metrics
from synface.evaluation.boundaries import score_boundaries, transition_classes
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_noise
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import BUNDLED_MODEL, load_model
from synface.recognition.settings import choose_settings

_STATIC = replace(START, dynamic="static", dynamic_weight=0.0, entropy_weight=0.0, penalty=-2.0)
_HYSTERESES = np.arange(0, 3, 0.125)
_COLUMNS = ["Viseme accuracy", "Closure F1", "Onset F1", "Change ratio", "Deleted phones, %"]


def cells(posteriors: Posteriors, heard: Iterator[Ints]) -> list[object]:
    counts = posteriors.count(heard, edits=True).sum(axis=0)
    s, deleted = metrics.summarise(counts), 100 * counts[metrics.DELETIONS] / counts[metrics.PHONES]
    return [
        s["viseme_accuracy"],
        s["closure_f1"],
        s["onset_f1"],
        f"{s['change_ratio']:.2f}",
        deleted,
    ]


def best_hysteresis(fit: Posteriors, delay: int) -> float:
    def merit(hysteresis: float) -> float:
        return metrics.merit(metrics.summarise(fit.count(fit.frame_wise(delay, hysteresis)).sum(0)))

    return float(max(_HYSTERESES, key=merit))


def ladder(fit: Posteriors, test: Posteriors, delay: int) -> Iterator[list[object]]:
    yield [
        "best phone, with hysteresis",
        *cells(test, test.frame_wise(delay, best_hysteresis(fit, delay))),
    ]
    for name, start, look_ahead in (
        ("Viterbi, static penalty", _STATIC, 0),
        ("Viterbi, dynamic penalty", START, 0),
        ("the same, 4 frames of look-ahead", START, 4),
    ):
        start = replace(start, delay=delay, look_ahead=look_ahead, peek=min(delay, 1))
        yield [name, *cells(test, test.decode(tune(fit, start, scales=(1, 1, 0.5))[0]))]


def main() -> None:
    args = arguments(__doc__).parse_args()
    model = load_model(args.model or BUNDLED_MODEL)
    ambience = [read_speech(path) for path in sorted(args.corpus.glob("noise/dev/ambience-*"))]
    conditions: dict[str, tuple[Callable[[Floats, int], Floats], tuple[int, ...]]] = {
        "clean": (lambda x, n: x, (0, 4)),
        "telephone": (lambda x, n: resample(by_telephone(x), LINE_RATE), (4,)),
        "ambience at 5 dB": (lambda x, n: in_noise(x, ambience, 5, n), (4,)),
    }
    parts = dev_clips(args.corpus, "dev-clean", 4), dev_clips(args.corpus, "dev-clean", 2, 1)

    def rows() -> Iterator[list[object]]:
        for name, (change, delays) in conditions.items():
            fit, test = (
                Posteriors.compute(model, ((c, change(x, n)) for n, (c, x) in enumerate(clips)))
                for clips in parts
            )
            yield from ([name, delay, *row] for delay in delays for row in ladder(fit, test, delay))

    print_table(["Speech", "Network's delay", "Decoder", *_COLUMNS], rows())
    fit, test = (Posteriors.compute(model, clips) for clips in parts)
    systems = {
        "Best phone, 10 ms": test.frame_wise(0, best_hysteresis(fit, 0)),
        **{
            f"{ms} ms": test.decode(choose_settings(ms, model.header.delays, {}))
            for ms in (10, 50, 100)
        },
    }
    found = [score_boundaries(model, test.truths, heard) for heard in systems.values()]
    print_table(
        ["Transition: delay in ms / missed, %", *systems],
        (
            [
                name.replace("_", " "),
                *(f"{s[f'delay_ms_{name}']:.0f} / {s[f'missed_{name}']:.0f}" for s in found),
            ]
            for name in transition_classes(model)
        ),
    )


if __name__ == "__main__":
    main()
