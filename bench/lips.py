"""The mouth against real lips, and whether decoded closures are complete.

ARKit's opening is the gap that its controls make on the MakeHuman head, and its width is stretch -
pucker - funnel. The pose's opening is jaw * (1 - closure). Each is correlated with the tracked lips
from the first word's start to the last word's end, pooled over sentences, with no shift in time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import synface
from bench.common import arguments, dev_clips, print_table
from bench.hearing import Clips
from synface._support.arrays import Doubles, Floats
from synface.audio.files import read_speech
from synface.evaluation.filmed_lips import TRACK_FPS, Sentence, sentences
from synface.evaluation.manifest import read_manifest
from synface.phones import SILENCE
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_PAUSE, _TONGUE_SHOWS = 20, 0.68  # frames; where the page draws it between the teeth
_LOWER, _UPPER = 0.11, 0.14  # the gap that each lip's own control makes, against jawOpen's


def correlate(data: list[Sentence], mouth: Callable[[Floats], Doubles]) -> list[float]:
    """Pearson's r for ARKit's opening, the pose's, and width. `mouth` gives them for each 10 ms."""
    step = FRAME_RATE // TRACK_FPS
    shown = np.concatenate([mouth(s.audio).take(s.frames * step, 0, mode="clip") for s in data])
    truth = np.concatenate([s.truth for s in data])
    return [float(np.corrcoef(shown[:, k], truth[:, t])[0, 1]) for k, t in enumerate((0, 0, 1))]


def synface_mouth(recognizer: synface.Recognizer) -> Callable[[Floats], Doubles]:
    def mouth(audio: Floats) -> Doubles:
        stream = recognizer.lips(SAMPLE_RATE, rig="arkit", fps=FRAME_RATE)
        frames = stream.push(audio).frames + stream.flush().frames
        return np.array(
            [
                (
                    w["jawOpen"]
                    - w["mouthClose"]
                    + _LOWER * w["mouthLowerDownLeft"]
                    + _UPPER * w["mouthUpperUpLeft"],
                    f.pose["jaw"] * (1 - f.pose["closure"]),
                    w["mouthStretchLeft"] - w["mouthPucker"] - w["mouthFunnel"],
                )
                for f in frames
                for w in [f.weights]
            ]
        )

    return mouth


def loudness(audio: Floats, lead: int = 0, window: int = 5) -> Doubles:
    """A volume meter: the amplitude over `window` frames, shown `lead` frames early."""
    amplitude = np.sqrt((audio[: len(audio) // HOP * HOP].reshape(-1, HOP) ** 2).mean(axis=1))
    smooth = np.convolve(amplitude, np.ones(window) / window)[lead:]
    return np.sqrt(smooth / (smooth.max() + 1e-9))[:, None].repeat(3, axis=1)


def closures(recognizer: synface.Recognizer, clips: list[Floats], fps: int) -> float:
    """The share of decoded p, b and m with a fully shut frame, in them or directly after."""
    shut = []
    for audio in clips:
        stream = recognizer.lips(SAMPLE_RATE, rig="arkit", fps=fps)
        first, rest = stream.push(audio), stream.flush()
        frames = first.frames + rest.frames
        times = np.array(
            [
                f.time
                for f in frames
                if f.pose["closure"] == 1 and f.weights["jawOpen"] == f.weights["mouthClose"]
            ]
        )
        for segment in first.segments + rest.segments:
            if segment.viseme == "PP":
                end = max(segment.end, segment.start + 1 / fps)
                shut.append(((times > segment.start - 1e-6) & (times < end)).any())
    return 100 * float(np.mean(shut))


def teeth_and_tongue(recognizer: synface.Recognizer, clips: Clips) -> list[str]:
    """The median jawOpen in the middle of some phones, and the pauses in which the tongue shows."""
    jaws: dict[str, list[float]] = {phone: [] for phone in ("S", "SH", "IY", "AA")}
    shows = []
    for clip, audio in clips:
        stream = recognizer.lips(SAMPLE_RATE, rig="arkit", fps=FRAME_RATE)
        frames, labels = stream.push(audio).frames + stream.flush().frames, clip.phones
        for n, (phone, start, end, _) in enumerate(labels):
            beside = {label.phone for label in labels[max(n - 1, 0) : n + 2]}
            if phone in jaws:
                jaws[phone].append(frames[(start + end) // 2].weights["jawOpen"])
            elif phone == SILENCE and end - start >= _PAUSE and not beside & {"TH", "DH"}:
                shows.append(any(f.pose["tongue"] > _TONGUE_SHOWS for f in frames[start:end]))
    return [*(f"{np.median(found):.2f}" for found in jaws.values()), f"{100 * np.mean(shows):.1f}"]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--motion", choices=["phones", "articulator"], default="phones")
    args = parser.parse_args()

    def recognizer(latency: int | None, **lips: Any) -> synface.Recognizer:
        config = {"lips": {"motion": args.motion, **lips}}
        return synface.Recognizer(latency, model=args.model, config=config)

    dev, train = list(sentences(args.corpus, "dev")), list(sentences(args.corpus, "train", 100))
    meters = [lambda audio, lead=lead: loudness(audio, lead) for lead in range(0, 12)]
    mouths = {
        "files": synface_mouth(recognizer(None)),
        "live, 100 ms": synface_mouth(recognizer(100)),
        "live, 50 ms": synface_mouth(recognizer(50)),
        "live, 20 ms": synface_mouth(recognizer(20)),
        "files, `soften: false`": synface_mouth(recognizer(None, soften=False)),
        "live, 50 ms, `soften: false`": synface_mouth(recognizer(50, soften=False)),
        "loudness alone, at its best shift on train": max(
            meters, key=lambda m: correlate(train, m)[0]
        ),
    }
    rows = ([name, *(f"{r:.3f}" for r in correlate(dev, mouth))] for name, mouth in mouths.items())
    print_table(["Mouth", "Opening, r: ARKit", "The pose", "Width, r"], rows)
    clips = [read_speech(c.audio) for c in read_manifest(args.corpus / "dev-clean.jsonl.gz")[::3]]
    shares = (
        [ms or "files", *(closures(recognizer(ms), clips, fps) for fps in (30, 60))]
        for ms in (50, None)
    )
    print_table(["Latency, ms", "Closures complete at 30 fps, %", "At 60 fps, %"], shares)
    clean = dev_clips(args.corpus, "dev-clean")
    print_table(
        ["Latency, ms", "Median `jawOpen`: s", "sh", '"ee"', '"aa"', "Pauses with a tongue, %"],
        ([ms or "files", *teeth_and_tongue(recognizer(ms), clean)] for ms in (50, None)),
    )


if __name__ == "__main__":
    main()
