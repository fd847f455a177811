"""Measures how closely the mouth follows real lips, and checks its closures, jaw and tongue.

    python -m bench.lips CORPUS [--motion articulator]

ARKit's opening is the gap that its controls make on the MakeHuman head, and its width is stretch -
pucker - funnel. The pose's opening is jaw * (1 - closure). Each is correlated with a filmed
speaker's lips from the first word's start to the last word's end, pooled over sentences, with no
shift in time. The other two tables are of dev-clean: whether each decoded p, b and m shuts the lips
fully, how far the jaw opens on some phones, and whether the tongue shows in pauses.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import synface
from bench.common import Clips, TableRow, dev_clips, make_parser, print_table
from synface._support.arrays import Doubles, Floats
from synface.animation.lips.frames import Frame
from synface.evaluation.filmed_lips import TRACK_FPS, Sentence, sentences
from synface.phones import SILENCE
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

# Takes 16 kHz audio to (10 ms frames, 3): ARKit's opening, the pose's opening, and the width.
Mouth = Callable[[Floats], Doubles]

# The gap that each lip's own control makes, relative to that of jawOpen.
_LOWER_LIP_GAP = 0.11
_UPPER_LIP_GAP = 0.14
_LOUDNESS_LEADS = range(12)  # the shifts to try, in frames
_LOUDNESS_TUNING_SENTENCES = 100
_JAW_PHONES = ("S", "SH", "IY", "AA")
_TONGUE_PHONES = {"TH", "DH"}
_MIN_PAUSE_FRAMES = 20
_VISIBLE_TONGUE = 0.68  # from this weight, the preview page draws it between the teeth


def correlate(filmed: list[Sentence], mouth: Mouth) -> list[float]:
    """Return Pearson's r with the real lips, for each of a mouth's three columns."""
    step = FRAME_RATE // TRACK_FPS
    at_video_frames = [
        mouth(sentence.audio).take(sentence.frames * step, axis=0, mode="clip")
        for sentence in filmed
    ]
    arkit_opening, pose_opening, width = np.concatenate(at_video_frames).T
    real_opening, real_width = np.concatenate([sentence.truth for sentence in filmed]).T
    pairs = ((arkit_opening, real_opening), (pose_opening, real_opening), (width, real_width))
    return [float(np.corrcoef(shown, real)[0, 1]) for shown, real in pairs]


def synface_mouth(recognizer: synface.Recognizer) -> Mouth:
    """Return the mouth that a recogniser animates."""

    def mouth(audio: Floats) -> Doubles:
        return np.array([_measure_frame(frame) for frame in _arkit_frames(recognizer, audio)])

    return mouth


def loudness_mouth(audio: Floats, lead: int = 0, window: int = 5) -> Doubles:
    """Return a mouth's three columns from a volume meter, which is the baseline.

    Args:
        audio: At 16 kHz.
        lead: The frames by which the meter is shown early.
        window: The frames over which it averages the amplitude.
    """
    amplitude = np.sqrt((audio[: len(audio) // HOP * HOP].reshape(-1, HOP) ** 2).mean(axis=1))
    smoothed = np.convolve(amplitude, np.ones(window) / window)[lead:]
    return np.sqrt(smoothed / (smoothed.max() + 1e-9))[:, None].repeat(3, axis=1)


def complete_closures_percent(recognizer: synface.Recognizer, clips: Clips, fps: int) -> float:
    """Return the share of decoded p, b and m with a fully shut frame, in them or directly after."""
    is_complete = []
    for _, audio in clips:
        stream = recognizer.lips(SAMPLE_RATE, rig="arkit", fps=fps)
        pushed = stream.push(audio)
        flushed = stream.flush()
        frames = pushed.frames + flushed.frames
        shut_times = np.array([frame.time for frame in frames if _is_fully_shut(frame)])
        for segment in pushed.segments + flushed.segments:
            if segment.viseme == "PP":
                end = max(segment.end, segment.start + 1 / fps)
                is_complete.append(((shut_times > segment.start - 1e-6) & (shut_times < end)).any())
    return 100 * float(np.mean(is_complete))


def jaw_and_tongue_cells(recognizer: synface.Recognizer, clips: Clips) -> list[str]:
    """Return the median jawOpen in the middle of each of `_JAW_PHONES`, and then the tongue's cell.

    That is the percentage of pauses in which the tongue shows, of those that are not beside a th.
    """
    jaw_openings: dict[str, list[float]] = {phone: [] for phone in _JAW_PHONES}
    shows_tongue = []
    for clip, audio in clips:
        frames = _arkit_frames(recognizer, audio)
        for number, (phone, start, end, _) in enumerate(clip.phones):
            if phone in jaw_openings:
                jaw_openings[phone].append(frames[(start + end) // 2].weights["jawOpen"])
            elif phone == SILENCE and end - start >= _MIN_PAUSE_FRAMES:
                neighbours = {label.phone for label in clip.phones[max(number - 1, 0) : number + 2]}
                if not neighbours & _TONGUE_PHONES:
                    tongue = (frame.pose["tongue"] for frame in frames[start:end])
                    shows_tongue.append(any(weight > _VISIBLE_TONGUE for weight in tongue))
    medians = [f"{np.median(openings):.2f}" for openings in jaw_openings.values()]
    return [*medians, f"{100 * np.mean(shows_tongue):.1f}"]


def best_loudness_mouth(corpus: Path) -> Mouth:
    """Return the volume meter at the shift that best follows the opening in training sentences."""
    filmed = list(sentences(corpus, "train", _LOUDNESS_TUNING_SENTENCES))
    meters = [partial(loudness_mouth, lead=lead) for lead in _LOUDNESS_LEADS]
    return max(meters, key=lambda meter: correlate(filmed, meter)[0])


def correlation_rows(corpus: Path, mouths: dict[str, Mouth]) -> Iterator[TableRow]:
    """Yield each mouth's name and its correlations on the dev sentences."""
    filmed = list(sentences(corpus, "dev"))
    for name, mouth in mouths.items():
        yield [name, *(f"{r:.3f}" for r in correlate(filmed, mouth))]


