"""Accuracy and timing on the dev sets, rest in noise, held vowels, and the cost of int8 weights."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import synface
from bench.common import arguments, dev_clips, print_table
from synface._support.arrays import Floats
from synface.api.recognizer import pipeline_of
from synface.audio.files import find_audio, read_speech
from synface.evaluation.conditions import LINE_RATE, by_telephone, in_noise
from synface.evaluation.manifest import Clip
from synface.evaluation.metrics import summarise
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.scoring import Scorer, recognise
from synface.evaluation.vowels import CASES, held_share, stretched_vowel, synthetic_vowel
from synface.recognition.features import make_front_end, push_audio
from synface.timebase import HOP, SAMPLE_RATE

Clips = Sequence[tuple[Clip, Floats]]
COLUMNS = [
    "Viseme accuracy",
    "Closure F1",
    "Onset F1",
    "Onset lag, ms",
    "Change ratio",
    "Phone error rate",
]
_VOWELS = {"aa": ("AA", "aa"), "ee": ("IY", "ih"), "oo": ("UW", "ou")}


def score(recognizer: synface.Recognizer, clips: Clips, rate: int = SAMPLE_RATE) -> list[object]:
    scorer = Scorer(pipeline_of(recognizer).setup.visemes)
    counts = [
        scorer.count_events(clip, recognise(pipeline_of(recognizer), x, rate)) for clip, x in clips
    ]
    s = summarise(np.sum(counts, axis=0))
    first = [s[key] for key in ("viseme_accuracy", "closure_f1", "onset_f1", "onset_lag_ms")]
    return [*first, f"{s['change_ratio']:.2f}", s["phone_error_rate"]]


def moving_in_noise(corpus: Path, recognizer: synface.Recognizer) -> tuple[float, float]:
    """Percent of frames whose viseme is not `sil`, and whose pose is visibly off rest."""
    spoken = moved = total = 0
    for path in find_audio(corpus / "noise/dev"):
        if "coffee-shop" not in path.name:
            stream = recognizer.lips(rig="pose", fps=100)
            updates = stream.push(read_speech(path)), stream.flush()
            frames = [frame for update in updates for frame in update.frames]
            segments = (s for update in updates for s in update.segments if s.viseme != "sil")
            spoken += sum(round(100 * (s.end - s.start)) for s in segments)
            moved += sum(max(frame.weights.values()) > 0.05 for frame in frames)
            total += len(frames)
    return 100 * spoken / total, 100 * moved / total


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


def main() -> None:
    args = arguments(__doc__).parse_args()
    clean, usual = dev_clips(args.corpus, "dev-clean"), synface.Recognizer(50, model=args.model)
    ambience = [read_speech(path) for path in sorted(args.corpus.glob("noise/dev/ambience-*"))]

    def rows() -> Iterator[list[object]]:
        for ms in (10, 20, 50, 100, 200, None):
            yield [
                "dev-clean",
                ms or "files",
                *score(synface.Recognizer(ms, model=args.model), clean),
            ]
        for name in ("dev-other", "dev-mic"):
            yield [name, 50, *score(usual, dev_clips(args.corpus, name))]
        yield [
            "dev-clean by telephone",
            50,
            *score(usual, [(c, by_telephone(x)) for c, x in clean], LINE_RATE),
        ]
        noisy = [(clip, in_noise(x, ambience, 10, seed)) for seed, (clip, x) in enumerate(clean)]
        yield ["dev-clean, ambience at 10 dB", 50, *score(usual, noisy)]

    print_table(["Speech", "Latency, ms", *COLUMNS], rows())
    print_table(
        ["Noise: viseme not `sil`, %", "Any pose value over 0.05, %"],
        [moving_in_noise(args.corpus, usual)],
    )
    header = [
        "Held for 3 s",
        "Cases",
        "In one vowel shape, % of the time",
        "Cases over 90%, %",
        "That shape is the right one, %",
    ]
    print_table(header, held_vowels(usual, clean))
    both = in_float32(usual, clean), score(usual, clean)[0]
    print_table(["Viseme accuracy in float32", "In int8"], [[f"{value:.2f}" for value in both]])


if __name__ == "__main__":
    main()
