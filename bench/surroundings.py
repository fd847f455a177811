"""Measures the mouth in a streamer's surroundings: rooms, music, noise and a voice without words.

`bench.accuracy` prints these measures, and other benchmarks and the corpus tests use them too.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.common import Clips
from bench.hard_sounds import LOUD_DB, REST, decibels, frame_visemes
from synface._support.arrays import Floats, Ints
from synface.animation.lips.frames import Frame, extend
from synface.audio.files import find_audio
from synface.evaluation.trial import Degradation, read_sounds
from synface.phones import VISEMES
from synface.pipeline.pipeline import Pipeline
from synface.timebase import FRAME_RATE, HOP, SAMPLE_RATE

# Each kind of vocal sound, with the pattern that its files' names start with.
_WORDLESS_FILES = {
    "Laughs": "laugh",
    "Screams": "*scream",
    "Crying": "femalecry",
    "Coughs": "cough",
    "Yawns": "yawn",
}
_NOISES_WITH_VOICES = ("coffee-shop", "baby-cry", "sneeze")
_VISIBLE_WEIGHT = 0.05
_LEVEL_FLOOR_DB = -30  # of the level that the jaw is correlated with


class WordlessRow(NamedTuple):
    """What the mouth does on one kind of vocal sound, as a row of a table."""

    name: str
    recordings: int
    at_rest_percent: float  # of the loud frames
    wide_open_percent: float  # of the loud frames; the viseme `aa`
    jaw_correlation: str  # with the level in dB, to two decimals


def degraded(clips: Clips, degradation: Degradation) -> Clips:
    """Return the clips with their audio degraded. Each clip's place is its random seed."""
    result = []
    for seed, (clip, audio) in enumerate(clips):
        degraded_audio, _ = degradation.apply(audio, SAMPLE_RATE, seed)
        result.append((clip, degraded_audio))
    return result


def voiceless(corpus: Path) -> Iterator[tuple[str, list[Floats]]]:
    """Yield "Music" and "Noise", each with recordings that should leave the mouth at rest."""
    yield "Music", read_sounds([corpus / "music/dev"])
    paths = [path for path in find_audio(corpus / "noise/dev") if not _has_voice(path)]
    yield "Noise", read_sounds(paths)


def moving(sounds: Iterable[Floats], pipeline: Pipeline) -> tuple[float, float]:
    """Return the percentage of frames with a viseme other than `sil`, and with a visible pose."""
    visemes, frames = _animate(pipeline, sounds)
    is_off_rest = [max(frame.weights.values()) > _VISIBLE_WEIGHT for frame in frames]
    return float(100 * np.mean(visemes != REST)), float(100 * np.mean(is_off_rest))


def wordless(corpus: Path, pipeline: Pipeline) -> Iterator[WordlessRow]:
    """Yield what the mouth does on laughs, screams, crying, coughs and yawns, in that order."""
    for name, pattern in _WORDLESS_FILES.items():
        sounds = read_sounds(sorted(corpus.glob(f"vocal/dev/{pattern}-*")))
        visemes, frames = _animate(pipeline, sounds)
        levels = np.hstack([decibels(sound) for sound in sounds])
        loud_visemes = visemes[levels > LOUD_DB]
        jaw = [frame.weights["jaw"] for frame in frames]
        correlation = np.corrcoef(jaw, levels.clip(_LEVEL_FLOOR_DB))[0, 1]
        yield WordlessRow(
            name=name,
            recordings=len(sounds),
            at_rest_percent=100 * np.mean(loud_visemes == REST),
            wide_open_percent=100 * np.mean(loud_visemes == VISEMES.index("aa")),
            jaw_correlation=f"{correlation:.2f}",
        )


def _has_voice(noise: Path) -> bool:
    return any(name in noise.name for name in _NOISES_WITH_VOICES)


def _animate(pipeline: Pipeline, sounds: Iterable[Floats]) -> tuple[Ints, list[Frame]]:
    """Return the viseme and the `pose` frame of each 10 ms, for all the sounds end to end."""
    visemes = []
    frames = []
    for sound in sounds:
        lips = pipeline.lips(SAMPLE_RATE, pipeline.animator("pose", FRAME_RATE))
        update = lips.push(sound)
        extend(update, lips.flush())
        frame_count = len(sound) // HOP
        visemes.append(frame_visemes(update.events, frame_count))
        frames += update.frames[:frame_count]
    return np.hstack(visemes), frames
