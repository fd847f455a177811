"""The model file. docs/training.md describes it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, Protocol

import numpy as np

from synface._support import schema
from synface._support.archive import Archive
from synface._support.arrays import Floats, Ints
from synface._support.bundled import MODELS
from synface.errors import SynfaceError
from synface.phones import SILENCE, VISEMES
from synface.recognition.features import FEATURES
from synface.recognition.hmm import STATES_PER_PHONE
from synface.recognition.phone_classes import Classes

BUNDLED_MODEL = MODELS / "english.synface"
_FILE = Archive("synface-model", 1, "a synface model")
CALIBRATION_TERMS = 11  # and one for each phone; see confidence.py
Block = Literal["lstm", "mlp"]


class Layout(Protocol):
    """The shape of a network: an input layer, residual blocks of one width, and heads."""

    width: int
    blocks: list[Block]

    def layers(self) -> dict[str, tuple[int, int]]:
        """Return (outputs, inputs) of each weight matrix, in the order of use."""


class Weights(Protocol):
    """A trained network as its file holds it: a phone model or a speaker detector."""

    @property
    def header(self) -> Layout: ...

    @property
    def arrays(self) -> dict[str, Floats]: ...


def body_layers(inputs: int, width: int, blocks: list[Block]) -> dict[str, tuple[int, int]]:
    """Return (outputs, inputs) of each weight matrix below the heads, in the order of use."""
    layers = {"input": (width, inputs)}
    for number, kind in enumerate(blocks):
        if kind == "lstm":
            layers[f"{number}.input"] = layers[f"{number}.recurrent"] = (4 * width, width)
        else:
            layers[f"{number}.up"] = (2 * width, width)
            layers[f"{number}.down"] = (width, 2 * width)
    return layers


def weight_shapes(layout: Layout) -> dict[str, tuple[int, ...]]:
    """Return the shape of each weight and bias array, by its name in the file."""
    shapes: dict[str, tuple[int, ...]] = {}
    for name, (outputs, inputs) in layout.layers().items():
        shapes |= {f"{name}.weight": (outputs, inputs), f"{name}.bias": (outputs,)}
    return shapes


def check_shapes(arrays: dict[str, Floats], shapes: dict[str, tuple[int, ...]]) -> None:
    """Raise SynfaceError unless each array that `shapes` names is finite and has that shape."""
    for name, shape in shapes.items():
        array = arrays.get(name)
        if array is None or array.shape != shape or not np.isfinite(array).all():
            raise SynfaceError(f"it is damaged: {name} must be finite and of shape {shape}")


@dataclass
class ModelHeader:
    phones: list[str]
    visemes: dict[str, str]  # phone -> viseme
    articulation: dict[str, Classes]  # group -> value -> phones, in the order of the outputs
    width: Annotated[int, schema.Between(32, 1024)]
    blocks: list[Block]
    delays: list[Annotated[int, schema.Between(0, 29)]]
    calibration: dict[int, list[float]] = field(default_factory=dict)  # latency in ms -> weights

    @property
    def states(self) -> int:
        return STATES_PER_PHONE * len(self.phones)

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
        heads = {f"head{delay}": (self.outputs, self.width) for delay in self.delays}
        return body_layers(FEATURES, self.width, self.blocks) | heads


@dataclass(frozen=True)
class Model:
    header: ModelHeader
    arrays: dict[str, Floats]


def load_model(path: str | Path) -> Model:
    with _FILE.read(path) as (header, arrays):
        floats = {name: np.ascontiguousarray(array, np.float32) for name, array in arrays.items()}
        _check(model := Model(schema.convert(ModelHeader, header), floats))
    return model


def save_model(model: Model, path: str | Path) -> None:
    """Weights are stored as float16."""
    _check(model)
    arrays = {
        n: a.astype("<f2" if n.endswith(".weight") else "<f4") for n, a in model.arrays.items()
    }
    _FILE.write(path, model.header, arrays)


def _check(model: Model) -> None:
    check_tables(model, weight_shapes(model.header))


def check_tables(model: Model, weights: dict[str, tuple[int, ...]]) -> None:
    """Check the header, the HMM's tables, and that `weights` are there in these shapes."""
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
    check_shapes(model.arrays, shapes | weights)
    for name in ("priors", "stay", "bigram"):
        if not ((model.arrays[name] > 0) & (model.arrays[name] < 1)).all():
            raise SynfaceError(f"it is damaged: {name} must hold probabilities")
