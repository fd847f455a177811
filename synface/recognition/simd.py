"""The integer matrix product that the compiler does not find by itself.

numba widens integer sums to 64 bits, which rules out the 16-bit multiply-and-add instructions.
This emits them for AVX-512 and AVX2, and plain LLVM vectors for every other CPU. The sums are
exact, so all paths agree to the bit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

TILE = 64  # outputs computed at once
BATCH = 4  # frames that `multiply_batch` computes for one pass over the weights
_I8, _I16, _I32 = ir.IntType(8), ir.IntType(16), ir.IntType(32)
_NATIVE = {
    "+avx512bw": (16, "llvm.x86.avx512.pmaddw.d.512"),
    "+avx2": (8, "llvm.x86.avx2.pmadd.wd"),
}


def pack(matrix: NDArray[np.int8]) -> NDArray[np.int8]:
    """Lay (outputs, inputs) out in the order of reading: tile, input pair, output, half of pair."""
    outputs, inputs = matrix.shape
    return matrix.reshape(outputs // TILE, TILE, inputs // 2, 2).transpose(0, 2, 1, 3).ravel()


def _multiplier(frames: int) -> Callable[..., None]:
    """Make `f(weights, offset, x, row, inputs, sums)`.

    It sets int32 sums[:frames, :TILE] to int16 x[row : row + frames, :inputs] times the tile that
    starts at int8 weights[offset]. Arrays must be C-contiguous; nothing is bounds-checked.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        weights, x, sums = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2, 5)
        )
        offset, row, inputs = values[1], values[3], values[4]
        lanes, native = native_lanes(context)
        stride, number = builder.extract_value(x.shape, 1), inputs.type
        vector = ir.VectorType(_I32, lanes)

        def at(base: Any, index: Any, kind: Any) -> Any:
            return builder.bitcast(builder.gep(base, [index]), kind.as_pointer())

        # With several frames, narrow registers hold the sums of only a part of the tile at once.
        columns = TILE if frames == 1 or lanes == 16 else 8 * lanes // frames
        for first in range(0, TILE, columns):
            parts = range(first, first + columns, lanes)
            totals = {
                (frame, part): cgutils.alloca_once_value(builder, vector(None))
                for frame in range(frames)
                for part in parts
            }
            with cgutils.for_range(builder, builder.lshr(inputs, number(1))) as loop:
                start = builder.add(offset, builder.mul(loop.index, number(2 * TILE)))
                pairs = []
                for frame in range(frames):
                    index = builder.mul(builder.add(row, number(frame)), stride)
                    index = builder.add(index, builder.shl(loop.index, number(1)))
                    pair = builder.load(at(x.data, index, _I32), align=2)
                    pairs.append(broadcast(builder, pair, lanes))
                for part in parts:
                    index = builder.add(start, number(2 * part))
                    narrow = builder.load(
                        at(weights.data, index, ir.VectorType(_I8, 2 * lanes)), align=1
                    )
                    wide = builder.sext(narrow, pairs[0].type)
                    for frame, pair in enumerate(pairs):
                        total = totals[frame, part]
                        products = multiply_pairs(builder, wide, pair, native)
                        builder.store(builder.add(builder.load(total), products), total)
            for (frame, part), total in totals.items():
                target = at(sums.data, number(frame * TILE + part), vector)
                builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    def typer(
        context: Any, weights: Any, offset: Any, x: Any, row: Any, inputs: Any, sums: Any
    ) -> Any:
        return types.void(weights, types.intp, x, types.intp, types.intp, sums), generate

    function: Callable[..., None] = intrinsic(typer)
    return function


def native_lanes(context: Any) -> tuple[int, str | None]:
    """The 32-bit sums that a register of this CPU holds, and its instruction for them, if any."""
    features = context.codegen().magic_tuple()[2].split(",")
    return next((_NATIVE[f] for f in _NATIVE if f in features), (4, None))


def broadcast(builder: Any, pair: Any, lanes: int) -> Any:
    vector = ir.VectorType(_I32, lanes)
    one = builder.insert_element(vector(None), pair, _I32(0))
    return builder.bitcast(
        builder.shuffle_vector(one, one, vector(None)), ir.VectorType(_I16, 2 * lanes)
    )


def multiply_pairs(builder: Any, a: Any, b: Any, native: str | None) -> Any:
    """a[2i] * b[2i] + a[2i + 1] * b[2i + 1] in 32 bits."""
    lanes = a.type.count // 2
    result = ir.VectorType(_I32, lanes)
    if native:
        kind = ir.FunctionType(result, [a.type, b.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, native), [a, b])
    wide = ir.VectorType(_I32, 2 * lanes)
    products = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    even, odd = (result(list(range(half, 2 * lanes, 2))) for half in (0, 1))
    return builder.add(*(builder.shuffle_vector(products, products, half) for half in (even, odd)))


multiply = _multiplier(1)
multiply_pair = _multiplier(2)
multiply_batch = _multiplier(BATCH)
