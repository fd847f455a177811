"""Runs the articulator model on a stream, to set the mouth's jaw and width."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from synface._support.arrays import Doubles, Floats
from synface._support.bundled import MODELS
from synface.animation.articulator.dbn import initial_belief
from synface.animation.articulator.evidence import EvidenceExtractor
from synface.animation.articulator.inference import filter_articulator
from synface.animation.articulator.model import ArticulatorModel, load_articulator
from synface.animation.lips.pose import JAW, ROUNDING, SPREAD
from synface.errors import SynfaceError
from synface.recognition.decided import NOW, DecidedFrames

BUNDLED_ARTICULATOR = MODELS / "grid.articulator"
_PRUNING_SHARE = 0.002  # states below this share of the best are not worth their time
_WIDTH_SHARE = 0.5  # the phones keep the rest: width alone does not show how far lips protrude


class ArticulatorMotion:
    """A `MotionSource` that follows one stream's posterior over the articulator's values.

    Args:
        path: An articulator model's file, or None for the bundled one.
        phones: The recogniser's phones.

    Raises:
        SynfaceError: The file cannot be used, or its model was trained for other phones.
    """

    def __init__(self, path: str | Path | None, phones: Sequence[str]) -> None:
        file = Path(path or BUNDLED_ARTICULATOR).absolute()
        modified_ns = file.stat().st_mtime_ns if file.exists() else 0
        self._model = _load_weighted(file, modified_ns)
        if list(phones) != self._model.header.phones:
            raise SynfaceError(
                f"the articulator model {file} was trained for a recogniser with other phones; "
                "train one with: synface articulator TRACKS --model MODEL -o FILE"
            )
        self._extractor = EvidenceExtractor()
        self._belief = initial_belief(self._model.header.values)

    def posteriors(self, frames: DecidedFrames) -> Doubles:
        """Take the next decided frames, and return P(a | the frames so far) as (frames, values)."""
        codes = self._extractor.extract(frames).codes(self._model.codebooks)
        weights = frames.outlook[: frames.count, NOW].astype(float)
        weights[weights < _PRUNING_SHARE * weights.max(axis=1, keepdims=True)] = 0.0
        return filter_articulator(self._model.tables, weights, codes, self._belief)

    def refine(self, frames: DecidedFrames, poses: Floats) -> None:
        """Give `poses` the expected jaw, and move rounding and spread towards the expected width.

        `poses` is shaped (frames.count, len(pose.POSE)), and is changed in place.
        """
        expected = (self.posteriors(frames)[:, :, None] * self._model.mouths).sum(axis=1)
        poses[:, JAW] = expected[:, 0]
        if self._model.header.has_width:
            width = expected[:, 1]
            poses[:, ROUNDING] += _WIDTH_SHARE * (np.maximum(-width, 0) - poses[:, ROUNDING])
            poses[:, SPREAD] += _WIDTH_SHARE * (np.maximum(width, 0) - poses[:, SPREAD])


@lru_cache(maxsize=4)
def _load_weighted(path: Path, modified_ns: int) -> ArticulatorModel:
    """Load a model and weight its emissions down, since neighbouring frames repeat their evidence.

    `modified_ns` is only part of the cache's key, so that a file which has changed is read again.
    """
    model = load_articulator(path)
    emission = model.tables.emission**model.header.acoustic_weight
    return replace(model, tables=model.tables._replace(emission=emission))
