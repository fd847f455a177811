"""Reads and writes the articulator model's file. Loading one runs no code.

The file is a zip of NumPy arrays and a JSON header. The header has `format` (synface-articulator),
`version` (1) and the fields of `ArticulatorHeader`. Each phone has three states. The arrays are:

    emission    (2, states, values, codes)     P(x | a, q), for the two streams of features
    movement    (states, values + 1, values)   P(a | previous a, q); the last row starts a stream
    transition  (states, 2)                    the chances of staying in a state and of leaving it
    phones      (codes, phones)                the first stream's codebook
    loudness    (codes, 2)                     the second stream's codebook
    mouths      (values, 1 or 2)               jaw from 0 to 1, and width from -1 to 1
"""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from synface._support import schema
from synface._support.archive import Archive
from synface._support.arrays import Doubles
from synface.animation.articulator.dbn import Tables
from synface.animation.articulator.evidence import FeatureStreams
from synface.errors import SynfaceError
from synface.recognition.hmm import STATES_PER_PHONE

MAX_VALUES = 32  # of the articulator variable
_ARCHIVE = Archive("synface-articulator", 1, "an articulator model", zipfile.ZIP_DEFLATED)
_ARRAY_NAMES = (*Tables._fields, *FeatureStreams._fields, "mouths")
_MIN_PROBABILITY = 1e-30  # so that a product of a few never rounds to zero
_MAX_MAGNITUDE = 1e6  # of any stored number


@dataclass(frozen=True)
class ArticulatorHeader:
    """The header of a model file.

    Attributes:
        phones: Those of the recogniser that the model was trained for.
        values: The number of articulator values, or mouth positions.
        codes: The size of each acoustic codebook.
        acoustic_weight: The power to which P(x | a, q) is raised in use.
        has_width: Whether the mouth positions have a width as well as a jaw.
    """

    phones: list[str]
    values: Annotated[int, schema.Between(1, MAX_VALUES)]
    codes: Annotated[int, schema.Between(1, 256)]
    acoustic_weight: Annotated[float, schema.Between(0, 1)]
    has_width: bool


@dataclass(frozen=True)
class ArticulatorModel:
    """A trained articulator model.

    Attributes:
        header: Its sizes and settings.
        tables: The network's probabilities.
        codebooks: The centres that quantise each stream of features.
        mouths: The position that each articulator value stands for, shaped (values, 1 or 2): the
            jaw from 0 to 1, and perhaps the width, from -1 (rounded) to 1 (spread).
    """

    header: ArticulatorHeader
    tables: Tables
    codebooks: FeatureStreams
    mouths: Doubles

    def arrays(self) -> dict[str, Doubles]:
        """Return all of its arrays, by their names in the file."""
        return dict(zip(_ARRAY_NAMES, (*self.tables, *self.codebooks, self.mouths), strict=True))


def load_articulator(path: str | Path) -> ArticulatorModel:
    """Read a model file. Raises SynfaceError if it is missing, damaged or of another kind."""
    with _ARCHIVE.read(path) as (fields, stored):
        header = schema.convert(ArticulatorHeader, fields)
        arrays = {name: np.ascontiguousarray(stored[name], float) for name in _ARRAY_NAMES}
        model = ArticulatorModel(
            header,
            Tables(arrays["emission"], arrays["movement"], arrays["transition"]),
            FeatureStreams(arrays["phones"], arrays["loudness"]),
            arrays["mouths"],
        )
        _check(model)
    return model


def save_articulator(model: ArticulatorModel, path: str | Path) -> None:
    """Write a model file, with 32-bit floats. Raises SynfaceError if the model is not valid."""
    _check(model)
    arrays = {name: array.astype("<f4") for name, array in model.arrays().items()}
    _ARCHIVE.write(path, model.header, arrays)


def _check(model: ArticulatorModel) -> None:
    """Raise SynfaceError unless the arrays have the header's sizes, and values in their ranges."""
    header = model.header
    states = STATES_PER_PHONE * len(header.phones)
    shapes = {
        "emission": (len(FeatureStreams._fields), states, header.values, header.codes),
        "movement": (states, header.values + 1, header.values),
        "transition": (states, 2),
        "phones": (header.codes, len(header.phones)),
        "loudness": (header.codes, 2),
        "mouths": (header.values, 2 if header.has_width else 1),
    }
    for name, array in model.arrays().items():
        if array.shape != shapes[name] or not (np.abs(array) < _MAX_MAGNITUDE).all():
            raise SynfaceError(f"it is damaged: {name} must be finite and of shape {shapes[name]}")
    for name, table in model.tables._asdict().items():
        if (table < _MIN_PROBABILITY).any() or not np.allclose(table.sum(axis=-1), 1, atol=1e-4):
            raise SynfaceError(f"it is damaged: {name} must hold probabilities above 0")
    if (np.abs(model.mouths) > 1).any() or (model.mouths[:, 0] < 0).any():
        raise SynfaceError(
            "it is damaged: mouths must hold a jaw from 0 to 1, and a width within 1"
        )
