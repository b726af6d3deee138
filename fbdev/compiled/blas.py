"""SciPy's BLAS, callable from cached kernels without copies or allocation.

Arrays are C-ordered, so the library sees their transposes. Of a symmetric matrix or a Cholesky
factor, only the upper triangle is read or written.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import extending, types
from numpy.typing import NDArray

from fbdev.compiled.internals import cgutils, intrinsic
from fbdev.compiled.jit import inner
from fbdev.compiled.target import blas_integer_bits

LOWER, PLAIN, TRANSPOSED = ord("L"), ord("N"), ord("T")


def _routine(name: str, arguments: int) -> Any:
    # A named symbol, unlike an address, stays valid in the cache from one process to the next.
    address = extending.get_cython_function_address("scipy.linalg.cython_blas", name)
    llvmlite.binding.add_symbol(f"fbdev_{name}", address)
    return types.ExternalFunction(f"fbdev_{name}", types.void(*[types.voidptr] * arguments))


_dsymv, _dgemv, _dsyrk = _routine("dsymv", 10), _routine("dgemv", 11), _routine("dsyrk", 10)
_sgemm, _dgemm = _routine("sgemm", 13), _routine("dgemm", 13)


@intrinsic
def _at(context: Any, value: Any) -> Any:
    """The address of an array's data, or of a copy of a number: Fortran takes only pointers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (given,) = arguments
        if isinstance(value, types.Array):
            pointer = context.make_array(value)(context, builder, given).data
        else:
            if isinstance(value, types.Integer):
                integer = types.int64 if blas_integer_bits() == 64 else types.int32
                given = context.cast(builder, given, value, integer)
            pointer = cgutils.alloca_once_value(builder, given)
        return builder.bitcast(pointer, cgutils.voidptr_t)

    return types.voidptr(value), generate


@inner
def eliminate(U: NDArray, top: int, end: int, last: int) -> None:
    """U[top:end, top:last] −= U[:top, top:end]ᵀ · U[:top, top:last], in U's own precision."""
    columns, rows, depth, stride = _at(last - top), _at(end - top), _at(top), _at(U.shape[1])
    done, out = _at(U[0, top:]), _at(U[top, top:])
    if U.itemsize == 4:
        _sgemm(
            _at(PLAIN), _at(TRANSPOSED), columns, rows, depth,
            _at(np.float32(-1)), done, stride, done, stride, _at(np.float32(1)), out, stride,
        )  # fmt: skip
    else:
        _dgemm(
            _at(PLAIN), _at(TRANSPOSED), columns, rows, depth,
            _at(-1.0), done, stride, done, stride, _at(1.0), out, stride,
        )  # fmt: skip


@inner
def symmetric_product(A: NDArray, x: NDArray, out: NDArray) -> None:
    """out ← Ax."""
    n = _at(len(A))
    _dsymv(_at(LOWER), n, _at(1.0), _at(A), n, _at(x), _at(1), _at(0.0), _at(out), _at(1))


@inner
def gram(A: NDArray, out: NDArray) -> None:
    """out ← AAᵀ."""
    k, n = _at(A.shape[0]), _at(A.shape[1])
    stride = _at(out.shape[1])
    _dsyrk(_at(LOWER), _at(TRANSPOSED), k, n, _at(1.0), _at(A), n, _at(0.0), _at(out), stride)


@inner
def product(A: NDArray, x: NDArray, out: NDArray) -> None:
    """out ← Ax."""
    fill(0.0, out)
    add_product(1.0, A, x, out)


@inner
def _stride(A: NDArray) -> int:
    """NumPy may give a single row any stride, but BLAS wants at least its length."""
    return max(A.strides[0] // 8, A.shape[1])


@inner
def add_product(weight: float, A: NDArray, x: NDArray, out: NDArray) -> None:
    """out ← out + weight·Ax. Here and below, A may be a block of a larger matrix."""
    k, n, one, stride = _at(A.shape[0]), _at(A.shape[1]), _at(1), _at(_stride(A))
    _dgemv(_at(TRANSPOSED), n, k, _at(weight), _at(A), stride, _at(x), one, _at(1.0), _at(out), one)


@inner
def add_transposed_product(weight: float, A: NDArray, x: NDArray, out: NDArray) -> None:
    """out ← out + weight·Aᵀx."""
    k, n, one, stride = _at(A.shape[0]), _at(A.shape[1]), _at(1), _at(_stride(A))
    _dgemv(_at(PLAIN), n, k, _at(weight), _at(A), stride, _at(x), one, _at(1.0), _at(out), one)


# Short vectors are faster in a loop than through a library call.


@inner
def dot(a: NDArray, b: NDArray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def total(a: NDArray) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i]
    return result


@inner
def add(weight: float, a: NDArray, out: NDArray) -> None:
    """out ← out + weight·a."""
    for i in range(len(out)):
        out[i] += weight * a[i]


@inner
def add_four(weights: tuple[float, ...], A: NDArray, rows: tuple[int, ...], out: NDArray) -> None:
    """`add` for four rows of A, with one pass over `out`."""
    p, q, r, s = A[rows[0]], A[rows[1]], A[rows[2]], A[rows[3]]
    for i in range(len(out)):
        out[i] += weights[0] * p[i] + weights[1] * q[i] + weights[2] * r[i] + weights[3] * s[i]


@inner
def add_symmetric(weight: float, A: NDArray, x: NDArray, out: NDArray) -> None:
    """out ← out + weight·Ax. It reads little more than the upper triangle, four rows at a time.

    Unlike `symmetric_product` it wakes no threads, which slow a Newton solve and above all a batch.
    """
    tail = len(x) - len(x) % 4
    for i in range(0, tail, 4):
        p, q, r, s = A[i, i + 4 :], A[i + 1, i + 4 :], A[i + 2, i + 4 :], A[i + 3, i + 4 :]
        a, b, c, d = weight * x[i], weight * x[i + 1], weight * x[i + 2], weight * x[i + 3]
        later, rest, sums = x[i + 4 :], out[i + 4 :], (0.0, 0.0, 0.0, 0.0)
        for k in range(len(rest)):
            e, f, g, h, y = p[k], q[k], r[k], s[k], later[k]
            rest[k] += a * e + b * f + c * g + d * h
            sums = sums[0] + e * y, sums[1] + f * y, sums[2] + g * y, sums[3] + h * y
        for k in range(4):
            out[i + k] += weight * (sums[k] + dot(A[i + k, i : i + 4], x[i : i + 4]))
    for i in range(tail, len(x)):
        out[i] += weight * dot(A[i, tail:], x[tail:])


@inner
def put(weight: float, a: NDArray, out: NDArray) -> None:
    """out ← weight·a."""
    for i in range(len(out)):
        out[i] = weight * a[i]


@inner
def fill(value: float, out: NDArray) -> None:
    for i in range(len(out)):
        out[i] = value
