"""The network's quantised linear layers: int8 weights, int8 inputs and float32 outputs.

The weights have one scale for each output, and the inputs have one scale for each row (a frame):

    out[t, j] = sum_i(codes[t, i] * weights[j, i]) * scales[t] * weight_scales[j] + biases[j]

The sum is in integers and so exact, and a row's result does not depend on which rows it is computed
with. Outputs are computed a tile of `simd.TILE` at a time, so each layer is padded to whole tiles.
"""

import math

import numpy as np
from numpy.typing import NDArray

from synface._support.arrays import Floats
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector
from synface.recognition.model import Weights
from synface.recognition.simd import (
    BATCH,
    GROUP,
    TILE,
    multiply,
    multiply_batch,
    multiply_pair,
    pack,
)

_MAX_WEIGHT_CODE = 127
_MAX_INPUT_CODE = 127
_LAYER_NORM_EPSILON = 1e-5  # as in training
_CACHE_LINE_BYTES = 64
_ALL_BUT_SIGN_BIT = 0x7FFFFFFF  # of a float32


class PackedLayers(Struct):
    """The quantised weights of several linear layers, one layer after another.

    They are read-only, and all streams of a recogniser share them.

    Attributes:
        weights: The weight codes of all layers, each laid out by `simd.pack`.
        weight_scales: For each output of each layer, the weight that a code of 1 stands for.
        biases: For each output of each layer.
        first_weight: (layers,). Where each layer starts in `weights`.
        first_output: (layers,). Where each layer starts in `weight_scales` and `biases`.
        outputs: (layers,). The number of outputs, rounded up to whole tiles.
        inputs: (layers,). The number of inputs, rounded up to whole groups of `simd.GROUP`.
    """

    weights: Vector[np.int8]
    weight_scales: Vector[np.float32]
    biases: Vector[np.float32]
    first_weight: Vector[np.int64]
    first_output: Vector[np.int64]
    outputs: Vector[np.int64]
    inputs: Vector[np.int64]


class QuantisedRows(Struct):
    """The input of a layer. Row t stands for codes[t] * scales[t].

    Attributes:
        codes: (rows, inputs or more).
        scales: (rows,).
        sums: (BATCH, TILE). Scratch: the integer sums of one tile, in `linear`.
    """

    codes: Matrix[np.int8]
    scales: Vector[np.float32]
    sums: Matrix[np.int32]


def round_up_to_tiles(outputs: int) -> int:
    """Round a number of outputs up to a multiple of TILE."""
    return outputs + -outputs % TILE


def pack_layers(model: Weights, names: list[str]) -> PackedLayers:
    """Quantise and pack the named layers of a model. A layer's index is its place in `names`."""
    weights = []
    weight_scales = []
    biases = []
    for name in names:
        bias = model.arrays[f"{name}.bias"]
        padding = round_up_to_tiles(len(bias)) - len(bias)
        matrix = model.arrays[f"{name}.weight"]
        matrix = np.pad(matrix, ((0, padding), (0, -matrix.shape[1] % GROUP)))
        # The tiny term keeps a row of zeros from dividing by zero.
        scales = np.abs(matrix).max(axis=1) / _MAX_WEIGHT_CODE + np.float32(1e-20)
        weights.append(pack(np.round(matrix / scales[:, None]).astype(np.int8)))
        weight_scales.append(scales)
        biases.append(np.pad(bias, (0, padding)))
    sizes = np.array([len(layer) for layer in weights])
    outputs = np.array([len(layer) for layer in weight_scales])
    return PackedLayers(
        weights=np.concatenate(weights, out=_aligned_bytes(sizes.sum())),
        weight_scales=np.concatenate(weight_scales),
        biases=np.concatenate(biases),
        first_weight=np.cumsum(sizes) - sizes,
        first_output=np.cumsum(outputs) - outputs,
        outputs=outputs,
        inputs=sizes // outputs - GROUP,  # `pack` adds one group
    )


