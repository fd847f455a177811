"""A streamer's surroundings for `bench.accuracy`: rooms, music, and a voice without words."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from bench.hearing import Clips, by_frame, decibels
from synface._support.arrays import Floats, Ints
from synface.animation.lips.frames import Frame, extend
from synface.audio.files import find_audio
from synface.evaluation.trial import Degradation, read_sounds
from synface.phones import VISEMES
from synface.pipeline.pipeline import Pipeline
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

_WORDLESS = {
    "Laughs": "laugh", "Screams": "*scream", "Crying": "femalecry", "Coughs": "cough",
    "Yawns": "yawn",
}  # fmt: skip
_VOICES = ("coffee-shop", "baby-cry", "sneeze")  # among the noises


def degraded(clips: Clips, degradation: Degradation) -> Clips:
    return [(c, degradation.apply(x, SAMPLE_RATE, n)[0]) for n, (c, x) in enumerate(clips)]


def voiceless(corpus: Path) -> Iterator[tuple[str, list[Floats]]]:
    """What must leave the mouth at rest."""
    yield "Music", read_sounds([corpus / "music/dev"])
    paths = find_audio(corpus / "noise/dev")
    yield "Noise", read_sounds([p for p in paths if not any(v in p.name for v in _VOICES)])


def _performed(pipeline: Pipeline, sound: Floats) -> tuple[Ints, list[Frame]]:
    """The viseme and the pose of each 10 ms."""
    lips = pipeline.lips(SAMPLE_RATE, pipeline.animator("pose", FRAME_RATE))
    extend(update := lips.push(sound), lips.flush())
    count = len(sound) // HOP
    return by_frame(update.events, count), update.frames[:count]


def moving(sounds: Iterable[Floats], pipeline: Pipeline) -> tuple[float, float]:
    """Percent of frames whose viseme is not `sil`, and whose pose is visibly off rest."""
    shown, poses = zip(*(_performed(pipeline, sound) for sound in sounds), strict=True)
    moved = [max(frame.weights.values()) > 0.05 for frames in poses for frame in frames]
    return float(100 * np.mean(np.hstack(shown) > 0)), float(100 * np.mean(moved))


def wordless(corpus: Path, pipeline: Pipeline) -> Iterator[tuple[str, int, float, float, str]]:
    """A sound, its recordings, the percent of loud frames at rest and on `aa`, and the jaw's r."""
    for name, pattern in _WORDLESS.items():
        sounds = read_sounds(sorted(corpus.glob(f"vocal/dev/{pattern}-*")))
        shown, poses = zip(*(_performed(pipeline, sound) for sound in sounds), strict=True)
        levels = np.hstack([decibels(sound) for sound in sounds])
        jaws = [frame.weights["jaw"] for frames in poses for frame in frames]
        loud = np.hstack(shown)[levels > -10]
        at_rest, wide = (100 * np.mean(loud == VISEMES.index(v)) for v in ("sil", "aa"))
        yield name, len(sounds), at_rest, wide, f"{np.corrcoef(jaws, levels.clip(-30))[0, 1]:.2f}"
