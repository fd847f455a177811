"""The network at run time: int8 weights, 14-bit activations, float32 between layers.

A push goes through one layer at a time, so a file's frames share each pass over the weights. The
result does not depend on how frames are grouped.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synface.arrays import Floats, Ints, Shorts
from synface.jit import kernel, leaf
from synface.recognition.model import Model
from synface.recognition.simd import BATCH, TILE, multiply, multiply_batch, pack

_PEAK = 8191  # 127 * 8191 * 2048 inputs still fits in 32 bits
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_WEIGHTS, _ROWS, _OUTPUTS, _INPUTS = range(4)


class Network(NamedTuple):
    """Read-only, and shared by all streams of a recogniser."""

    weights: NDArray[np.int8]  # every layer, packed
    rows: Floats  # (2, rows of all layers): the scale and the bias of each output
    layers: Ints  # (layers, 4): first weight, first row, outputs (whole tiles), inputs
    recurrent: Ints  # (blocks,): 1 for an LSTM, 0 for a feed-forward block


def quantise_network(model: Model) -> Network:
    packed, rows, layers, weight_at, row_at = [], [], [], 0, 0
    for name, (outputs, inputs) in model.header.layers().items():
        spare = -outputs % TILE
        matrix = np.pad(model.arrays[f"{name}.weight"], ((0, spare), (0, 0)))
        scale = np.abs(matrix).max(axis=1) / 127 + np.float32(1e-20)
        packed.append(pack(np.round(matrix / scale[:, None]).astype(np.int8)))
        rows.append([scale, np.pad(model.arrays[f"{name}.bias"], (0, spare))])
        layers.append([weight_at, row_at, len(matrix), inputs])
        weight_at, row_at = weight_at + matrix.size, row_at + len(matrix)
    memory = np.empty(weight_at + 64, np.int8)
    weights = memory[-memory.ctypes.data % 64 :][:weight_at]  # starts on a cache line
    np.concatenate(packed, out=weights)
    recurrent = np.array([kind == "lstm" for kind in model.header.blocks], np.int64)
    return Network(weights, np.hstack(rows), np.array(layers, np.int64), recurrent)


def rest_state(network: Network) -> Floats:
    """(blocks, 2, width): each block's hidden and cell values at the start of a stream."""
    return np.zeros((len(network.recurrent), 2, network.layers[-1, _INPUTS]), np.float32)


@kernel
def encode(network: Network, state: Floats, features: Floats) -> tuple[Shorts, Floats]:
    """Advance over features (frames, FEATURES). Return what the heads read: values and scales."""
    frames, width = len(features), state.shape[2]
    x = np.empty((frames, width + TILE), np.float32)
    wide = np.empty((frames + 1, 4 * width + TILE), np.float32)
    codes = np.empty((frames, max(2 * width, features.shape[1])), np.int16)
    scales = np.empty(frames, np.float32)
    _encode(network, state, features, x, wide, codes, scales, np.empty((BATCH, TILE), np.int32))
    return codes, scales


@leaf
def _encode(
    network: Network,
    state: Floats,
    features: Floats,
    x: Floats,
    wide: Floats,
    codes: Shorts,
    scales: Floats,
    sums: NDArray[np.int32],
) -> None:
    frames, width = len(features), state.shape[2]
    for t in range(frames):
        scales[t] = _quantise(features[t], codes[t], _ZERO)
    _linear(network, 0, codes, scales, x, sums)
    for block in range(len(state)):
        layer = 1 + 2 * block
        for t in range(frames):
            scales[t] = _normalise(x[t, :width], codes[t])
        _linear(network, layer, codes, scales, wide, sums)
        if network.recurrent[block]:
            hidden, cell, spare = state[block, 0], state[block, 1], wide[frames:]
            for t in range(frames):
                scales[0] = _quantise(hidden, codes[0], _ZERO)
                _linear(network, layer + 1, codes[:1], scales, spare, sums)
                _lstm(wide[t], spare[0], hidden, cell, x[t])
        else:
            for t in range(frames):
                for k in range(2 * width):
                    wide[t, k] = max(wide[t, k], _ZERO)
                scales[t] = _quantise(wide[t, : 2 * width], codes[t], _ZERO)
            _linear(network, layer + 1, codes, scales, wide, sums)
            for t in range(frames):
                for k in range(width):
                    x[t, k] += wide[t, k]
    for t in range(frames):
        scales[t] = _normalise(x[t, :width], codes[t])


