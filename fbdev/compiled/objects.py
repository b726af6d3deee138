"""Python's objects, read from within a kernel: each takes nanoseconds, where NumPy takes hundreds.

An object is known by its `id`. The kernel must hold the interpreter's lock, as a `locked` one
does, and its caller a reference to the object. All access is through CPython's stable ABI.
"""

import ctypes
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from fbdev.compiled.blas import intrinsic
from fbdev.compiled.jit import inner

_EQUAL, _STRIDED, _C_ORDER = 2, 0x18, ord("C")  # Py_EQ, PyBUF_STRIDES
_BUFFER_WORDS = 11  # the fields of a Py_buffer


def constant(name: str, value: object) -> Any:
    """A function for kernels that gives the `id` of `value`, also in a later process's cache."""
    symbol = f"fbdev_object_{name}"
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))  # Kernels outlive a reload of its module.
    llvmlite.binding.add_symbol(symbol, id(value))

    def address(context: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = context.get_c_value(builder, ir.IntType(8), symbol)
            return builder.ptrtoint(pointer, context.get_value_type(types.intp))

        return types.intp(), generate

    return intrinsic(address)


def _function(name: str, result: Any, *arguments: Any) -> Any:
    address = ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value
    llvmlite.binding.add_symbol(f"fbdev_{name}", address)
    return types.ExternalFunction(f"fbdev_{name}", result(*arguments))


_ID, _SIZE, _INT = types.intp, types.intp, types.intc
length = _function("PyObject_Size", _SIZE, _ID)
item = _function("PyTuple_GetItem", _ID, _ID, _SIZE)
lookup = _function("PyDict_GetItem", _ID, _ID, _ID)  # 0 if there is none
release = _function("Py_DecRef", types.void, _ID)
_type = _function("PyObject_Type", _ID, _ID)
_attribute = _function("PyObject_GetAttr", _ID, _ID, _ID)
_compare = _function("PyObject_RichCompareBool", _INT, _ID, _ID, _INT)
_as_float = _function("PyFloat_AsDouble", types.float64, _ID)
_is_index = _function("PyIndex_Check", _INT, _ID)
_as_size = _function("PyNumber_AsSsize_t", _SIZE, _ID, _ID)
_as_tuple = _function("PySequence_Tuple", _ID, _ID)
_get_buffer = _function("PyObject_GetBuffer", _INT, _ID, _ID, _INT)
_copy_buffer = _function("PyBuffer_ToContiguous", _INT, _ID, _ID, _SIZE, types.char)
_release_buffer = _function("PyBuffer_Release", types.void, _ID)
_error = _function("PyErr_Occurred", _ID)
_clear_error = _function("PyErr_Clear", types.void)

NONE, TUPLE = constant("none", None), constant("tuple", tuple)
_LIST, _RANGE = constant("list", list), constant("range", range)
_FLOAT, _FLOAT64 = constant("float", float), constant("float64", np.float64)
_INTEGER, _BOOL, _BOOL8 = constant("int", int), constant("bool", bool), constant("bool8", np.bool_)
_ARRAY, _DOUBLES = constant("array", np.ndarray), constant("doubles", np.dtype(float))
_DTYPE, _NDIM = constant("dtype", "dtype"), constant("ndim", "ndim")


@inner
def type_of(value: int) -> int:
    kind = _type(value)
    release(kind)
    return kind


@inner
def field(owner: int, name: int) -> int:
    """An attribute that stays alive, as one that `owner` stores or a small int does; or 0."""
    value = _attribute(owner, name)
    release(value)
    return 0 if _failed() else value


@inner
def number(value: int, none: float) -> float:
    """A float or an int, or `none` for None. All else gives NaN."""
    if not value or value == NONE():
        return none if value else np.nan
    kind = type_of(value)
    if kind != _FLOAT() and kind != _FLOAT64() and kind != _INTEGER():
        return np.nan
    result = _as_float(value)
    return np.nan if _failed() else result


@inner
def position(value: int) -> int:
    """An integer, clipped to the machine's range. All else gives −1."""
    kind = type_of(value)
    if kind == _BOOL() or kind == _BOOL8() or kind == _ARRAY() or not _is_index(value):
        return -1
    result = _as_size(value, 0)
    return -1 if _failed() else result


@inner
def new_tuple(value: int) -> int:
    """The items of a list, tuple, range or array, which the caller must `release`; or 0."""
    kind = type_of(value) if value else 0
    listed = kind == _LIST() or kind == TUPLE() or kind == _RANGE() or kind == _ARRAY()
    items = _as_tuple(value) if listed else 0
    return 0 if _failed() else items


@inner
def read_vector(value: int, out: NDArray) -> bool:
    """Copy a float64 array of the shape of `out`. Say whether it was one."""
    if not value or type_of(value) != _ARRAY() or position(field(value, _NDIM())) != 1:
        return False
    buffer, doubles = _new_buffer(), _compare(field(value, _DTYPE()), _DOUBLES(), _EQUAL) == 1
    opened = doubles and _get_buffer(value, buffer, _STRIDED) == 0
    if _failed() or not opened:
        return False
    _copy_buffer(out.ctypes.data, buffer, out.nbytes, _C_ORDER)  # This refuses another length.
    copied = not _failed()
    _release_buffer(buffer)
    return copied


@intrinsic
def _new_buffer(context: Any) -> Any:
    """Room for a Py_buffer, on the caller's stack."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_value_type(types.intp)
        return builder.ptrtoint(cgutils.alloca_once(builder, word, _BUFFER_WORDS), word)

    return types.intp(), generate


@inner
def _failed() -> bool:
    """Whether Python has raised an error, which is dropped."""
    if _error():
        _clear_error()
        return True
    return False
