"""SciPy's BLAS and LAPACK, callable from cached kernels without copies or allocation.

Arrays are C-ordered, so the library sees their transposes. Of a symmetric matrix or a Cholesky
factor, only the upper triangle is read or written.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import extending, types
from numba.core import cgutils

from fbdev.compiled.jit import inner

Array = np.ndarray
intrinsic: Any = extending.intrinsic  # Its own annotations hide that Numba passes `context`.
LOWER, PLAIN, TRANSPOSED = ord("L"), ord("N"), ord("T")


def _routine(library: str, name: str, arguments: int) -> Any:
    # A named symbol, unlike an address, stays valid in the cache from one process to the next.
    address = extending.get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(f"fbdev_{name}", address)
    return types.ExternalFunction(f"fbdev_{name}", types.void(*[types.voidptr] * arguments))


_dpotrf, _dsyrk = _routine("lapack", "dpotrf", 5), _routine("blas", "dsyrk", 10)
_spotrf, _dsymv = _routine("lapack", "spotrf", 5), _routine("blas", "dsymv", 10)
_dgemv, _sgemm = _routine("blas", "dgemv", 11), _routine("blas", "sgemm", 13)


@intrinsic
def _at(context: Any, value: Any) -> Any:
    """The address of an array's data, or of a copy of a number: Fortran takes only pointers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (given,) = arguments
        if isinstance(value, types.Array):
            pointer = context.make_array(value)(context, builder, given).data
        else:
            if isinstance(value, types.Integer):
                given = context.cast(builder, given, value, types.int32)
            pointer = cgutils.alloca_once_value(builder, given)
        return builder.bitcast(pointer, cgutils.voidptr_t)

    return types.voidptr(value), generate


@inner
def cholesky(A: Array) -> bool:
    """Factorise in place, and say whether A was positive definite."""
    n, info = _at(len(A)), _at(0)
    if A.itemsize == 4:
        _spotrf(_at(LOWER), n, _at(A), n, info)
    else:
        _dpotrf(_at(LOWER), n, _at(A), n, info)
    return _read(info) == 0


@intrinsic
def _read(context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.bitcast(arguments[0], cgutils.int32_t.as_pointer()))

    return types.int32(pointer), generate


@inner
def symmetric_product(A: Array, x: Array, out: Array) -> None:
    """out ← Ax."""
    n = _at(len(A))
    _dsymv(_at(LOWER), n, _at(1.0), _at(A), n, _at(x), _at(1), _at(0.0), _at(out), _at(1))


@inner
def gram(A: Array, out: Array) -> None:
    """out ← AAᵀ."""
    k, n = _at(A.shape[0]), _at(A.shape[1])
    _dsyrk(_at(LOWER), _at(TRANSPOSED), k, n, _at(1.0), _at(A), n, _at(0.0), _at(out), k)


@inner
def product(A: Array, x: Array, out: Array) -> None:
    """out ← Ax."""
    fill(0.0, out)
    add_product(1.0, A, x, out)


@inner
def _stride(A: Array) -> int:
    """NumPy may give a single row any stride, but BLAS wants at least its length."""
    return max(A.strides[0] // 8, A.shape[1])


@inner
def add_product(weight: float, A: Array, x: Array, out: Array) -> None:
    """out ← out + weight·Ax. Here and below, A may be a block of a larger matrix."""
    k, n, one, stride = _at(A.shape[0]), _at(A.shape[1]), _at(1), _at(_stride(A))
    _dgemv(_at(TRANSPOSED), n, k, _at(weight), _at(A), stride, _at(x), one, _at(1.0), _at(out), one)


@inner
def add_transposed_product(weight: float, A: Array, x: Array, out: Array) -> None:
    """out ← out + weight·Aᵀx."""
    k, n, one, stride = _at(A.shape[0]), _at(A.shape[1]), _at(1), _at(_stride(A))
    _dgemv(_at(PLAIN), n, k, _at(weight), _at(A), stride, _at(x), one, _at(1.0), _at(out), one)


@inner
def product32(
    weights: Array, rows: int, signal: Array, out: Array, columns: int, add: bool
) -> None:
    """out ← weights·signal, or with `add` out + that, in float32, on two strided views."""
    inputs = _at(len(signal))
    _sgemm(
        _at(PLAIN), _at(PLAIN), _at(columns), _at(rows), inputs,
        _at(np.float32(1)), _at(signal), _at(signal.strides[0] // 4), _at(weights), inputs,
        _at(np.float32(add)), _at(out), _at(out.strides[0] // 4),
    )  # fmt: skip


# Short vectors are faster in a loop than through a library call.


@inner
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def total(a: Array) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i]
    return result


@inner
def add(weight: float, a: Array, out: Array) -> None:
    """out ← out + weight·a."""
    for i in range(len(out)):
        out[i] += weight * a[i]


@inner
def put(weight: float, a: Array, out: Array) -> None:
    """out ← weight·a."""
    for i in range(len(out)):
        out[i] = weight * a[i]


@inner
def fill(value: float, out: Array) -> None:
    for i in range(len(out)):
        out[i] = value
