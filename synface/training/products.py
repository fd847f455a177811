"""Matrix products in 16-bit integers, which AVX2 multiplies faster than floats.

The factors are rounded to 11 or 12 bits and a sign, which is finer than bfloat16. Every matrix
that goes in or comes out is C-contiguous float32.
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

_ROWS, _COLUMNS = 4, 16  # a tile of the result, which is summed in registers
_BLOCK = 64  # rows of the result are made at a time, so that they stay in the cache
_DEPTH = 384  # terms are summed as integers; with these peaks that cannot overflow 32 bits
_LEFT_PEAK, _RIGHT_PEAK = np.float32(4095), np.float32(1365)

Pairs = NDArray[np.int32]  # each holds two 16-bit terms of one sum
Packed = tuple[Pairs, np.float32]  # a right factor as (panels, pairs, _COLUMNS), and its scale


@kernel
def pack(right: Floats) -> Packed:
    """Round a right factor, and lay it out in the order of reading."""
    gain = _gain(right, _RIGHT_PEAK)
    pairs = _pair_rows(right, gain)
    panels = np.empty((-(-right.shape[1] // _COLUMNS), len(pairs), _COLUMNS), np.int32)
    for pair in range(len(pairs)):
        for panel in range(len(panels)):
            source, target = pairs[pair, panel * _COLUMNS :], panels[panel, pair]
            for k in range(len(target)):
                target[k] = source[k]
    return panels, np.float32(1 / gain)


@kernel
def product(left: Floats, right: Packed, bias: Floats, out: Floats) -> None:
    """out = left @ right + bias"""
    for first in range(0, len(left), _BLOCK):
        block = out[first : first + _BLOCK]
        for row in range(len(block)):
            target = block[row]
            for k in range(len(target)):
                target[k] = bias[k]
        add_product(left[first : first + _BLOCK], right, block)


@kernel
def add_product(left: Floats, right: Packed, out: Floats) -> None:
    """out += left @ right, with one scale for all of `left`."""
    panels, scale = right
    gain, pairs = _gain(left, _LEFT_PEAK), panels.shape[1]
    codes = np.zeros((len(left) + _ROWS, 2 * pairs), np.int16)
    for row in range(len(left)):
        source, target = left[row], codes[row]
        for k in range(len(source)):
            target[k] = np.int32(np.rint(source[k] * gain))
    _sweep(codes.ravel().view(np.int32), pairs, 1, panels, scale / gain, out)


@kernel
def add_transposed_product(left: Floats, right: Floats, out: Floats) -> None:
    """out += left.T @ right"""
    for first in range(0, len(left), _DEPTH):
        block = left[first : first + _DEPTH]
        gain, (panels, scale) = _gain(block, _LEFT_PEAK), pack(right[first : first + _DEPTH])
        pairs = _pair_rows(block, gain)
        _sweep(pairs.ravel(), 1, pairs.shape[1], panels, scale / gain, out)


@kernel
def _gain(values: Floats, peak: np.float32) -> np.float32:
    return peak / (magnitude(values.ravel()) + np.float32(1e-30))


@kernel
def _pair_rows(values: Floats, gain: np.float32) -> Pairs:
    """Its rows are an odd number of cache lines long, so that a column spreads over the cache."""
    rows, columns = values.shape
    pairs = np.zeros(((rows + 1) // 2, (columns + -columns % _COLUMNS) | _COLUMNS), np.int32)
    for row in range(rows):
        source, target = values[row], pairs[row // 2]
        if row % 2:
            for k in range(columns):
                target[k] |= np.int32(np.rint(source[k] * gain)) << 16
        else:
            for k in range(columns):
                target[k] = np.int32(np.rint(source[k] * gain)) & 0xFFFF
    return pairs


@kernel
def _sweep(
    left: Pairs, down: int, along: int, panels: Pairs, scale: np.float32, out: Floats
) -> None:
    """Add the product to `out`. Pair p of row r is left[r * down + p * along]."""
    rows, columns = out.shape
    pairs, edge = panels.shape[1], np.empty((_ROWS, _COLUMNS), np.float32)
    for start in range(0, pairs, _DEPTH // 2):
        count = min(pairs - start, _DEPTH // 2)
        for row in range(0, rows, _ROWS):
            at = row * down + start * along
            for panel in range(len(panels)):
                column = panel * _COLUMNS
                place = (at, down, along, (panel * pairs + start) * _COLUMNS, count)
                if row + _ROWS <= rows and column + _COLUMNS <= columns:
                    _add_tile(left, panels, place, scale, out, row * columns + column)
                    continue
                edge[:] = 0
                _add_tile(left, panels, place, scale, edge, 0)
                for r in range(min(_ROWS, rows - row)):
                    for c in range(min(_COLUMNS, columns - column)):
                        out[row + r, column + c] += edge[r, c]


def _generate_tile(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    left, panels, out = (
        context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1, 4)
    )
    left_at, down, along, panel_at, count = cgutils.unpack_tuple(builder, values[2])
    lanes, native = native_lanes(context)
    number, sums = count.type, ir.VectorType(ir.IntType(32), lanes)
    shorts, floats = ir.VectorType(ir.IntType(16), 2 * lanes), ir.VectorType(ir.FloatType(), lanes)

    def onward(pointer: Any, steps: Any, size: Any) -> Any:
        return builder.gep(pointer, [builder.mul(steps, size)])

    def vector(pointer: Any, column: int, kind: Any) -> Any:
        return builder.bitcast(builder.gep(pointer, [number(column)]), kind.as_pointer())

    parts = range(0, _COLUMNS, lanes)
    totals = {
        (row, part): cgutils.alloca_once_value(builder, sums(None))
        for row in range(_ROWS)
        for part in parts
    }
    with cgutils.for_range(builder, count) as loop:
        column = onward(builder.gep(left.data, [left_at]), loop.index, along)
        line = onward(builder.gep(panels.data, [panel_at]), loop.index, number(_COLUMNS))
        right = {part: builder.load(vector(line, part, shorts), align=4) for part in parts}
        for row in range(_ROWS):
            pair = broadcast(builder, builder.load(onward(column, number(row), down)), lanes)
            for part in parts:
                total, terms = totals[row, part], multiply_pairs(builder, right[part], pair, native)
                builder.store(builder.add(builder.load(total), terms), total)
    one = builder.insert_element(floats(None), values[3], number(0))
    scales = builder.shuffle_vector(one, one, sums(None))
    corner, width = builder.gep(out.data, [values[5]]), builder.extract_value(out.shape, 1)
    for (row, part), total in totals.items():
        target = vector(onward(corner, number(row), width), part, floats)
        term = builder.fmul(builder.sitofp(builder.load(total), floats), scales)
        builder.store(builder.fadd(builder.load(target, align=4), term), target, align=4)
    return context.get_dummy_value()


def _type_tile(
    context: Any, left: Any, panels: Any, place: Any, scale: Any, out: Any, corner: Any
) -> Any:
    """Add one tile to `out`, from its flat index `corner`. Nothing is bounds-checked."""
    place = types.UniTuple(types.intp, 5)
    return types.void(left, panels, place, types.float32, out, types.intp), _generate_tile


_add_tile: Callable[..., None] = intrinsic(_type_tile)
