"""How far a matrix is from its transpose. Blocks turn in registers, as columns are slow to read."""

from typing import Any

from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from fbdev.compiled.internals import cgutils, intrinsic
from fbdev.compiled.jit import inner

SIDE = 4


@inner
def skew(A: NDArray) -> float:
    """Σ|Aᵢⱼ − Aⱼᵢ| over every pair, a few of them repeated. It is finite only if A is."""
    total, last = 0.0, len(A) - SIDE
    if last < 0:
        for i in range(len(A)):
            for j in range(i + 1):
                total += abs(A[i, j] - A[j, i])
        return total
    for top in range(0, len(A), 2 * SIDE):  # Two blocks read whole cache lines of the columns.
        for j in range(top, len(A), SIDE):
            total += _block(A, min(top, last), min(j, last))
            total += _block(A, min(top + SIDE, last), min(j, last))
    return total


@intrinsic
def _block(context: Any, A: Any, i: Any, j: Any) -> Any:
    """The sum over the block whose corner is (i, j)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, i, j = arguments
        array = context.make_array(A)(context, builder, value)
        vector, double = ir.VectorType(ir.DoubleType(), SIDE), ir.DoubleType()

        def load(row: Any, k: int, column: Any) -> Any:
            index = builder.add(row, row.type(k)), column
            pointer = cgutils.get_item_pointer(context, builder, A, array, index)
            return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=8)

        def pick(a: Any, b: Any, *lanes: int) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), SIDE)(list(lanes)))

        p, q, r, s = (load(j, k, i) for k in range(SIDE))
        pairs = [(pick(p, q, *at), pick(r, s, *at)) for at in ((0, 4, 2, 6), (1, 5, 3, 7))]
        columns = [pick(*pair, *at) for at in ((0, 1, 4, 5), (2, 3, 6, 7)) for pair in pairs]
        module, total = builder.module, vector(None)
        size = module.declare_intrinsic("llvm.fabs.v4f64", fnty=ir.FunctionType(vector, [vector]))
        for k, column in enumerate(columns):
            total = builder.fadd(total, builder.call(size, [builder.fsub(load(i, k, j), column)]))
        kind = ir.FunctionType(double, [double, vector])
        add = module.declare_intrinsic("llvm.vector.reduce.fadd.v4f64", fnty=kind)
        return builder.call(add, [double(-0.0), total], fastmath=("reassoc",))

    return types.float64(A, types.intp, types.intp), generate
