"""Keeps a fine-tuned model's confidence calibration and learned decoder penalties up to date."""

from dataclasses import replace

import numpy as np

from synface.evaluation.calibration import fit_calibration
from synface.evaluation.manifest import Clip, read_clip
from synface.evaluation.penalties import fit_penalties
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import Model
from synface.timebase import FRAME_RATE

_FITTING_FRAMES = 15 * 60 * FRAME_RATE


def inherit(model: Model, initial_model: Model, keep_tables: bool) -> Model:
    """Return `model` with the calibration and the learned penalties of the one it started from.

    With `keep_tables`, it takes all other arrays that are not the network's weights too.
    """
    inherited = {}
    for name, array in initial_model.arrays.items():
        is_table = "." not in name  # a layer's arrays are LAYER.weight and LAYER.bias
        if name == "penalties" or (keep_tables and is_table):
            inherited[name] = array
    header = replace(model.header, calibration=initial_model.header.calibration)
    return Model(header, model.arrays | inherited)


def refit(model: Model, dev_clips: list[Clip], train_clips: list[Clip]) -> Model:
    """Fit the model's learned penalties and its calibration again, if it has them.

    They are fitted on 15 minutes of clips. Training clips only make up for too few held-out ones.
    """
    speech = [(clip, read_clip(clip)) for clip in _choose_clips(dev_clips, train_clips)]
    if "penalties" in model.arrays:
        penalties = fit_penalties(Posteriors.compute(model, speech))
        model = Model(model.header, model.arrays | {"penalties": penalties})
    if model.header.calibration:
        header = replace(model.header, calibration=fit_calibration(model, speech))
        model = Model(header, model.arrays)
    return model


def _choose_clips(dev_clips: list[Clip], train_clips: list[Clip]) -> list[Clip]:
    """Return shuffled clips, the held-out ones first, until they reach _FITTING_FRAMES."""
    rng = np.random.default_rng(0)
    chosen = []
    frames = 0
    for clips in (dev_clips, train_clips):
        for index in rng.permutation(len(clips)):
            chosen.append(clips[index])
            frames += clips[index].frames
            if frames >= _FITTING_FRAMES:
                return chosen
    return chosen
