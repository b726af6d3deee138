"""One small matrix product in registers, from which factorisations and networks are built.

At the sizes of a portfolio, a call to BLAS costs more than its sums. A tile is four rows by 64
bytes. That is eight accumulators with AVX2, which keep the processor busy. AVX-512 needs two
tiles side by side for as many.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from fbdev.compiled.internals import cgutils, intrinsic, processor
from fbdev.compiled.jit import inline, inner
from fbdev.support.constants import SLOPE

ROWS, BYTES = 4, 64
SET, RECTIFY, ADD, SUBTRACT = range(4)


@inline
def padded(size: int, multiple: int) -> int:
    """`multiple` is a power of two."""
    return (size + multiple - 1) & -multiple


@inner
def stride(columns: int, itemsize: int) -> int:
    """Room for `columns`, in an odd number of tiles: the rows then spread over the whole cache."""
    lanes = BYTES // itemsize
    return (padded(columns, lanes) // lanes | 1) * lanes


@intrinsic
def widths(context: Any, array: Any) -> Any:
    """The columns of this array in one tile, and in one call of `tile`. Both are constants."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [context.get_constant(types.intp, width) for width in _widths(array)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.intp, 2)(array), generate


@inline
def zero(row: NDArray, first: int) -> None:
    """One row of a tile. As its length is known, this takes a store or two, and no call."""
    for k in range(widths(row)[0]):
        row[np.uint64(first + k)] = 0


def _widths(array: Any) -> tuple[int, int]:
    lanes, (_, features) = 8 * BYTES // array.dtype.bitwidth, processor()
    return lanes, lanes * (2 if "+avx512f" in features else 1)


@intrinsic
def tile(
    context: Any, mode: Any, a: Any, i: Any, b: Any, columns: Any, depth: Any, out: Any, at: Any
) -> Any:
    """The tile of `out` whose corner is `at` becomes aᵀb or its leaky ReLU, or gains or loses aᵀb.

    The product is over the rows `depth` = (first, last), of a from column i and b from column j,
    where `columns` = (j, end). With AVX-512 the next tile is done too, if it begins before `end`.
    Nothing checks the bounds: the arrays must be padded to whole tiles.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (j, end), (lanes, step) = cgutils.unpack_tuple(builder, arguments[4]), _widths(b)
        if step == lanes:
            _emit(context, builder, signature, arguments, lanes)
        else:
            room = builder.icmp_signed(">", builder.sub(end, j), j.type(lanes))
            with builder.if_else(room) as branches:
                for branch, count in zip(branches, (step, lanes), strict=True):
                    with branch:
                        _emit(context, builder, signature, arguments, count)
        return context.get_dummy_value()

    pair = types.UniTuple(types.intp, 2)
    return types.void(types.intp, a, types.intp, b, pair, pair, out, pair), generate


def _emit(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> None:
    """The code of `tile`, for this many columns."""
    how, left, i, right, columns, span, target, corner = arguments
    _, a, _, b, _, _, out, _ = signature.args
    (j, _), (first, last), (row, column) = (
        cgutils.unpack_tuple(builder, pair) for pair in (columns, span, corner)
    )
    vector, size = ir.VectorType(context.get_data_type(out.dtype), lanes), out.dtype.bitwidth // 8
    zeros, fast = ir.Constant(vector, None), ("contract",)
    lane = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)

    def address(kind: Any, value: Any, *index: Any) -> Any:
        array = context.make_array(kind)(context, builder, value)
        return cgutils.get_item_pointer(context, builder, kind, array, index)

    def wide(pointer: Any) -> Any:
        return builder.bitcast(pointer, vector.as_pointer())

    sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(ROWS)]
    with cgutils.for_range(builder, last, start=first) as loop:
        strip = builder.load(wide(address(b, right, loop.index, j)), align=size)
        for r, total in enumerate(sums):
            weight = builder.load(address(a, left, loop.index, builder.add(i, i.type(r))))
            spread = builder.insert_element(zeros, weight, ir.IntType(32)(0))
            product = builder.fmul(builder.shuffle_vector(spread, zeros, lane), strip, "", fast)
            builder.store(builder.fadd(builder.load(total), product, "", fast), total)
    for r, total in enumerate(sums):
        pointer = wide(address(out, target, builder.add(row, row.type(r)), column))
        value = builder.load(total)
        leak = builder.fmul(value, ir.Constant(vector, [SLOPE] * lanes))
        choices = {
            RECTIFY: builder.select(builder.fcmp_ordered(">", leak, value), leak, value),
            ADD: builder.fadd(builder.load(pointer, align=size), value),
            SUBTRACT: builder.fsub(builder.load(pointer, align=size), value),
        }
        for kind, other in choices.items():
            value = builder.select(builder.icmp_signed("==", how, how.type(kind)), other, value)
        builder.store(value, pointer, align=size)


@inner
def add_gram(A: NDArray, rows: int, first: int, count: int, out: NDArray) -> None:
    """Add the upper triangle of WᵀW, for W = A[:rows, first : first + count]."""
    lanes, step = widths(A)
    for i in range(0, count, ROWS):
        for j in range(i & -lanes, count, step):
            tile(ADD, A, first + i, A, (first + j, first + count), (0, rows), out, (i, j))
