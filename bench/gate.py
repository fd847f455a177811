"""The gate against distant voices: what it stops between a near speaker's sentences, and its cost.

Each scene is three sentences of one dev-clean speaker, with 3 s after each, in the coffee shop.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.common import dev_clips
from synface._support.arrays import Floats
from synface.audio.files import read_speech
from synface.timebase import HOP

_GAP, _SETTLING, _WAKING = 300, 40, 15  # frames; a mouth may relax after speech, and wake before


class Scene(NamedTuple):
    audio: Floats
    is_between: NDArray[np.bool_]  # for each frame


def scenes(corpus: Path, snr_db: float, first: int = 1) -> Iterator[Scene]:
    shop, rng = (
        read_speech(next(corpus.glob("noise/dev/*coffee-shop*"))),
        np.random.default_rng(first),
    )
    clips = sorted(dev_clips(corpus, "dev-clean", 4, first), key=lambda pair: pair[0].speaker)
    for _, own in itertools.groupby(clips, lambda pair: pair[0].speaker):
        said = [
            x[c.phones[0].end * HOP : c.phones[-1].start * HOP] for c, x in itertools.islice(own, 3)
        ]
        near = np.concatenate([np.pad(x, (0, _GAP * HOP)) for x in said])
        ends = np.cumsum([len(x) // HOP + _GAP for x in said])
        is_between = np.zeros(ends[-1], bool)
        for end in ends:
            is_between[end - _GAP + _SETTLING : end - _WAKING] = True
        far = shop.take(np.arange(len(near)) + rng.integers(len(shop)), mode="wrap")
        gain = np.concatenate(said).std() / far.std() * 10 ** (-snr_db / 20)
        yield Scene((near + gain * far).astype(np.float32), is_between)
