"""Reads, writes and validates a phone model's file. docs/training.md describes the format."""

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
from synface.recognition.settings import DecoderSettings
from synface.timebase import FRAME_MS

BUNDLED_MODEL = MODELS / "english.synface"
_FILE = Archive("synface-model", 1, "a synface model")
CALIBRATION_TERMS = 11  # of the confidence regression, besides an offset for each phone
MOUTH_PREFIX = "mouth."  # of the arrays of a model's own mouth for ONNX files
LSTM_GATES = 4  # input, forget, candidate and output
FEED_FORWARD_EXPANSION = 2  # the size of a feed-forward block's hidden layer, in network widths
Block = Literal["lstm", "mlp"]  # the kinds of residual block; "mlp" is feed-forward


class Layout(Protocol):
    """The shape of a network: an input layer, residual blocks of one width, and heads."""

    width: int
    blocks: list[Block]

    def layers(self) -> dict[str, tuple[int, int]]:
        """Return (outputs, inputs) of each weight matrix, in the order of use."""


class Weights(Protocol):
    """A trained network as its file holds it: a phone model or a speaker detector."""

    @property
    def header(self) -> Layout:
        """The shape of the network."""

    @property
    def arrays(self) -> dict[str, Floats]:
        """The float32 arrays, by their names in the file."""


def body_layers(inputs: int, width: int, blocks: list[Block]) -> dict[str, tuple[int, int]]:
    """Return (outputs, inputs) of each weight matrix below the heads, in the order of use."""
    layers = {"input": (width, inputs)}
    for number, kind in enumerate(blocks):
        if kind == "lstm":
            layers[f"{number}.input"] = (LSTM_GATES * width, width)
            layers[f"{number}.recurrent"] = (LSTM_GATES * width, width)
        else:
            layers[f"{number}.up"] = (FEED_FORWARD_EXPANSION * width, width)
            layers[f"{number}.down"] = (width, FEED_FORWARD_EXPANSION * width)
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
    """The fields of a phone model's `header.json`.

    Attributes:
        phones: The names of the phones. Elsewhere, a phone is often its index in this list.
        visemes: The viseme of each phone.
        articulation: Group -> value -> the phones that have it, in the order of the outputs.
        width: The size of the network's residual stream.
        blocks: The kind of each residual block.
        delays: The delay of each head in frames, rising from 0.
        calibration: Latency in ms (0 for unlimited) -> the weights of the confidence regression,
            first for onsets and then for segments.
        presets: The decoder settings that were tuned for it, if any, as in `configs/presets.yaml`.
    """

    phones: list[str]
    visemes: dict[str, str]
    articulation: dict[str, Classes]
    width: Annotated[int, schema.Between(32, 1024)]
    blocks: list[Block]
    delays: list[Annotated[int, schema.Between(0, 29)]]
    calibration: dict[int, list[float]] = field(default_factory=dict)
    presets: list[DecoderSettings] = field(default_factory=list)

    @property
    def states(self) -> int:
        """The number of HMM states."""
        return STATES_PER_PHONE * len(self.phones)

    @property
    def outputs(self) -> int:
        """The number of a head's outputs: the HMM states, and then the articulatory values."""
        return self.states + sum(map(len, self.articulation.values()))

    def feature_layout(self) -> tuple[Ints, Ints]:
        """Return two tables of indices into the articulatory outputs.

        Returns:
            Each phone's value in each group, shaped (phones, groups); and the start of each group,
            followed by the end of the last.
        """
        phone_values = np.zeros((len(self.phones), len(self.articulation)), np.int64)
        group_starts = np.cumsum([0, *map(len, self.articulation.values())], dtype=np.int64)
        for group, classes in enumerate(self.articulation.values()):
            for value, members in enumerate(classes.values(), group_starts[group]):
                phones = [self.phones.index(phone) for phone in members]
                phone_values[phones, group] = value
        return phone_values, group_starts

    def layers(self) -> dict[str, tuple[int, int]]:
        """Return (outputs, inputs) of each weight matrix, in the order of use."""
        heads = {f"head{delay}": (self.outputs, self.width) for delay in self.delays}
        return body_layers(FEATURES, self.width, self.blocks) | heads


