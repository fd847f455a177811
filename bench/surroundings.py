"""A streamer's surroundings for `bench.accuracy`: rooms, music, and a voice without words."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.hearing import Clips, decibels, visemes
from synface._support.arrays import Floats
from synface.api.pipeline import Pipeline
from synface.audio.files import find_audio
from synface.evaluation.trial import Degradation, read_sounds
from synface.phones import VISEMES
from synface.timebase import SAMPLE_RATE

_WORDLESS = {
    "Laughs": "laugh", "Screams": "*scream", "Crying": "femalecry", "Coughs": "cough",
    "Yawns": "yawn",
}  # fmt: skip
_VOICES = ("coffee-shop", "baby-cry", "sneeze")  # among the noises


def degradations(corpus: Path) -> dict[str, Degradation]:
    rooms, music = read_sounds([corpus / "dev-rooms"]), read_sounds([corpus / "music/dev"])
    return {
        "a desk microphone": Degradation(rooms, 6),
        "a far microphone": Degradation(rooms, -2),
        "music": Degradation(music=music),
        "a desk microphone and music": Degradation(rooms, 6, music),
    }


def degraded(clips: Clips, degradation: Degradation) -> Clips:
    return [(c, degradation.apply(x, SAMPLE_RATE, n)[0]) for n, (c, x) in enumerate(clips)]


def voiceless(corpus: Path) -> Iterator[tuple[str, list[Floats]]]:
    """What must leave the mouth at rest."""
    yield "Music", read_sounds([corpus / "music/dev"])
    paths = find_audio(corpus / "noise/dev")
    yield "Noise", read_sounds([p for p in paths if not any(v in p.name for v in _VOICES)])


def wordless(corpus: Path, pipeline: Pipeline) -> Iterator[list[object]]:
    """Rows of a sound, its recordings, and the percent of loud frames at rest and on `aa`."""
    for name, pattern in _WORDLESS.items():
        sounds = read_sounds(sorted(corpus.glob(f"vocal/dev/{pattern}-*")))
        shown = np.hstack([visemes(pipeline, x)[decibels(x) > -10] for x in sounds])
        yield [
            name,
            len(sounds),
            *(100 * np.mean(shown == VISEMES.index(v)) for v in ("sil", "aa")),
        ]
