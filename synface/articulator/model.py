"""The articulator model file: a zip of numpy arrays and a JSON header. Loading one runs no code."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from synface import schema
from synface.arrays import Doubles
from synface.articulator.dbn import Tables
from synface.articulator.evidence import Streams
from synface.atomic import replacing
from synface.errors import SynfaceError
from synface.text import reason

FORMAT, VERSION = "synface-articulator", 1
MAX_VALUES = 32
_MAX_BYTES = 50_000_000  # unpacked
_LEAST_PROBABILITY = 1e-30  # so that a product of a few never rounds to zero
_ARRAYS = (*Tables._fields, *Streams._fields, "mouths")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
    MemoryError,
)


@dataclass(frozen=True)
class Header:
    phones: list[str]  # the recogniser's; each has three states
    values: Annotated[int, schema.Between(1, MAX_VALUES)]
    codes: Annotated[int, schema.Between(1, 256)]
    acoustic_weight: Annotated[float, schema.Between(0, 1)]  # the power of P(x | a, q) in use
    has_width: bool


@dataclass(frozen=True)
class ArticulatorModel:
    header: Header
    tables: Tables
    codebooks: Streams
    mouths: Doubles  # (values, 1 or 2): jaw, and width from -1 (rounded) to 1 (spread)

    def arrays(self) -> dict[str, Doubles]:
        return dict(zip(_ARRAYS, (*self.tables, *self.codebooks, self.mouths), strict=True))


def load_articulator(path: str | Path) -> ArticulatorModel:
    try:
        with zipfile.ZipFile(path) as archive:
            header = _header(json.loads(_member(archive, "header.json")))
            arrays = [_array(_member(archive, f"{name}.npy")) for name in _ARRAYS]
        model = ArticulatorModel(header, Tables(*arrays[:3]), Streams(*arrays[3:5]), arrays[5])
        _check(model)
    except OSError as error:
        raise SynfaceError(f"cannot read the articulator model {path}: {reason(error)}") from None
    except SynfaceError as error:
        raise SynfaceError(f"cannot use the articulator model {path}: {error}") from None
    except _DAMAGE as error:
        raise SynfaceError(
            f"{path} is damaged or not an articulator model ({reason(error)})"
        ) from None
    return model


def save_articulator(model: ArticulatorModel, path: str | Path) -> None:
    """Arrays are stored as float32. The same model always gives the same bytes."""
    _check(model)
    header = {"format": FORMAT, "version": VERSION, **asdict(model.header)}
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
        for name, array in model.arrays().items():
            data = io.BytesIO()
            np.save(data, array.astype("<f4"))
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), data.getvalue(), zipfile.ZIP_DEFLATED)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > _MAX_BYTES:
        raise SynfaceError(f"its {name} unpacks to more than {_MAX_BYTES // 10**6} MB")
    return archive.read(name)


def _header(fields: Any) -> Header:
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise SynfaceError("it is another kind of file; `synface articulator` makes this kind")
    if (version := fields.pop("version", None)) != VERSION:
        raise SynfaceError(f"format version {version} needs a newer synface (this reads {VERSION})")
    header: Header = schema.convert(Header, fields)
    return header


def _array(data: bytes) -> Doubles:
    array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind != "f":
        raise ValueError(f"an array holds {array.dtype} and not floats")
    return np.ascontiguousarray(array, float)


def _check(model: ArticulatorModel) -> None:
    header = model.header
    states, values, codes = 3 * len(header.phones), header.values, header.codes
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