def _arkit_frames(recognizer: synface.Recognizer, audio: Floats) -> list[Frame]:
    """Return a frame of ARKit weights for each 10 ms."""
    stream = recognizer.lips(SAMPLE_RATE, rig="arkit", fps=FRAME_RATE)
    return stream.push(audio).frames + stream.flush().frames


def _measure_frame(frame: Frame) -> tuple[float, float, float]:
    """Return an ARKit frame's row of a `Mouth`."""
    weights = frame.weights
    arkit_opening = (
        weights["jawOpen"]
        - weights["mouthClose"]
        + _LOWER_LIP_GAP * weights["mouthLowerDownLeft"]
        + _UPPER_LIP_GAP * weights["mouthUpperUpLeft"]
    )
    pose_opening = frame.pose["jaw"] * (1 - frame.pose["closure"])
    width = weights["mouthStretchLeft"] - weights["mouthPucker"] - weights["mouthFunnel"]
    return arkit_opening, pose_opening, width


def _is_fully_shut(frame: Frame) -> bool:
    return frame.pose["closure"] == 1 and frame.weights["jawOpen"] == frame.weights["mouthClose"]


def main() -> None:
    """Print the tables of correlations, of closures, and of the jaw and tongue."""
    parser = make_parser(__doc__)
    parser.add_argument(
        "--motion", choices=["phones", "articulator"], default="phones", help="sets `lips.motion`"
    )
    args = parser.parse_args()

    def recognizer(latency_ms: int | None, **lip_settings: Any) -> synface.Recognizer:
        config = {"lips": {"motion": args.motion, **lip_settings}}
        return synface.Recognizer(latency_ms, model=args.model, config=config)

    mouths = {
        "files": synface_mouth(recognizer(None)),
        "live, 100 ms": synface_mouth(recognizer(100)),
        "live, 50 ms": synface_mouth(recognizer(50)),
        "live, 20 ms": synface_mouth(recognizer(20)),
        "files, `soften: false`": synface_mouth(recognizer(None, soften=False)),
        "live, 50 ms, `soften: false`": synface_mouth(recognizer(50, soften=False)),
        "loudness alone, at its best shift on train": best_loudness_mouth(args.corpus),
    }
    header = ["Mouth", "Opening, r: ARKit", "The pose", "Width, r"]
    print_table(header, correlation_rows(args.corpus, mouths))

    clean = dev_clips(args.corpus, "dev-clean")
    latencies_ms = (50, None)

    def closure_row(latency_ms: int | None) -> TableRow:
        at_30_fps = complete_closures_percent(recognizer(latency_ms), clean[::3], fps=30)
        at_60_fps = complete_closures_percent(recognizer(latency_ms), clean[::3], fps=60)
        return [latency_ms or "files", at_30_fps, at_60_fps]

    header = ["Latency, ms", "Closures complete at 30 fps, %", "At 60 fps, %"]
    print_table(header, map(closure_row, latencies_ms))

    def jaw_row(latency_ms: int | None) -> TableRow:
        return [latency_ms or "files", *jaw_and_tongue_cells(recognizer(latency_ms), clean)]

    header = ["Latency, ms", "Median `jawOpen`: s", "sh", '"ee"', '"aa"', "Pauses with a tongue, %"]
    print_table(header, map(jaw_row, latencies_ms))


if __name__ == "__main__":
    main()
