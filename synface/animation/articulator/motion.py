"""A `MotionSource`: a mouth pose from the filtered articulator posterior."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from synface._support.arrays import Doubles, Floats
from synface._support.bundled import MODELS
from synface.animation.articulator.dbn import first_belief
from synface.animation.articulator.evidence import StreamDescriber
from synface.animation.articulator.inference import filter_articulator
from synface.animation.articulator.model import ArticulatorModel, load_articulator
from synface.animation.lips.pose import JAW, ROUNDING, SPREAD
from synface.errors import SynfaceError
from synface.recognition.decided import NOW, DecidedFrames

BUNDLED_ARTICULATOR = MODELS / "grid.articulator"
_UNLIKELY = 0.002  # states below this share of the best are not worth their time
_WIDTH_SHARE = 0.5  # the phones keep the rest: width alone does not show how far lips protrude


class ArticulatorMotion:
    """One stream's belief about its articulator value. `path` is None for the bundled model."""

    def __init__(self, path: str | Path | None, phones: Sequence[str]) -> None:
        file = Path(path or BUNDLED_ARTICULATOR).absolute()
        self._model = _prepared(file, file.stat().st_mtime_ns if file.exists() else 0)
        if list(phones) != self._model.header.phones:
            raise SynfaceError(
                f"the articulator model {file} was trained for a recogniser with other phones; "
                "train one with: synface articulator TRACKS --model MODEL -o FILE"
            )
        self._describer = StreamDescriber()
        self._belief = first_belief(self._model.header.values)

    def posteriors(self, frames: DecidedFrames) -> Doubles:
        """P(a | the frames so far) for the next decided frames, as (frames, values)."""
        codes = self._describer.describe(frames).codes(self._model.codebooks)
        weights = frames.outlook[: frames.count, NOW].astype(float)
        weights[weights < _UNLIKELY * weights.max(axis=1, keepdims=True)] = 0.0
        return filter_articulator(self._model.tables, weights, codes, self._belief)

    def refine(self, frames: DecidedFrames, poses: Floats) -> None:
        """Give `poses` the expected jaw and width."""
        mouths = (self.posteriors(frames)[:, :, None] * self._model.mouths).sum(axis=1)
        poses[:, JAW] = mouths[:, 0]
        if self._model.header.has_width:
            for channel, amount in (ROUNDING, -mouths[:, 1]), (SPREAD, mouths[:, 1]):
                poses[:, channel] += _WIDTH_SHARE * (np.maximum(amount, 0) - poses[:, channel])


@lru_cache(maxsize=4)
def _prepared(path: Path, modified: int) -> ArticulatorModel:
    """Neighbouring frames repeat each other's evidence, so emissions are weighted down."""
    model = load_articulator(path)
    emission = model.tables.emission**model.header.acoustic_weight
    return replace(model, tables=model.tables._replace(emission=emission))
