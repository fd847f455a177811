"""Accuracy and timing on the dev sets, hard voices and sounds, and the teacher. It needs SoX."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import synface
from bench import hearing, surroundings
from bench.common import arguments, degradations, dev_clips, print_table
from bench.hearing import Clips
from synface._support.arrays import Floats
from synface.animation.lips.frames import extend
from synface.audio.files import read_speech
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_noise
from synface.evaluation.metrics import count_visemes, summarise
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.scoring import Scorer, recognise
from synface.evaluation.vowels import CASES, held_share, stretched_vowel, synthetic_vowel
from synface.pipeline.configuration import Config
from synface.pipeline.pipeline import Pipeline
from synface.pipeline.recognizer import pipeline_of
from synface.recognition.features import make_front_end, push_audio
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

COLUMNS = [
    "Viseme accuracy",
    "Closure F1",
    "Onset F1",
    "Onset lag, ms",
    "Change ratio",
    "Phone error rate",
    "Frames: accuracy",
    "Closure F1",
]
_SETS = ("dev-clean", "dev-other", "dev-mic", "dev-japanese", "dev-german")
_VOWELS = {"aa": ("AA", "aa"), "ee": ("IY", "ih"), "oo": ("UW", "ou")}


def score(pipeline: Pipeline, clips: Clips, rate: int = SAMPLE_RATE) -> list[object]:
    """The frames are those of the `oculus` rig, each read as its strongest viseme."""
    scorer, events, frames = Scorer(pipeline.setup.visemes), [], []
    for clip, audio in clips:
        lips = pipeline.lips(rate, pipeline.animator("oculus", FRAME_RATE))
        update = lips.push(np.array(audio, np.float32))
        extend(update, lips.flush())
        events.append(scorer.count_events(clip, update.events))
        shown = np.array([list(frame.weights.values()) for frame in update.frames]).argmax(axis=1)
        truth = scorer.visemes[scorer.truth(clip)]
        frames.append(count_visemes(truth, shown.take(range(len(truth)), mode="clip"), truth > 0))
    s, f = summarise(np.sum(events, axis=0)), summarise(np.sum(frames, axis=0))
    first = [s[key] for key in ("viseme_accuracy", "closure_f1", "onset_f1", "onset_lag_ms")]
    rest = f"{s['change_ratio']:.2f}", s["phone_error_rate"], f["viseme_accuracy"], f["closure_f1"]
    return [*first, *rest]


def report_wordless(corpus: Path, pipeline: Pipeline) -> None:
    header = ["Voice", "Recordings", "Loud frames at rest, %", "Wide open (`aa`), %"]
    print_table([*header, "Jaw with loudness, r"], surroundings.wordless(corpus, pipeline))
    alone = surroundings.voiceless(corpus)
    print_table(
        ["Alone", "Viseme not `sil`, %", "Any pose value over 0.05, %"],
        ([name, *surroundings.moving(sounds, pipeline)] for name, sounds in alone),
    )


def report_teacher(corpus: Path, clean: Clips) -> None:
    import torch

    from synface.training.teacher.pipeline import TeacherPipeline

    torch.set_num_threads(1)
    teacher = TeacherPipeline(Config())
    sets: dict[str, Clips] = {name: dev_clips(corpus, name) for name in _SETS}
    for name, degradation in degradations(corpus).items():
        sets[f"Half of dev-clean, {name}"] = surroundings.degraded(clean[1::2], degradation)

    def timed(name: str, clips: Clips) -> list[object]:
        start, scores = time.process_time(), score(teacher, clips)
        seconds = sum(len(audio) for _, audio in clips) / SAMPLE_RATE
        return [name, *scores, round(seconds / (time.process_time() - start))]

    print_table(["`--quality best`", *COLUMNS, "Times real time"], map(timed, sets, sets.values()))
    report_wordless(corpus, teacher)


def held_vowels(recognizer: synface.Recognizer, clips: Clips) -> Iterator[list[object]]:
    for vowel, pitch in CASES:
        events = recognise(pipeline_of(recognizer), synthetic_vowel(vowel, pitch), SAMPLE_RATE)
        shape, share = held_share(events, 0.3, 3)
        yield [
            f"{vowel}, formants, {pitch} Hz",
            1,
            100 * share,
            100.0 * (share >= 0.9),
            100.0 * (shape == _VOWELS[vowel][1]),
        ]
    for vowel, (phone, viseme) in _VOWELS.items():
        results: dict[str, list[tuple[str, float]]] = {"low": [], "high": []}
        for clip, speech in clips:
            longest = max(clip.phones, key=lambda s: (s.phone == phone) * (s.end - s.start))
            if longest.phone == phone and longest.end - longest.start >= 12:
                at = (longest.start + longest.end) * HOP // 2
                if held := stretched_vowel(speech, at):
                    events = recognise(pipeline_of(recognizer), held[0], SAMPLE_RATE)
                    results["low" if held[1] < 160 else "high"].append(
                        held_share(events, at / SAMPLE_RATE, 3)
                    )
        for voice, found in results.items():
            shares, right = (
                np.array([s for _, s in found]),
                np.mean([v == viseme for v, _ in found]),
            )
            yield [
                f"{vowel}, stretched, {voice} voices",
                len(found),
                100 * shares.mean(),
                100 * (shares >= 0.9).mean(),
                100 * right,
            ]


def in_float32(recognizer: synface.Recognizer, clips: Clips) -> float:
    """Viseme accuracy with the network in torch, unquantised, and the same decoder."""
    import torch

    from synface.training.export import import_weights
    from synface.training.network import TorchNetwork
    from synface.training.recipe import NetworkShape

    model = pipeline_of(recognizer).setup.model
    header, scorer = model.header, Scorer(model.header.visemes)
    network = TorchNetwork(NetworkShape(header.width, header.blocks, header.delays), header.outputs)
    import_weights(network, model)
    counts = []
    for clip, speech in clips:
        features = push_audio(make_front_end(), np.pad(speech, (0, 32 * HOP)))[0]
        with torch.no_grad():
            heads = network(torch.from_numpy(features)[:, None], network.rest(1))[0]
        posteriors = Posteriors(
            model, [scorer.truth(clip)], [torch.cat(heads, 1)[..., : header.states].numpy()]
        )
        counts.append(
            posteriors.count(posteriors.decode(pipeline_of(recognizer).setup.settings))[0]
        )
    return summarise(np.sum(counts, axis=0))["viseme_accuracy"]


def conditions(corpus: Path, clean: Clips) -> Iterator[tuple[str, Clips]]:
    yield from ((name, dev_clips(corpus, name)) for name in _SETS[1:])
    ambience = [read_speech(path) for path in sorted(corpus.glob("noise/dev/ambience-*"))]
    yield (
        "dev-clean, ambience at 10 dB",
        [(c, in_noise(x, ambience, 10, n)) for n, (c, x) in enumerate(clean)],
    )
    for name, degradation in degradations(corpus).items():
        yield f"dev-clean, {name}", surroundings.degraded(clean, degradation)
    changes: dict[str, Callable[[Floats], Floats]] = {
        "`sox pitch 700`": lambda x: hearing.pitched(x, 700),
        "`sox pitch -500`": lambda x: hearing.pitched(x, -500),
        "a noise gate at -20 dB": hearing.gated,
    }
    for name, change in changes.items():
        yield f"Half of it, through {name}", [(clip, change(x)) for clip, x in clean[::2]]
    yield "Half of it, 30 dB down after loud noise", [hearing.after_noise(*c) for c in clean[::2]]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--soundfont", type=Path, help="instruments that training did not hear")
    parser.add_argument("--no-teacher", action="store_true", help="leave out `--quality best`")
    args = parser.parse_args()
    clean, usual = dev_clips(args.corpus, "dev-clean"), synface.Recognizer(50, model=args.model)
    live = pipeline_of(usual)

    def rows() -> Iterator[list[object]]:
        for ms in (10, 20, 50, 100, 200, None):
            pipeline = pipeline_of(synface.Recognizer(ms, model=args.model))
            yield ["dev-clean", ms or "files", *score(pipeline, clean)]
        line = [(clip, by_telephone(x)) for clip, x in clean]
        yield ["dev-clean by telephone", 50, *score(live, line, LINE_RATE)]
        yield from (
            [name, 50, *score(live, clips)] for name, clips in conditions(args.corpus, clean)
        )

    print_table(["Speech", "Latency, ms", *COLUMNS], rows())
    print_table(["Sound", "Measure", "%"], hearing.shares(live, clean, args.soundfont))
    report_wordless(args.corpus, live)
    header = [
        "Held for 3 s",
        "Cases",
        "In one vowel shape, % of the time",
        "Cases over 90%, %",
        "That shape is the right one, %",
    ]
    print_table(header, held_vowels(usual, clean))
    both = in_float32(usual, clean), score(live, clean)[0]
    print_table(["Viseme accuracy in float32", "In int8"], [[f"{value:.2f}" for value in both]])
    if not args.no_teacher:
        report_teacher(args.corpus, clean)


if __name__ == "__main__":
    main()
