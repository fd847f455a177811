"""Matrix products in 16-bit integers, which AVX2 multiplies faster than floats.

Each factor is scaled and rounded to 11 or 12 bits and a sign, which is finer than bfloat16. Every
matrix that goes in or comes out is C-contiguous float32.

The CPU multiplies two pairs of 16-bit numbers and adds both products in one instruction. So both
factors are stored as pairs: an int32 that holds two neighbours along the axis that is summed over.
The right factor is also cut into panels of _TILE_COLUMNS columns, each contiguous in memory.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from synface._support.arrays import Floats
from synface._support.jit import kernel
from synface.recognition.layers import magnitude
from synface.recognition.simd import broadcast, multiply_pairs, native_lanes

# A tile of the result, which is summed in registers.
_TILE_ROWS = 4
_TILE_COLUMNS = 16
_BLOCK_ROWS = 64  # of the result are made at a time, so that they stay in the cache
# The largest magnitude in each factor is scaled to these.
_LEFT_PEAK = np.float32(4095)
_RIGHT_PEAK = np.float32(1365)
_MAX_TERMS = 384  # in one integer sum; with those peaks, so many cannot overflow 32 bits

Pairs = NDArray[np.int32]
# A right factor shaped (panels, pairs, _TILE_COLUMNS), and the value of one integer step.
Packed = tuple[Pairs, np.float32]


@kernel
def pack(right: Floats) -> Packed:
    """Quantise a right factor, and lay it out in the order in which it will be read."""
    gain = _quantisation_gain(right, _RIGHT_PEAK)
    pairs = _pair_rows(right, gain)
    panel_count = -(-right.shape[1] // _TILE_COLUMNS)
    panels = np.empty((panel_count, len(pairs), _TILE_COLUMNS), np.int32)
    for pair in range(len(pairs)):
        for panel in range(len(panels)):
            source = pairs[pair, panel * _TILE_COLUMNS :]
            target = panels[panel, pair]
            for k in range(len(target)):
                target[k] = source[k]
    return panels, np.float32(1 / gain)


@kernel
def product(left: Floats, right: Packed, bias: Floats, out: Floats) -> None:
    """Set `out` to `left @ right + bias`."""
    for first in range(0, len(left), _BLOCK_ROWS):
        block = out[first : first + _BLOCK_ROWS]
        for row in range(len(block)):
            target = block[row]
            for k in range(len(target)):
                target[k] = bias[k]
        add_product(left[first : first + _BLOCK_ROWS], right, block)


@kernel
def add_product(left: Floats, right: Packed, out: Floats) -> None:
    """Add `left @ right` to `out`. All of `left` is quantised with one scale."""
    panels, scale = right
    gain = _quantisation_gain(left, _LEFT_PEAK)
    pair_count = panels.shape[1]
    # The spare rows of zeros let the last tile read past the end.
    quantised = np.zeros((len(left) + _TILE_ROWS, 2 * pair_count), np.int16)
    for row in range(len(left)):
        source = left[row]
        target = quantised[row]
        for k in range(len(source)):
            target[k] = np.int32(np.rint(source[k] * gain))
    _add_tiles(quantised.ravel().view(np.int32), pair_count, 1, panels, scale / gain, out)


@kernel
def add_transposed_product(left: Floats, right: Floats, out: Floats) -> None:
    """Add `left.T @ right` to `out`."""
    for first in range(0, len(left), _MAX_TERMS):
        block = left[first : first + _MAX_TERMS]
        gain = _quantisation_gain(block, _LEFT_PEAK)
        panels, scale = pack(right[first : first + _MAX_TERMS])
        pairs = _pair_rows(block, gain)
        _add_tiles(pairs.ravel(), 1, pairs.shape[1], panels, scale / gain, out)


@kernel
def _quantisation_gain(values: Floats, peak: np.float32) -> np.float32:
    """Return the factor that brings the largest magnitude among `values` to `peak`."""
    return peak / (magnitude(values.ravel()) + np.float32(1e-30))


@kernel
def _pair_rows(values: Floats, gain: np.float32) -> Pairs:
    """Quantise a matrix, and pair each even row (low 16 bits) with the next (high 16 bits)."""
    rows, columns = values.shape
    # A row is an odd number of cache lines long, so that a column spreads over the cache's sets.
    padded_columns = (columns + -columns % _TILE_COLUMNS) | _TILE_COLUMNS
    pairs = np.zeros(((rows + 1) // 2, padded_columns), np.int32)
    for row in range(rows):
        source = values[row]
        target = pairs[row // 2]
        if row % 2:
            for k in range(columns):
                target[k] |= np.int32(np.rint(source[k] * gain)) << 16
        else:
            for k in range(columns):
                target[k] = np.int32(np.rint(source[k] * gain)) & 0xFFFF
    return pairs


@kernel
def _add_tiles(
    left: Pairs, row_stride: int, pair_stride: int, panels: Pairs, scale: np.float32, out: Floats
) -> None:
    """Add `scale` times the product to `out`, tile by tile.

    `left` is flat: pair p of row r is at r * row_stride + p * pair_stride.
    """
    rows, columns = out.shape
    pair_count = panels.shape[1]
    edge_tile = np.empty((_TILE_ROWS, _TILE_COLUMNS), np.float32)  # for one that overhangs `out`
    for first_pair in range(0, pair_count, _MAX_TERMS // 2):
        count = min(pair_count - first_pair, _MAX_TERMS // 2)
        for row in range(0, rows, _TILE_ROWS):
            left_start = row * row_stride + first_pair * pair_stride
            for panel in range(len(panels)):
                column = panel * _TILE_COLUMNS
                right_start = (panel * pair_count + first_pair) * _TILE_COLUMNS
                layout = (left_start, row_stride, pair_stride, right_start, count)
                if row + _TILE_ROWS <= rows and column + _TILE_COLUMNS <= columns:
                    _add_tile(left, panels, layout, scale, out, row * columns + column)
                    continue
                edge_tile[:] = 0
                _add_tile(left, panels, layout, scale, edge_tile, 0)
                for r in range(min(_TILE_ROWS, rows - row)):
                    for c in range(min(_TILE_COLUMNS, columns - column)):
                        out[row + r, column + c] += edge_tile[r, c]


def _generate_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the LLVM code of `_add_tile`."""

    def array_argument(index: int) -> Any:
        return context.make_array(signature.args[index])(context, builder, arguments[index])

    left = array_argument(0)
    panels = array_argument(1)
    out = array_argument(4)
    layout = cgutils.unpack_tuple(builder, arguments[2])
    left_start, row_stride, pair_stride, right_start, pair_count = layout
    scale = arguments[3]
    out_start = arguments[5]

    lanes, instruction = native_lanes(context)
    intp = pair_count.type
    int32_vector = ir.VectorType(ir.IntType(32), lanes)
    int16_vector = ir.VectorType(ir.IntType(16), 2 * lanes)
    float_vector = ir.VectorType(ir.FloatType(), lanes)

    def advance(pointer: Any, steps: Any, stride: Any) -> Any:
        return builder.gep(pointer, [builder.mul(steps, stride)])

    def vector_at(pointer: Any, column: int, vector_type: Any) -> Any:
        return builder.bitcast(builder.gep(pointer, [intp(column)]), vector_type.as_pointer())

    # One accumulator, starting at zero, for each register's worth of each row of the tile.
    columns = range(0, _TILE_COLUMNS, lanes)
    accumulators = {
        (row, column): cgutils.alloca_once_value(builder, int32_vector(None))
        for row in range(_TILE_ROWS)
        for column in columns
    }
    with cgutils.for_range(builder, pair_count) as loop:
        left_pairs = advance(builder.gep(left.data, [left_start]), loop.index, pair_stride)
        panel = builder.gep(panels.data, [right_start])
        right_pairs = advance(panel, loop.index, intp(_TILE_COLUMNS))
        right = {c: builder.load(vector_at(right_pairs, c, int16_vector), align=4) for c in columns}
        for row in range(_TILE_ROWS):
            left_pair = builder.load(advance(left_pairs, intp(row), row_stride))
            left_vector = broadcast(builder, left_pair, lanes)
            for column in columns:
                accumulator = accumulators[row, column]
                terms = multiply_pairs(builder, right[column], left_vector, instruction)
                builder.store(builder.add(builder.load(accumulator), terms), accumulator)

    # Convert the sums to floats, scale them, and add them to `out`.
    scale_in_lane_0 = builder.insert_element(float_vector(None), scale, intp(0))
    scales = builder.shuffle_vector(scale_in_lane_0, scale_in_lane_0, int32_vector(None))
    corner = builder.gep(out.data, [out_start])
    out_width = builder.extract_value(out.shape, 1)
    for (row, column), accumulator in accumulators.items():
        target = vector_at(advance(corner, intp(row), out_width), column, float_vector)
        scaled = builder.fmul(builder.sitofp(builder.load(accumulator), float_vector), scales)
        builder.store(builder.fadd(builder.load(target, align=4), scaled), target, align=4)
    return context.get_dummy_value()


def _type_tile(
    context: Any, left: Any, panels: Any, layout: Any, scale: Any, out: Any, out_start: Any
) -> Any:
    """Give numba the signature and the code generator of `_add_tile`."""
    layout = types.UniTuple(types.intp, 5)
    return types.void(left, panels, layout, types.float32, out, types.intp), _generate_tile


# Adds one tile of the product to `out`, from its flat index `out_start`. It checks no bounds.
_add_tile: Callable[..., None] = intrinsic(_type_tile)