@dataclass(frozen=True)
class Model:
    """A trained phone model, as its file holds it.

    Attributes:
        header: Its phones and its shape.
        arrays: Each layer's `.weight` and `.bias`; each HMM state's prior (`priors`) and self-loop
            probability (`stay`); and the tables of phone pairs: `bigram`, `similarity` and,
            optionally, `penalties`. It may also have the weights of a mouth for ONNX files.
    """

    header: ModelHeader
    arrays: dict[str, Floats]


def load_model(path: str | Path) -> Model:
    """Read and validate a model file.

    Raises:
        SynfaceError: The file cannot be read, is damaged, or is not a model.
    """
    with _FILE.read(path) as (fields, arrays):
        floats = {name: np.ascontiguousarray(array, np.float32) for name, array in arrays.items()}
        model = Model(schema.convert(ModelHeader, fields), floats)
        check_tables(model, weight_shapes(model.header))
    return model


def save_model(model: Model, path: str | Path) -> None:
    """Validate a model and write its file, with weight matrices as float16 and the rest as float32.

    Raises:
        SynfaceError: The model is not valid, or the file cannot be written.
    """
    check_tables(model, weight_shapes(model.header))
    arrays = {
        name: array.astype("<f2" if name.endswith(".weight") else "<f4")
        for name, array in model.arrays.items()
    }
    _FILE.write(path, model.header, arrays)


def check_tables(model: Model, weights: dict[str, tuple[int, ...]]) -> None:
    """Validate a model's header, its HMM tables and its weights.

    Args:
        model: The model.
        weights: The shape of each further array that it must have, by name.

    Raises:
        SynfaceError: Something is missing, of the wrong shape, or out of range.
    """
    header = model.header
    _check_header(header)
    phone_pairs = (len(header.phones), len(header.phones))
    shapes: dict[str, tuple[int, ...]] = {
        "priors": (header.states,),
        "stay": (header.states,),
        "bigram": phone_pairs,
        "similarity": phone_pairs,
    }
    if "penalties" in model.arrays:
        shapes["penalties"] = phone_pairs
    check_shapes(model.arrays, shapes | weights)
    for name in ("priors", "stay", "bigram"):
        if not ((model.arrays[name] > 0) & (model.arrays[name] < 1)).all():
            raise SynfaceError(f"it is damaged: {name} must hold probabilities")


def _check_header(header: ModelHeader) -> None:
    """Raise SynfaceError if the header's fields do not agree with each other."""
    phones = header.phones
    if SILENCE not in phones or len(set(phones)) != len(phones) or len(phones) < 2:
        raise SynfaceError(f"its phones must be distinct and include {SILENCE}")
    if header.delays[:1] != [0] or header.delays != sorted(set(header.delays)):
        raise SynfaceError("its delays must rise from 0")
    if header.width % 2 or any(header.visemes.get(phone) not in VISEMES for phone in phones):
        raise SynfaceError("it needs an even width and a viseme for each phone")
    for group, classes in header.articulation.items():
        listed = [phone for members in classes.values() for phone in members]
        if sorted(listed) != sorted(phones):
            raise SynfaceError(f"its {group} feature must give each phone one value")
    latencies = [preset.latency_ms for preset in header.presets]
    if latencies and (latencies[0] != FRAME_MS or latencies[-1] is not None):
        raise SynfaceError(f"its presets must run from {FRAME_MS} ms to unlimited latency")
    size = 2 * (CALIBRATION_TERMS + len(phones))  # for onsets and for segments
    for latency_ms, weights in header.calibration.items():
        if latency_ms < 0 or len(weights) != size:
            raise SynfaceError(f"its calibration needs {size} weights for each latency")
