"""A user's arrays, tensors and sparse matrices, as checked copies in float64."""

import math
import sys
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fbdev.errors import InputError
from fbdev.program.kernels.inspection import count_nonzero
from fbdev.terms import Piece, Term

_ABSENT = {"lower": -math.inf, "upper": math.inf}


class Sparse(NamedTuple):
    """Compressed rows with no duplicates. SciPy's classes cost more than a small solve's pass."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        rows = matrix.tocsr()
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        starts, columns = rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32)
        return cls(starts, columns, rows.data.astype(float), rows.shape)

    def to_scipy(self) -> Any:
        from scipy.sparse import csr_array

        indices = self.columns.astype(np.int64), self.starts.astype(np.int64)
        return csr_array((self.values, *indices), self.shape)


Matrix = np.ndarray | Sparse


class Part(NamedTuple):
    """A term as it was read."""

    term: Term
    label: str
    A: Matrix | None
    nonzeros: int  # of one instance's A
    values: list[Any]  # floats, or arrays with one or two axes

    @property
    def piece(self) -> Piece:
        return self.term.piece(*self.values)


def is_tensor(value: Any) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def tensors_of(P: Any, q: Any, terms: Sequence[Term]) -> list[Any]:
    if "torch" not in sys.modules:
        return []
    given, kind = [P, q], sys.modules["torch"].Tensor
    for term in terms:
        given += vars(term).values()
    return [value for value in given if issubclass(type(value), kind)]


def read_array(value: Any, label: str) -> np.ndarray:
    if type(value) is not np.ndarray:
        if is_tensor(value):
            value = value.detach().cpu().to_dense()
            value = value if value.is_complex() else value.double()
        elif np.ma.is_masked(value):
            raise InputError(f"{label} has masked entries. Fill them in, or leave them out.")
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise InputError(f"{label} is not an array: its rows differ in length.") from error
        except RuntimeError as error:
            raise InputError(
                f"{label} is a list of tensors. Join them with torch.stack."
            ) from error
    _require_real(value.dtype, label)
    try:
        return value.astype(float, "C")
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{label} must hold real numbers: {error}.") from error


def read_matrix(value: Any, label: str) -> tuple[Matrix, int]:
    """The matrix, and about how many nonzeros one instance of it has."""
    matrix: Matrix
    if (
        type(value) is not np.ndarray
        and is_tensor(value)
        and value.ndim == 2
        and str(value.layout) != "torch.strided"
    ):
        from scipy.sparse import coo_array

        entries = value.detach().cpu().to_sparse_coo().coalesce()
        value = coo_array(
            (read_array(entries.values(), label), entries.indices().numpy()), tuple(value.shape)
        )
    if hasattr(value, "tocsr"):
        _require_real(value.dtype, label)
        matrix = Sparse.of(value if value.ndim == 2 else value.reshape(1, -1))
        nonzeros = count_nonzero(matrix.values)
    else:
        matrix = read_array(value, label)
        if not 1 <= matrix.ndim <= 3 or (matrix.ndim == 3 and not len(matrix)):
            raise InputError(f"{label} must be a matrix or a batch of them, not {matrix.shape}.")
        matrix = matrix[None] if matrix.ndim == 1 else matrix
        nonzeros = count_nonzero(matrix.reshape(-1)) // (len(matrix) if matrix.ndim == 3 else 1)
    if nonzeros < 0:
        raise InputError(f"{label} has an entry that is NaN or infinite.")
    return matrix, nonzeros


def read_vector(value: Any, label: str) -> Any:
    """A float, a vector, or a batch of vectors."""
    if type(value) is float or (type(value) is int and abs(value) < 1e300):
        return float(value)
    vector = read_array(value, label)
    if vector.ndim > 2 or (vector.ndim == 2 and not len(vector)):
        raise InputError(f"{label} must be a vector or a batch of them, not {vector.shape}.")
    return vector if vector.ndim else vector.item()


def read_term(term: Term, index: int) -> Part:
    if not isinstance(term, Term):
        raise InputError(f"terms[{index}] must be a term of fbdev.terms, not {term!r:.60}.")
    kind, name = type(term).__name__, term.name
    if not isinstance(name, str | None):
        raise InputError(f"The name of terms[{index}] ({kind}) must be a string, not {name!r:.60}.")
    label = f"terms[{index}] ({kind})" if name is None else f"{name!r} ({kind})"
    values = [_read_value(term, field, label) for field in term.values]
    return Part(term, label, *_read_rows(term, label), values)


def reread(part: Part, term: Term, changed: Collection[str]) -> Part:
    """The part of a term that differs from `part.term` only in some arguments."""
    label, old = part.label, zip(term.values, part.values, strict=True)
    values = [_read_value(term, field, label) if field in changed else v for field, v in old]
    rows = _read_rows(term, label) if "A" in changed else (part.A, part.nonzeros)
    return Part(term, label, *rows, values)


def _read_rows(term: Term, label: str) -> tuple[Matrix | None, int]:
    return (None, 0) if term.A is None else read_matrix(term.A, f"The A of {label}")


def _read_value(term: Term, field: str, label: str) -> Any:
    value = getattr(term, field)
    if value is None and field not in _ABSENT:
        raise InputError(f"The {field} of {label} must be a number or a vector, not None.")
    return _ABSENT[field] if value is None else read_vector(value, f"The {field} of {label}")


def is_weight(value: Any) -> bool:
    """Whether the weight of a parabola is finite and not negative."""
    if type(value) is float:
        return 0 <= value < math.inf
    return bool(value.min(initial=0) >= 0 and value.max(initial=0) < math.inf)


def check_values(part: Part) -> None:
    """Find the words for what is wrong with a term's numbers. It is too slow to ask every time."""
    named = dict(zip(part.term.values, map(np.asarray, part.values), strict=True))
    for field, value in named.items():
        faults = {"is NaN": np.isnan(value)}
        if field in _ABSENT:
            faults[f"is {-_ABSENT[field]:+}, which nothing meets"] = value == -_ABSENT[field]
        elif field in ("centre", "weight"):
            faults["is infinite"] = np.isinf(value)
        if field in ("weight", "delta", "below", "above"):
            faults["is negative, which is not convex"] = value < 0
        for fault, where in faults.items():
            if where.any():
                raise InputError(f"The {field} of {part.label}{_place(where)} {fault}.")
    if "lower" in named and (crossed := named["lower"] > named["upper"]).any():
        raise InputError(f"The lower of {part.label}{_place(crossed)} is above its upper.")


def _place(where: np.ndarray) -> str:
    return f", at {np.argwhere(where)[0].tolist()}," if where.ndim else ""


def _require_real(dtype: np.dtype, label: str) -> None:
    if dtype.kind not in "fiubO":
        kind = "complex" if dtype.kind == "c" else f"of the type {dtype}"
        raise InputError(f"{label} must hold real numbers, but is {kind}.")
