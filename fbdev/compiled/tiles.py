"""One small matrix product in registers, from which factorisations and networks are built.

At the sizes of a portfolio, a call to BLAS costs more than its sums. A tile is four rows by 64
bytes: eight accumulators with AVX2, and four with AVX-512.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from fbdev.compiled.blas import intrinsic
from fbdev.compiled.jit import inner
from fbdev.constants import SLOPE

ROWS, BYTES = 4, 64
SET, RECTIFY, SUBTRACT = range(3)


@inner
def padded(size: int, multiple: int) -> int:
    return (size + multiple - 1) // multiple * multiple


@inner
def stride(columns: int, itemsize: int) -> int:
    """Room for `columns`, in an odd number of tiles: the rows then spread over the whole cache."""
    lanes = BYTES // itemsize
    return (padded(columns, lanes) // lanes | 1) * lanes


@intrinsic
def tile(
    context: Any, mode: Any, a: Any, i: Any, b: Any, j: Any, depth: Any, out: Any, at: Any
) -> Any:
    """The tile of `out` whose corner is `at` becomes aᵀb, or its leaky ReLU, or loses aᵀb.

    The product is over the rows `depth` = (first, last), of a from column i and b from column j.
    Nothing checks the bounds: the arrays must be padded to whole tiles.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        how, left, i, right, j, span, target, corner = arguments
        number, size = context.get_data_type(out.dtype), out.dtype.bitwidth // 8
        vector = ir.VectorType(number, BYTES // size)
        first, last = cgutils.unpack_tuple(builder, span)
        row, column = cgutils.unpack_tuple(builder, corner)
        zero, fast = ir.Constant(vector, None), ("contract",)
        lane = ir.Constant(ir.VectorType(ir.IntType(32), vector.count), None)

        def address(kind: Any, value: Any, *index: Any) -> Any:
            array = context.make_array(kind)(context, builder, value)
            return cgutils.get_item_pointer(context, builder, kind, array, index)

        def wide(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(ROWS)]
        with cgutils.for_range(builder, last, start=first) as loop:
            strip = builder.load(wide(address(b, right, loop.index, j)), align=size)
            for r, total in enumerate(sums):
                weight = builder.load(address(a, left, loop.index, builder.add(i, i.type(r))))
                spread = builder.insert_element(zero, weight, ir.IntType(32)(0))
                product = builder.fmul(builder.shuffle_vector(spread, zero, lane), strip, "", fast)
                builder.store(builder.fadd(builder.load(total), product, "", fast), total)
        for r, total in enumerate(sums):
            pointer = wide(address(out, target, builder.add(row, row.type(r)), column))
            value = builder.load(total)
            leak = builder.fmul(value, ir.Constant(vector, [SLOPE] * vector.count))
            choices = {
                RECTIFY: builder.select(builder.fcmp_ordered(">", leak, value), leak, value),
                SUBTRACT: builder.fsub(builder.load(pointer, align=size), value),
            }
            for kind, other in choices.items():
                value = builder.select(builder.icmp_signed("==", how, how.type(kind)), other, value)
            builder.store(value, pointer, align=size)
        return context.get_dummy_value()

    pair = types.UniTuple(types.intp, 2)
    return types.void(types.intp, a, types.intp, b, types.intp, pair, out, pair), generate


@inner
def gram(A: NDArray, rows: int, first: int, count: int, out: NDArray) -> None:
    """The upper triangle of WᵀW, for W = A[:rows, first : first + count]."""
    lanes = BYTES // A.itemsize
    for i in range(0, count, ROWS):
        for j in range(i - i % lanes, count, lanes):
            tile(SET, A, first + i, A, first + j, (0, rows), out, (i, j))