@leaf
def read_head(
    network: Network, head: int, codes: Shorts, scales: Floats, out: Floats, sums: NDArray[np.int32]
) -> None:
    """Set each row of `out` to the logits of head number `head`, as many tiles as fit in it."""
    _linear(network, 1 + 2 * len(network.recurrent) + head, codes, scales, out, sums)


@leaf
def _linear(
    network: Network,
    layer: int,
    codes: Shorts,
    scales: Floats,
    out: Floats,
    sums: NDArray[np.int32],
) -> None:
    weights, rows, layers, _ = network
    inputs, frames = layers[layer, _INPUTS], len(codes)
    for first in range(0, min(layers[layer, _OUTPUTS], out.shape[1] - TILE + 1), TILE):
        offset, row = layers[layer, _WEIGHTS] + first * inputs, layers[layer, _ROWS] + first
        gains, biases = rows[0, row : row + TILE], rows[1, row : row + TILE]
        t = 0
        while t < frames:
            count = BATCH if frames - t >= BATCH else 1
            if count == 1:
                multiply(weights, offset, codes, t, inputs, sums)
            else:
                multiply_batch(weights, offset, codes, t, inputs, sums)
            for frame in range(count):
                target, scale = out[t + frame, first : first + TILE], scales[t + frame]
                for k in range(len(target)):
                    target[k] = np.float32(sums[frame, k]) * scale * gains[k] + biases[k]
            t += count


@leaf
def _quantise(values: Floats, codes: Shorts, centre: np.float32) -> np.float32:
    """Fill `codes` so that values - centre = codes * the scale returned."""
    bits = values.view(np.int32)
    largest = np.int32(0)
    for k in range(len(bits)):  # floats order as their bits do, and an integer maximum vectorises
        largest = max(largest, np.int32(bits[k] & 0x7FFFFFFF))
    peak = np.int32(largest).view(np.float32) + abs(centre) + np.float32(1e-6)
    gain = np.float32(_PEAK) / peak
    for k in range(len(values)):
        codes[k] = np.int32(np.rint((values[k] - centre) * gain))
    return peak / np.float32(_PEAK)


@leaf
def _normalise(values: Floats, codes: Shorts) -> float:
    """Layer normalisation and quantisation in one."""
    total = squares = np.float32(0)
    for k in range(len(values)):
        total += values[k]
        squares += values[k] * values[k]
    mean = total / len(values)
    variance = abs(squares / len(values) - mean * mean)
    return _quantise(values, codes, np.float32(mean)) / np.sqrt(variance + 1e-5)


@leaf
def _lstm(gates: Floats, recurrent: Floats, hidden: Floats, cell: Floats, x: Floats) -> None:
    width = len(cell)
    for gate in range(4):  # sigmoid(v) = (1 + tanh(v / 2)) / 2; gate 2 is a plain tanh
        a, b = gates[gate * width : (gate + 1) * width], recurrent[gate * width :]
        slope, shift = (_ONE, _ZERO) if gate == 2 else (_HALF, _HALF)
        for k in range(width):
            a[k] = shift + slope * _tanh(slope * (a[k] + b[k]))
    keep, new, show = gates[width:], gates[2 * width :], gates[3 * width :]
    for k in range(width):
        cell[k] = keep[k] * cell[k] + gates[k] * new[k]
    for k in range(width):
        hidden[k] = show[k] * _tanh(cell[k])
    for k in range(width):
        x[k] += hidden[k] + hidden[k]


@leaf
def _tanh(v: np.float32) -> np.float32:
    """Lambert's continued fraction to seven terms: within 1e-4, and it vectorises."""
    v = min(max(v, np.float32(-4.97)), np.float32(4.97))
    s = v * v
    above = np.float32(135135) + s * (np.float32(17325) + s * (np.float32(378) + s))
    below = np.float32(135135) + s * (
        np.float32(62370) + s * (np.float32(3150) + np.float32(28) * s)
    )
    return v * above / below
