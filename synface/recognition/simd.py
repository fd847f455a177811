"""The 8-bit matrix product of the linear layers, written as LLVM vector instructions.

numba widens integer sums to 64 bits, which rules out the CPUs' dot-product instructions. This
module emits those of VNNI, AVX2, SSSE3 and ARM, and plain LLVM vectors for other CPUs. The sums
are exact as long as no input or weight is -128, so all of them agree to the bit.

The instructions take the inputs four at a time. For each such group, the emitted code does this:

    sums[frame, j] += x[frame, 4 * i : 4 * i + 4] @ w[j, 4 * i : 4 * i + 4]

Each lane of a register holds the sum of one output j. The functions that take a `builder` run while
numba compiles, and emit code; they do not compute anything themselves.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

TILE = 64  # outputs that one call computes
BATCH = 4  # frames that `multiply_batch` computes in one pass over the weights
GROUP = 4  # inputs that one lane multiplies and adds at once

_I8 = ir.IntType(8)
_I16 = ir.IntType(16)
_I32 = ir.IntType(32)
_VNNI_OFFSET = 128  # VNNI takes unsigned inputs, so this is added to each
_SIGN_BITS = 0x80808080  # of four bytes; flipping them adds that offset
# LLVM's names for `psignb`, `pmaddubsw` and `pmaddwd`.
_AVX2_NAMES = ("avx2.psign.b", "avx2.pmadd.ub.sw", "avx2.pmadd.wd")
_SSSE3_NAMES = ("ssse3.psign.b.128", "ssse3.pmadd.ub.sw.128", "sse2.pmadd.wd")


class InstructionSet(NamedTuple):
    """One CPU's way to add dot products to a register.

    Attributes:
        name: For reports.
        lanes: The 32-bit lanes of a register.
        sum_registers: The registers that can be spared for sums.
        add_products: Emits (builder, sums, inputs, weights) -> the new sums.
        has_offset: Whether it takes the inputs with `_VNNI_OFFSET` added.
    """

    name: str
    lanes: int
    sum_registers: int
    add_products: Callable[[Any, Any, Any, Any], Any]
    has_offset: bool = False


def pack(matrix: NDArray[np.int8]) -> NDArray[np.int8]:
    """Flatten weights, shaped (outputs, inputs), into the order in which the product reads them.

    That is by tile, then by group of inputs, then by output, then by input within the group. Before
    its first group, each tile has the int32 sums that cancel VNNI's offset. The outputs must be a
    multiple of TILE, and the inputs of GROUP.
    """
    corrections = (-_VNNI_OFFSET * matrix.sum(axis=1, keepdims=True)).astype(np.int32)
    columns = np.hstack([corrections.view(np.int8), matrix])
    return columns.reshape(len(matrix) // TILE, TILE, -1, GROUP).transpose(0, 2, 1, 3).ravel()


def instruction_set(context: Any) -> InstructionSet:
    """Return the best that the CPU has, for which this numba target context compiles."""
    triple, _, feature_list = context.codegen().magic_tuple()
    features = feature_list.split(",")
    if "+avx512vnni" in features:
        return InstructionSet("AVX-512 VNNI", 16, 16, _add_with_vnni, has_offset=True)
    if "+avxvnni" in features:
        return InstructionSet("AVX-VNNI", 8, 8, _add_with_vnni, has_offset=True)
    if "+avx2" in features:
        return InstructionSet("AVX2", 8, 8, partial(_add_with_signs, _AVX2_NAMES))
    if "+ssse3" in features:
        return InstructionSet("SSSE3", 4, 8, partial(_add_with_signs, _SSSE3_NAMES))
    if triple.startswith(("aarch64", "arm64")) and not os.getenv("NUMBA_CPU_NAME") and _has_sdot():
        return InstructionSet("ARM sdot", 4, 16, _add_with_sdot)
    return InstructionSet("portable", 4, 8, _add_portably)


def _has_sdot() -> bool:
    """Ask NumPy whether this ARM CPU has dot products, since LLVM does not list that feature."""
    config: Any = np.show_config(mode="dicts")
    extensions = config["SIMD Extensions"]
    return "ASIMDDP" in extensions.get("baseline", []) + extensions.get("found", [])


def _make_multiply(frames: int) -> Callable[..., None]:
    """Make `multiply(weights, offset, x, row, inputs, sums)`, which only compiled code can call.

    It sets int32 sums[:frames, :TILE] to int8 x[row : row + frames, :inputs] times the tile that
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
        cpu = instruction_set(context)
        row_length = builder.extract_value(x.shape, 1)
        constant = inputs.type  # makes an LLVM constant of the type of an index
        sums_type = ir.VectorType(_I32, cpu.lanes)
        bytes_type = ir.VectorType(_I8, GROUP * cpu.lanes)

        def load_inputs(frame: int, group: Any) -> Any:
            """Emit the load of one frame's group of inputs, repeated in every lane."""
            index = builder.mul(builder.add(row, constant(frame)), row_length)
            index = builder.add(index, builder.mul(group, constant(GROUP)))
            word = builder.load(pointer_to(x, index, _I32), align=1)
            if cpu.has_offset:  # before the shuffle, since after it LLVM 22 never ends compiling
                word = builder.xor(word, _I32(_SIGN_BITS))
            in_first_lane = builder.insert_element(sums_type(ir.Undefined), word, _I32(0))
            in_all_lanes = builder.shuffle_vector(in_first_lane, in_first_lane, sums_type(None))
            return builder.bitcast(in_all_lanes, bytes_type)

        def load_weights(group: Any, output: int, llvm_type: Any) -> Any:
            """Emit the load of a register of one group's weights. Group -1 is the corrections."""
            start = builder.add(offset, builder.mul(group, constant(GROUP * TILE)))
            index = builder.add(start, constant(GROUP * (TILE + output)))
            return builder.load(pointer_to(weights, index, llvm_type), align=1)

        # With several frames, the registers may hold the sums of only a part of the tile at once.
        outputs_per_pass = min(cpu.sum_registers * cpu.lanes // frames, TILE)
        for first_output in range(0, TILE, outputs_per_pass):
            register_starts = range(first_output, first_output + outputs_per_pass, cpu.lanes)
            totals = {}
            for output in register_starts:
                initial = sums_type(None)
                if cpu.has_offset:
                    initial = load_weights(constant(-1), output, sums_type)
                for frame in range(frames):
                    totals[frame, output] = cgutils.alloca_once_value(builder, initial)
            with cgutils.for_range(builder, builder.udiv(inputs, constant(GROUP))) as loop:
                groups = [load_inputs(frame, loop.index) for frame in range(frames)]
                for output in register_starts:
                    factors = load_weights(loop.index, output, bytes_type)
                    for frame, group in enumerate(groups):
                        total = totals[frame, output]
                        added = cpu.add_products(builder, builder.load(total), group, factors)
                        builder.store(added, total)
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


def _add_with_vnni(builder: Any, sums: Any, inputs: Any, weights: Any) -> Any:
    operands = [builder.bitcast(operand, sums.type) for operand in (inputs, weights)]
    name = f"llvm.x86.avx512.vpdpbusd.{32 * sums.type.count}"
    return _call(builder, name, sums.type, sums, *operands)


def _add_with_signs(
    names: tuple[str, ...], builder: Any, sums: Any, inputs: Any, weights: Any
) -> Any:
    """Multiply unsigned by signed bytes, with each input's sign moved to its weight.

    The instruction adds two products in 16 bits, which an offset like VNNI's would overflow.
    """
    with_sign, add_bytes, add_pairs = (f"llvm.x86.{name}" for name in names)
    pairs_type = ir.VectorType(_I16, 2 * sums.type.count)
    magnitudes = _call(builder, with_sign, inputs.type, inputs, inputs)
    signed = _call(builder, with_sign, inputs.type, weights, inputs)
    pairs = _call(builder, add_bytes, pairs_type, magnitudes, signed)
    groups = _call(builder, add_pairs, sums.type, pairs, pairs_type(1))
    return builder.add(sums, groups)


def _add_with_sdot(builder: Any, sums: Any, inputs: Any, weights: Any) -> Any:
    """Emit it as assembly, which works even for a CPU that LLVM does not know."""
    binding.initialize_native_asmparser()
    function_type = ir.FunctionType(sums.type, [sums.type, inputs.type, weights.type])
    code = ".arch_extension dotprod\nsdot $0.4s, $2.16b, $3.16b"
    return builder.asm(function_type, code, "=w,0,w,w", [sums, inputs, weights], False)


def _add_portably(builder: Any, sums: Any, inputs: Any, weights: Any) -> Any:
    """Multiply in 16 bits, and add neighbouring products twice."""

    def add_neighbours(vector: Any) -> Any:
        half = ir.VectorType(_I32, vector.type.count // 2)
        indices = (half(list(range(first, vector.type.count, 2))) for first in (0, 1))
        return builder.add(*(builder.shuffle_vector(vector, vector, each) for each in indices))

    shorts = ir.VectorType(_I16, inputs.type.count)
    products = builder.mul(builder.sext(inputs, shorts), builder.sext(weights, shorts))
    pairs = builder.sext(add_neighbours(products), ir.VectorType(_I32, 2 * sums.type.count))
    return builder.add(sums, add_neighbours(pairs))


def _call(builder: Any, name: str, result_type: Any, *arguments: Any) -> Any:
    function_type = ir.FunctionType(result_type, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


multiply = _make_multiply(frames=1)
multiply_pair = _make_multiply(frames=2)
multiply_batch = _make_multiply(frames=BATCH)
