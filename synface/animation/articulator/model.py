"""The articulator model file: a zip of numpy arrays and a JSON header. Loading one runs no code.

The header has `format` (synface-articulator), `version` (1) and the fields of ArticulatorHeader;
`acoustic_weight` is the power to which P(x | a, q) is raised in use. Each phone has three states.

    emission    (2, states, values, codes)     P(x | a, q), for the two streams
    movement    (states, values + 1, values)   P(a | previous a, q); the last row starts a stream
    transition  (states, 2)                    the chances of staying in a state and of leaving it
    phones      (codes, phones)                the two streams' codebooks
    loudness    (codes, 2)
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
from synface.animation.articulator.evidence import Streams
from synface.errors import SynfaceError
from synface.recognition.hmm import STATES_PER_PHONE

_FILE = Archive("synface-articulator", 1, "an articulator model", zipfile.ZIP_DEFLATED)
MAX_VALUES = 32
_LEAST_PROBABILITY = 1e-30  # so that a product of a few never rounds to zero
_ARRAYS = (*Tables._fields, *Streams._fields, "mouths")


@dataclass(frozen=True)
class ArticulatorHeader:
    phones: list[str]  # the recogniser's; each has three states
    values: Annotated[int, schema.Between(1, MAX_VALUES)]
    codes: Annotated[int, schema.Between(1, 256)]
    acoustic_weight: Annotated[float, schema.Between(0, 1)]  # the power of P(x | a, q) in use
    has_width: bool


@dataclass(frozen=True)
class ArticulatorModel:
    header: ArticulatorHeader
    tables: Tables
    codebooks: Streams
    mouths: Doubles  # (values, 1 or 2): jaw, and width from -1 (rounded) to 1 (spread)

    def arrays(self) -> dict[str, Doubles]:
        return dict(zip(_ARRAYS, (*self.tables, *self.codebooks, self.mouths), strict=True))


def load_articulator(path: str | Path) -> ArticulatorModel:
    with _FILE.read(path) as (fields, stored):
        header, arrays = (
            schema.convert(ArticulatorHeader, fields),
            [np.ascontiguousarray(stored[name], float) for name in _ARRAYS],
        )
        model = ArticulatorModel(header, Tables(*arrays[:3]), Streams(*arrays[3:5]), arrays[5])
        _check(model)
    return model


def save_articulator(model: ArticulatorModel, path: str | Path) -> None:
    _check(model)
    _FILE.write(path, model.header, {name: a.astype("<f4") for name, a in model.arrays().items()})


def _check(model: ArticulatorModel) -> None:
    header = model.header
    states, values, codes = STATES_PER_PHONE * len(header.phones), header.values, header.codes
    shapes = {
        "emission": (len(Streams._fields), states, values, codes),
        "movement": (states, values + 1, values),
        "transition": (states, 2),
        "phones": (codes, len(header.phones)),
        "loudness": (codes, 2),
        "mouths": (values, 1 + header.has_width),
    }
    for name, array in model.arrays().items():
        if array.shape != shapes[name] or not (np.abs(array) < 1e6).all():
            raise SynfaceError(f"it is damaged: {name} must be finite and of shape {shapes[name]}")
    for name, table in model.tables._asdict().items():
        if (table < _LEAST_PROBABILITY).any() or not np.allclose(table.sum(axis=-1), 1, atol=1e-4):
            raise SynfaceError(f"it is damaged: {name} must hold probabilities above 0")
    if (np.abs(model.mouths) > 1).any() or (model.mouths[:, 0] < 0).any():
        raise SynfaceError(
            "it is damaged: mouths must hold a jaw from 0 to 1, and a width within 1"
        )