def _aligned_bytes(size: int) -> NDArray[np.int8]:
    """Allocate an uninitialised array that starts on a cache line."""
    memory = np.empty(size + _CACHE_LINE_BYTES, np.int8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[start : start + size]


def make_rows(rows: int, inputs: int) -> QuantisedRows:
    """Allocate room for `rows` rows of up to `inputs` values."""
    return QuantisedRows(
        codes=np.zeros((rows, inputs + -inputs % GROUP), np.int8),
        scales=np.zeros(rows, np.float32),
        sums=np.zeros((BATCH, TILE), np.int32),
    )


@leaf
def linear(
    layers: PackedLayers, layer: int, rows: QuantisedRows, first: int, end: int, out: Floats
) -> None:
    """Apply one linear layer to the rows from `first` up to `end`.

    Args:
        layers: The weights.
        layer: The index of the layer to apply.
        rows: The input.
        first: The first row.
        end: The row after the last.
        out: Receives the result of row t in out[t - first]. Only as many whole tiles as fit in its
            width are computed, so a narrow `out` gets the first outputs alone.
    """
    weights = layers.weights
    inputs = layers.inputs[layer]
    codes = rows.codes
    sums = rows.sums
    # The tiles are the outer loop, so that all rows use a tile while it is in the nearest cache.
    for tile_start in range(0, min(layers.outputs[layer], out.shape[1] - TILE + 1), TILE):
        offset = layers.first_weight[layer] + tile_start * (inputs + GROUP)
        first_output = layers.first_output[layer] + tile_start
        weight_scales = layers.weight_scales[first_output:]
        biases = layers.biases[first_output:]
        t = first
        while t < end:
            count = BATCH if end - t >= BATCH else min(end - t, 2)
            if count == 1:
                multiply(weights, offset, codes, t, inputs, sums)
            elif count == 2:
                multiply_pair(weights, offset, codes, t, inputs, sums)
            else:
                multiply_batch(weights, offset, codes, t, inputs, sums)
            for row in range(count):
                target = out[t - first + row, tile_start : tile_start + TILE]
                row_scale = rows.scales[t + row]
                for k in range(len(target)):
                    target[k] = np.float32(sums[row, k]) * row_scale * weight_scales[k] + biases[k]
            t += count


@leaf
def magnitude(values: Floats) -> np.float32:
    """Return the largest absolute value."""
    # Positive floats have the same order as their bits, and a maximum of integers vectorises.
    bits = values.view(np.int32)
    largest = np.int32(0)
    for k in range(len(bits)):
        largest = max(largest, np.int32(bits[k] & _ALL_BUT_SIGN_BIT))
    return np.int32(largest).view(np.float32)


@leaf
def quantise(values: Floats, centre: np.float32, rows: QuantisedRows, row: int) -> None:
    """Quantise `values - centre` into one row, with a scale at which no code overflows."""
    codes = rows.codes[row]
    peak = magnitude(values) + abs(centre) + np.float32(1e-6)
    gain = np.float32(_MAX_INPUT_CODE) / peak
    for k in range(len(values)):
        codes[k] = np.int32(np.rint((values[k] - centre) * gain))
    rows.scales[row] = peak / np.float32(_MAX_INPUT_CODE)


@leaf
def layer_norm(values: Floats, rows: QuantisedRows, row: int) -> None:
    """Normalise `values` to zero mean and unit variance, and quantise them into one row.

    Only the row's scale is divided by the standard deviation, which saves a pass over the values.
    """
    total = np.float32(0)
    squares = np.float32(0)
    for k in range(len(values)):
        total += values[k]
        squares += values[k] * values[k]
    mean = total / len(values)
    quantise(values, np.float32(mean), rows, row)
    rows.scales[row] /= math.sqrt(abs(squares / len(values) - mean * mean) + _LAYER_NORM_EPSILON)


@stage
def normalise_rows(values: Floats, rows: QuantisedRows) -> None:
    """Apply `layer_norm` to each row of `values`, so that heads can read another network."""
    for row in range(len(values)):
        layer_norm(values[row], rows, row)


@stage
def apply_layer(
    layers: PackedLayers, layer: int, rows: QuantisedRows, end: int, out: Floats
) -> None:
    """Apply `linear` to the first `end` rows. This is the way to call it from Python."""
    linear(layers, layer, rows, 0, end, out)


@leaf
def copy_row(
    source: QuantisedRows, source_row: int, target: QuantisedRows, target_row: int
) -> None:
    """Copy one row's scale, and as many of its codes as `target` is wide."""
    source_codes = source.codes[source_row]
    target_codes = target.codes[target_row]
    for k in range(len(target_codes)):
        target_codes[k] = source_codes[k]
    target.scales[target_row] = source.scales[source_row]
