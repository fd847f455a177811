"""The integer matrix product of the linear layers, written as LLVM vector instructions.

numba widens integer sums to 64 bits, which rules out the CPU's 16-bit multiply-and-add instruction
(`pmaddwd`). This module emits that instruction for AVX-512 and AVX2, and plain LLVM vectors for
every other CPU. The sums are exact, so all three agree to the bit.

The instruction takes the inputs two at a time. For each pair of inputs, the emitted code does this:

    sums[frame, j] += x[frame, 2 * i] * w[j, 2 * i] + x[frame, 2 * i + 1] * w[j, 2 * i + 1]

Each lane of a register holds the sum of one output j. The functions that take a `builder` run while
numba compiles, and emit code; they do not compute anything themselves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

TILE = 64  # outputs that one call computes
BATCH = 4  # frames that `multiply_batch` computes in one pass over the weights

_I8 = ir.IntType(8)
_I16 = ir.IntType(16)
_I32 = ir.IntType(32)
_AVX512_LANES = 16
_PORTABLE_LANES = 4
_SUM_REGISTERS = 8  # that can be spared for sums without AVX-512
# CPU feature -> the 32-bit lanes of a register, and LLVM's name for `pmaddwd`. The best is first.
_INSTRUCTIONS = {
    "+avx512bw": (_AVX512_LANES, "llvm.x86.avx512.pmaddw.d.512"),
    "+avx2": (8, "llvm.x86.avx2.pmadd.wd"),
}


def pack(matrix: NDArray[np.int8]) -> NDArray[np.int8]:
    """Flatten weights, shaped (outputs, inputs), into the order in which the product reads them.

    That is by tile, then by pair of inputs, then by output, then by input within the pair. The
    outputs must be a multiple of TILE, and the inputs even.
    """
    outputs, inputs = matrix.shape
    return matrix.reshape(outputs // TILE, TILE, inputs // 2, 2).transpose(0, 2, 1, 3).ravel()


def _make_multiply(frames: int) -> Callable[..., None]:
    """Make `multiply(weights, offset, x, row, inputs, sums)`, which only compiled code can call.

    It sets int32 sums[:frames, :TILE] to int16 x[row : row + frames, :inputs] times the tile that
    starts at int8 weights[offset]. Arrays must be C-contiguous; nothing is bounds-checked.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def array_argument(position: int) -> Any:
            return context.make_array(signature.args[position])(context, builder, values[position])

        def pointer_to(array: Any, index: Any, llvm_type: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), llvm_type.as_pointer())

        weights = array_argument(0)
        offset = values[1]
        x = array_argument(2)
        row = values[3]
        inputs = values[4]
        sums = array_argument(5)
        lanes, instruction = native_lanes(context)
        row_length = builder.extract_value(x.shape, 1)
        constant = inputs.type  # makes an LLVM constant of the type of an index
        sums_type = ir.VectorType(_I32, lanes)
        weights_type = ir.VectorType(_I8, 2 * lanes)

        def load_input_pair(frame: int, pair_index: Any) -> Any:
            """Emit the load of one frame's pair of inputs, repeated in every lane."""
            index = builder.mul(builder.add(row, constant(frame)), row_length)
            index = builder.add(index, builder.shl(pair_index, constant(1)))
            return broadcast(builder, builder.load(pointer_to(x, index, _I32), align=2), lanes)

        # With several frames, narrow registers hold the sums of only a part of the tile at once.
        is_one_pass = frames == 1 or lanes == _AVX512_LANES
        outputs_per_pass = TILE if is_one_pass else _SUM_REGISTERS * lanes // frames
        for first_output in range(0, TILE, outputs_per_pass):
            register_starts = range(first_output, first_output + outputs_per_pass, lanes)
            totals = {
                (frame, output): cgutils.alloca_once_value(builder, sums_type(None))
                for frame in range(frames)
                for output in register_starts
            }
            with cgutils.for_range(builder, builder.lshr(inputs, constant(1))) as loop:
                first_weight = builder.add(offset, builder.mul(loop.index, constant(2 * TILE)))
                pairs = [load_input_pair(frame, loop.index) for frame in range(frames)]
                for output in register_starts:
                    index = builder.add(first_weight, constant(2 * output))
                    weights_8 = builder.load(pointer_to(weights, index, weights_type), align=1)
                    weights_16 = builder.sext(weights_8, pairs[0].type)
                    for frame, pair in enumerate(pairs):
                        total = totals[frame, output]
                        products = multiply_pairs(builder, weights_16, pair, instruction)
                        builder.store(builder.add(builder.load(total), products), total)
            for (frame, output), total in totals.items():
                target = pointer_to(sums, constant(frame * TILE + output), sums_type)
                builder.store(builder.load(total), target, align=4)
        return context.get_dummy_value()

    def typer(
        context: Any, weights: Any, offset: Any, x: Any, row: Any, inputs: Any, sums: Any
    ) -> Any:
        return types.void(weights, types.intp, x, types.intp, types.intp, sums), generate

    function: Callable[..., None] = intrinsic(typer)
    return function


def native_lanes(context: Any) -> tuple[int, str | None]:
    """Return the 32-bit lanes of the target CPU's registers, and its `pmaddwd`, if it has one."""
    _, _, feature_list = context.codegen().magic_tuple()
    features = feature_list.split(",")
    for feature, lanes_and_instruction in _INSTRUCTIONS.items():
        if feature in features:
            return lanes_and_instruction
    return _PORTABLE_LANES, None


def broadcast(builder: Any, pair: Any, lanes: int) -> Any:
    """Emit a vector of int16 that repeats `pair`, two int16 in one int32, `lanes` times."""
    vector_type = ir.VectorType(_I32, lanes)
    zeros = vector_type(None)
    in_first_lane = builder.insert_element(zeros, pair, _I32(0))
    in_all_lanes = builder.shuffle_vector(in_first_lane, in_first_lane, zeros)
    return builder.bitcast(in_all_lanes, ir.VectorType(_I16, 2 * lanes))


def multiply_pairs(builder: Any, a: Any, b: Any, native: str | None) -> Any:
    """Emit the int32 vector a[2i] * b[2i] + a[2i + 1] * b[2i + 1], of two int16 vectors.

    `native` names the CPU's instruction for this, from `native_lanes`. With None, it is spelt out.
    """
    lanes = a.type.count // 2
    result_type = ir.VectorType(_I32, lanes)
    if native:
        function_type = ir.FunctionType(result_type, [a.type, b.type])
        function = cgutils.get_or_insert_function(builder.module, function_type, native)
        return builder.call(function, [a, b])
    wide_type = ir.VectorType(_I32, 2 * lanes)
    products = builder.mul(builder.sext(a, wide_type), builder.sext(b, wide_type))
    even = builder.shuffle_vector(products, products, result_type(list(range(0, 2 * lanes, 2))))
    odd = builder.shuffle_vector(products, products, result_type(list(range(1, 2 * lanes, 2))))
    return builder.add(even, odd)


multiply = _make_multiply(frames=1)
multiply_pair = _make_multiply(frames=2)
multiply_batch = _make_multiply(frames=BATCH)
