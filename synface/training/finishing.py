"""Fits the parts of a model that are not its network: penalties, presets, calibration and mouth."""

from dataclasses import replace

import numpy as np
from tqdm import tqdm

from synface._support.arrays import Floats
from synface.evaluation.calibration import fit_calibration
from synface.evaluation.conditions import in_noise, in_room
from synface.evaluation.manifest import Clip, read_clip
from synface.evaluation.penalties import fit_penalties
from synface.evaluation.posteriors import Posteriors
from synface.evaluation.tuning import tune_presets
from synface.recognition.model import MOUTH_PREFIX, Model
from synface.timebase import FRAME_RATE
from synface.training.augment.draws import pick
from synface.training.augment.surroundings import Surroundings
from synface.training.training_data import TrainingData

Speech = list[tuple[Clip, Floats]]  # each clip with its 16 kHz audio

_FITTING_FRAMES = 15 * 60 * FRAME_RATE
_PRESET_STEP_SCALES = (1, 0.5)
_MOUTH_SHARE = 0.05  # of as many examples as the network saw, within the next limits
_MIN_MOUTH_EXAMPLES = 16
_MAX_MOUTH_EXAMPLES = 2000


def inherit(model: Model, initial_model: Model, keep_tables: bool) -> Model:
    """Return `model` with the fitted parts of the one that it started from.

    With `keep_tables`, it takes the HMM's tables too.
    """
    inherited = {}
    for name, array in initial_model.arrays.items():
        is_table = "." not in name  # a layer's arrays are LAYER.weight and LAYER.bias
        if name == "penalties" or name.startswith(MOUTH_PREFIX) or (keep_tables and is_table):
            inherited[name] = array
    initial = initial_model.header
    header = replace(model.header, calibration=initial.calibration, presets=initial.presets)
    return Model(header, model.arrays | inherited)


def refit(model: Model, data: TrainingData) -> Model:
    """Fit a fine-tuned model's learned penalties and its calibration again, if it has them."""
    speech = _choose_speech(data)
    if "penalties" in model.arrays:
        model = _with_penalties(model, speech)
    return _calibrated(model, speech) if model.header.calibration else model


def finish(model: Model, data: TrainingData) -> Model:
    """Fit the learned penalties, the decoder presets, the calibration and the ONNX mouth."""
    from synface.training.mouth import fit_mouth  # only this needs ONNX

    speech = _choose_speech(data)
    tqdm.write("learning the insertion penalties")
    model = _with_penalties(model, speech)
    tqdm.write("tuning the decoder's presets")
    posteriors = Posteriors.compute(model, _half_degraded(speech, data.rows.surroundings))
    presets = [settings for settings, _ in tune_presets(posteriors, _PRESET_STEP_SCALES)]
    model = Model(replace(model.header, presets=presets), model.arrays)
    tqdm.write("calibrating the confidence")
    model = _calibrated(model, speech)
    tqdm.write("training the ONNX mouth")
    schedule = data.rows.recipe.schedule
    count = round(_MOUTH_SHARE * schedule.rounds * schedule.groups * schedule.rows)
    takes = data.rows.takes(min(max(count, _MIN_MOUTH_EXAMPLES), _MAX_MOUTH_EXAMPLES))
    mouth = fit_mouth(model, np.stack([take.audio for take in takes]))
    return Model(model.header, model.arrays | mouth)


def _with_penalties(model: Model, speech: Speech) -> Model:
    penalties = fit_penalties(Posteriors.compute(model, speech))
    return Model(model.header, model.arrays | {"penalties": penalties})


def _calibrated(model: Model, speech: Speech) -> Model:
    return Model(replace(model.header, calibration=fit_calibration(model, speech)), model.arrays)


def _choose_speech(data: TrainingData) -> Speech:
    """Read 15 minutes of shuffled clips. Training clips only make up for too few held-out ones."""
    dev_clips = [clip for clips in data.dev_clips.values() for clip in clips]
    rng = np.random.default_rng(0)
    speech = []
    frames = 0
    for clips in (dev_clips, data.train_clips):
        for index in rng.permutation(len(clips)):
            speech.append((clips[index], read_clip(clips[index])))
            frames += clips[index].frames
            if frames >= _FITTING_FRAMES:
                return speech
    return speech


def _half_degraded(speech: Speech, surroundings: Surroundings) -> Speech:
    """Put every fourth clip in a room and every fourth over music, if the run has those."""
    rng = np.random.default_rng(0)
    degraded = []
    for number, (clip, audio) in enumerate(speech):
        if number % 4 == 1 and surroundings.rooms:
            audio = in_room(audio, pick(surroundings.rooms, rng), rng.uniform(0, 12))
        elif number % 4 == 3 and surroundings.music:
            audio = in_noise(audio, [pick(surroundings.music, rng)], rng.uniform(5, 20), number)
        degraded.append((clip, audio))
    return degraded
