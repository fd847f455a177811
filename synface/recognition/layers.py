"""Linear layers at run time: int8 weights, 14-bit activations, float32 results.

The sums are exact, so a row's result does not depend on which rows it is computed with.
"""

import math

import numpy as np

from synface._support.arrays import Floats, Shorts
from synface._support.jit import leaf, stage
from synface._support.structs import Matrix, Struct, Vector
from synface.recognition.model import Weights
from synface.recognition.simd import BATCH, TILE, multiply, multiply_batch, multiply_pair, pack

_PEAK = 8191  # 127 * 8191 * 2048 inputs still fits in 32 bits


class PackedLayers(Struct):
    """Read-only, and shared by all streams of a recogniser."""

    weights: Vector[np.int8]  # every layer, in the order of reading
    gains: Vector[np.float32]  # the scale of each output's weights
    biases: Vector[np.float32]
    first_weight: Vector[np.int64]  # (layers,)
    first_output: Vector[np.int64]
    outputs: Vector[np.int64]  # in whole tiles
    inputs: Vector[np.int64]


class QuantisedRows(Struct):
    """What a layer reads: row t stands for codes[t] * scales[t]."""

    codes: Matrix[np.int16]  # (rows, inputs or more)
    scales: Vector[np.float32]
    sums: Matrix[np.int32]  # (BATCH, TILE): room for the integer products


def whole_tiles(outputs: int) -> int:
    return outputs + -outputs % TILE


def pack_layers(model: Weights, names: list[str]) -> PackedLayers:
    packed, gains, biases = [], [], []
    for name in names:
        matrix, bias = model.arrays[f"{name}.weight"], model.arrays[f"{name}.bias"]
        spare = whole_tiles(len(bias)) - len(bias)
        matrix = np.pad(matrix, ((0, spare), (0, 0)))
        gains.append(np.abs(matrix).max(axis=1) / 127 + np.float32(1e-20))
        packed.append(pack(np.round(matrix / gains[-1][:, None]).astype(np.int8)))
        biases.append(np.pad(bias, (0, spare)))
    sizes, outputs = (np.array([len(part) for part in parts]) for parts in (packed, gains))
    memory = np.empty(sizes.sum() + 64, np.int8)
    weights = memory[-memory.ctypes.data % 64 :][: sizes.sum()]  # starts on a cache line
    return PackedLayers(
        weights=np.concatenate(packed, out=weights),
        gains=np.concatenate(gains),
        biases=np.concatenate(biases),
        first_weight=np.cumsum(sizes) - sizes,
        first_output=np.cumsum(outputs) - outputs,
        outputs=outputs,
        inputs=sizes // outputs,
    )


def make_rows(rows: int, inputs: int) -> QuantisedRows:
    return QuantisedRows(
        codes=np.zeros((rows, inputs), np.int16),
        scales=np.zeros(rows, np.float32),
        sums=np.zeros((BATCH, TILE), np.int32),
    )


@leaf
def linear(
    layers: PackedLayers, layer: int, rows: QuantisedRows, first: int, end: int, out: Floats
) -> None:
    """Set out[t - first] from each row t up to `end`: as many whole tiles as fit in `out`.

    All rows go through a tile of weights while it is in the nearest cache.
    """
    weights, inputs, codes, sums = layers.weights, layers.inputs[layer], rows.codes, rows.sums
    for tile in range(0, min(layers.outputs[layer], out.shape[1] - TILE + 1), TILE):
        offset, output = layers.first_weight[layer] + tile * inputs, layers.first_output[layer]
        gains, biases = layers.gains[output + tile :], layers.biases[output + tile :]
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
                target, scale = out[t - first + row, tile : tile + TILE], rows.scales[t + row]
                for k in range(len(target)):
                    target[k] = np.float32(sums[row, k]) * scale * gains[k] + biases[k]
            t += count


@leaf
def magnitude(values: Floats) -> np.float32:
    """The largest absolute value."""
    bits, largest = values.view(np.int32), np.int32(0)
    for k in range(len(bits)):  # floats order as their bits do, and an integer maximum vectorises
        largest = max(largest, np.int32(bits[k] & 0x7FFFFFFF))
    return np.int32(largest).view(np.float32)


@leaf
def quantise(values: Floats, centre: np.float32, rows: QuantisedRows, row: int) -> None:
    """Make a row stand for `values` - `centre`."""
    codes, peak = rows.codes[row], magnitude(values) + abs(centre) + np.float32(1e-6)
    gain = np.float32(_PEAK) / peak
    for k in range(len(values)):
        codes[k] = np.int32(np.rint((values[k] - centre) * gain))
    rows.scales[row] = peak / np.float32(_PEAK)


@leaf
def normalise(values: Floats, rows: QuantisedRows, row: int) -> None:
    """Layer normalisation and quantisation in one."""
    total = squares = np.float32(0)
    for k in range(len(values)):
        total += values[k]
        squares += values[k] * values[k]
    mean = total / len(values)
    quantise(values, np.float32(mean), rows, row)
    rows.scales[row] /= math.sqrt(abs(squares / len(values) - mean * mean) + 1e-5)


@stage
def normalise_rows(values: Floats, rows: QuantisedRows) -> None:
    """Fill the first rows from `values` (rows, inputs), which another network has made."""
    for row in range(len(values)):
        normalise(values[row], rows, row)


@stage
def apply_layer(
    layers: PackedLayers, layer: int, rows: QuantisedRows, end: int, out: Floats
) -> None:
    """`linear` on the first rows, for Python to call."""
    linear(layers, layer, rows, 0, end, out)


@leaf
def copy_row(source: QuantisedRows, row: int, target: QuantisedRows, to: int) -> None:
    codes: Shorts = source.codes[row]
    kept = target.codes[to]
    for k in range(len(kept)):
        kept[k] = codes[k]
    target.scales[to] = source.scales[row]
