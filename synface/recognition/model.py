"""The model file: a zip of numpy arrays and a JSON header. Loading one runs no code.

docs/training.md describes it.
"""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from synface import schema
from synface.arrays import Floats, Ints
from synface.atomic import replacing
from synface.errors import SynfaceError
from synface.phones import SILENCE, VISEMES, Classes
from synface.recognition.features import FEATURES
from synface.text import reason

FORMAT, VERSION = "synface-model", 1
CALIBRATION_TERMS = 11  # and one for each phone; see confidence.py
MAX_BYTES = 200_000_000  # unpacked
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
    MemoryError,
)


@dataclass
class Header:
    phones: list[str]
    visemes: dict[str, str]  # phone -> viseme
    articulation: dict[str, Classes]  # group -> value -> phones, in the order of the outputs
    width: Annotated[int, schema.Between(32, 1024)]
    blocks: list[Literal["lstm", "mlp"]]
    delays: list[Annotated[int, schema.Between(0, 29)]]
    calibration: dict[int, list[float]] = field(default_factory=dict)  # latency in ms -> weights

    @property
    def states(self) -> int:
        return 3 * len(self.phones)

    @property
    def outputs(self) -> int:
        return self.states + sum(map(len, self.articulation.values()))

    def feature_layout(self) -> tuple[Ints, Ints]:
        """Among the articulatory outputs: each phone's (phones, groups), and each group's start."""
        values = np.zeros((len(self.phones), len(self.articulation)), np.int64)
        edges = np.cumsum([0, *map(len, self.articulation.values())], dtype=np.int64)
        for group, classes in enumerate(self.articulation.values()):
            for value, members in enumerate(classes.values(), edges[group]):
                values[[self.phones.index(phone) for phone in members], group] = value
        return values, edges

    def layers(self) -> dict[str, tuple[int, int]]:
        """(outputs, inputs) of each weight matrix, in the order of use."""
        width = self.width
        layers = {"input": (width, FEATURES)}
        for number, kind in enumerate(self.blocks):
            if kind == "lstm":
                layers[f"{number}.input"] = layers[f"{number}.recurrent"] = (4 * width, width)
            else:
                layers[f"{number}.up"] = (2 * width, width)
                layers[f"{number}.down"] = (width, 2 * width)
        return layers | {f"head{delay}": (self.outputs, width) for delay in self.delays}


@dataclass(frozen=True)
class Model:
    header: Header
    arrays: dict[str, Floats]


def load_model(path: str | Path) -> Model:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise SynfaceError(f"it unpacks to more than {MAX_BYTES // 10**6} MB")
            header = _header(json.loads(archive.read("header.json")))
            arrays = {
                name.removesuffix(".npy"): _array(archive.read(name))
                for name in archive.namelist()
                if name.endswith(".npy")
            }
        model = Model(header, arrays)
        _check(model)
    except OSError as error:
        raise SynfaceError(f"cannot read the model {path}: {reason(error)}") from None
    except SynfaceError as error:
        raise SynfaceError(f"cannot use the model {path}: {error}") from None
    except _DAMAGE as error:
        raise SynfaceError(f"{path} is damaged or not a synface model ({reason(error)})") from None
    return model


def save_model(model: Model, path: str | Path) -> None:
    """Weights are stored as float16. The same model always gives the same bytes."""
    _check(model)
    header = {"format": FORMAT, "version": VERSION, **asdict(model.header)}
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
        for name, array in model.arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.save(member, array.astype("<f2" if name.endswith(".weight") else "<f4"))


def _header(fields: Any) -> Header:
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise SynfaceError("it is not a synface model")
    if (version := fields.pop("version", None)) != VERSION:
        raise SynfaceError(f"format version {version} needs a newer synface (this reads {VERSION})")
    header: Header = schema.convert(Header, fields)
    return header


def _array(data: bytes) -> Floats:
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False).astype(np.float32)


def _check(model: Model) -> None:
    header, count = model.header, len(model.header.phones)
    if SILENCE not in header.phones or len(set(header.phones)) != count or count < 2:
        raise SynfaceError(f"its phones must be distinct and include {SILENCE}")
    if header.delays[:1] != [0] or header.delays != sorted(set(header.delays)):
        raise SynfaceError("its delays must rise from 0")
    if header.width % 2 or any(header.visemes.get(p) not in VISEMES for p in header.phones):
        raise SynfaceError("it needs an even width and a viseme for each phone")
    for group, classes in header.articulation.items():
        if sorted(p for members in classes.values() for p in members) != sorted(header.phones):
            raise SynfaceError(f"its {group} feature must give each phone one value")
    size = 2 * (CALIBRATION_TERMS + count)
    if any(ms < 0 or len(weights) != size for ms, weights in header.calibration.items()):
        raise SynfaceError(f"its calibration needs {size} weights for each latency")
    shapes: dict[str, tuple[int, ...]] = {"priors": (header.states,), "stay": (header.states,)}
    tables = ["bigram", "similarity", *{"penalties"} & set(model.arrays)]
    shapes |= dict.fromkeys(tables, (count, count))
    for name, (outputs, inputs) in header.layers().items():
        shapes |= {f"{name}.weight": (outputs, inputs), f"{name}.bias": (outputs,)}
    for name, shape in shapes.items():
        array = model.arrays.get(name)
        if array is None or array.shape != shape or not np.isfinite(array).all():
            raise SynfaceError(f"it is damaged: {name} must be finite and of shape {shape}")
        if name in ("priors", "stay", "bigram") and not ((array > 0) & (array < 1)).all():
            raise SynfaceError(f"it is damaged: {name} must hold probabilities")
