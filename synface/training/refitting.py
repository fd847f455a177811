"""What a model carries beside its weights, after training has gone on from it."""

from dataclasses import replace
from itertools import accumulate, takewhile

import numpy as np

from synface.evaluation.calibration import fit_calibration
from synface.evaluation.manifest import Clip, read_clip
from synface.evaluation.penalties import fit_penalties
from synface.evaluation.posteriors import Posteriors
from synface.recognition.model import Model
from synface.timebase import FRAME_RATE

_MOST_FRAMES = 15 * 60 * FRAME_RATE  # that are fitted on


def inherit(model: Model, start: Model, keeps_tables: bool) -> Model:
    """Give `model` the calibration and the learned penalties of the model that it started from.

    With `keeps_tables`, it takes the HMM's tables too.
    """
    tables = [name for name in start.arrays if "." not in name]
    kept = {name: start.arrays[name] for name in tables if keeps_tables or name == "penalties"}
    return Model(replace(model.header, calibration=start.header.calibration), model.arrays | kept)


def refit(model: Model, held_out: list[Clip], trained_on: list[Clip]) -> Model:
    """Fit the calibration and the learned penalties again, if the model has them.

    Clips that it trained on are used only to make up for too few that were held out.
    """
    rng = np.random.default_rng(0)
    clips = [part[n] for part in (held_out, trained_on) for n in rng.permutation(len(part))]
    totals = accumulate(clip.frames for clip in clips)
    count = 1 + len(list(takewhile(lambda frames: frames < _MOST_FRAMES, totals)))
    speech = [(clip, read_clip(clip)) for clip in clips[:count]]
    if "penalties" in model.arrays:
        penalties = fit_penalties(Posteriors.compute(model, speech))
        model = Model(model.header, model.arrays | {"penalties": penalties})
    if model.header.calibration:
        header = replace(model.header, calibration=fit_calibration(model, speech))
        model = Model(header, model.arrays)
    return model
