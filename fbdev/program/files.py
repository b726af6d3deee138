"""Programs in files. Reading runs no code from a file, and refuses one that would be too large.

Three layouts are read, each of which minimises ½xᵀPx + qᵀx:
- .npz from `save`: `format`, `P`, `q`, and for term k `k.kind`, `k.name`, `k.A` and its values;
- .npz or .mat with G, h, A, b, lb and ub, for Gx ≤ h, Ax = b and lb ≤ x ≤ ub;
- .npz or .mat with A, l and u, for l ≤ Ax ≤ u. A constant r is left out.
In an .npz, a sparse matrix M is the four arrays `M.data`, `M.indices`, `M.indptr` and `M.shape`.
"""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fbdev import terms
from fbdev.errors import InputError
from fbdev.program.archives import read_arrays
from fbdev.program.problem import Program
from fbdev.program.reading import Sparse
from fbdev.support.atomic import replacing
from fbdev.support.doubts import warn
from fbdev.terms import Between, Term

FORMAT = "fbdev program 1"
SUFFIXES = ".npz", ".mat"
MAX_BYTES = 2**30
_OTHERS = {"P", "q", "r", "n", "m", "G", "h", "A", "b", "l", "u", "lb", "ub"}


def save(problem: Program, path: str | PathLike[str]) -> None:
    """Write the program, or a batch, to an .npz file, atomically."""
    if not isinstance(problem, Program):
        raise InputError(f"save takes a Program and then a path, but got {problem!r:.60} first.")
    if Path(path).suffix != ".npz":
        raise InputError(f"A program is saved as .npz, not as {Path(path).name}.")
    problem = problem._current()
    P = problem._hessian and problem._hessian.whole()
    named: dict[str, Any] = {"format": FORMAT, "P": P, "q": problem._linear}
    for k, part in enumerate(problem._parts):
        named |= {f"{k}.kind": type(part.term).__name__, f"{k}.name": part.term.name}
        named |= {f"{k}.{name}": v for name, v in zip(part.term.values, part.values, strict=True)}
        named[f"{k}.A"] = part.A
    arrays: dict[str, Any] = {}
    for name, value in named.items():
        if isinstance(value, Sparse):
            fields = "indptr", "indices", "data", "shape"
            arrays |= {f"{name}.{field}": v for field, v in zip(fields, value, strict=True)}
        elif value is not None:
            arrays[name] = value
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays)


def read(path: str | PathLike[str], max_bytes: int = MAX_BYTES) -> Program:
    """Open an .npz or .mat file whose contents take at most `max_bytes`."""
    path = Path(path).expanduser()
    arrays = read_arrays(path, max_bytes)
    try:
        return _own(arrays) if "format" in arrays else _foreign(arrays, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _own(arrays: dict[str, Any]) -> Program:
    if str(arrays["format"]) != FORMAT:
        raise InputError(f"Its format is {str(arrays['format'])!r:.40}, not {FORMAT!r}.")
    found: list[Term] = []
    for k in range(sum(name.endswith(".kind") for name in arrays)):
        if (kind := str(arrays.get(f"{k}.kind"))) not in terms.__all__:
            raise InputError(f"Its term {k} is of the unknown kind {kind!r:.40}.")
        build, name = getattr(terms, kind), arrays.get(f"{k}.name")
        if missing := [field for field in build.values if f"{k}.{field}" not in arrays]:
            raise InputError(f"Its term {k} has no {missing[0]}.")
        values = (arrays[f"{k}.{field}"] for field in build.values)
        found.append(build(*values, arrays.get(f"{k}.A"), None if name is None else str(name)))
    return Program(arrays.get("P"), arrays.get("q"), found)


def _foreign(arrays: dict[str, Any], path: Path) -> Program:
    if not {"P", "q"} & arrays.keys():
        raise InputError(f"It has neither P nor q, but {', '.join(arrays) or 'nothing'}.")
    if unknown := arrays.keys() - _OTHERS:
        warn([f"{path}: {', '.join(sorted(unknown))} is no part of a program, and is left out."])

    def vector(name: str) -> Any:
        value: Any = arrays.get(name)
        value = value.toarray() if hasattr(value, "toarray") else value
        if value is None or value.dtype.kind not in "fiub" or value.size not in (*value.shape, 1):
            return value
        return value.ravel()

    found: list[Term] = []
    q, h, b, lower, upper, lb, ub = map(vector, ("q", "h", "b", "l", "u", "lb", "ub"))
    ranged, A = lower is not None or upper is not None, arrays.get("A")
    if ("G" in arrays) != (h is not None) or (A is not None) != (ranged + (b is not None)):
        raise InputError(
            "G needs h, and A needs either b, or l and u. Each of those needs its matrix."
        )
    if h is not None:
        found.append(Between(None, h, arrays["G"], "inequalities"))
    if b is not None:
        found.append(Between(b, b, A, "equations"))
    if ranged:
        found += _rows_and_bounds(lower, upper, A)
    if lb is not None or ub is not None:
        found.append(Between(lb, ub, name="lb and ub"))
    return Program(arrays.get("P"), q, found)


def _rows_and_bounds(lower: Any, upper: Any, A: Any) -> list[Term]:
    """If A ends in the identity, those rows are bounds on x, which cost a solve nothing."""
    from scipy import sparse

    if A.ndim == 2 and A.dtype.kind in "fiub" and np.shape(lower) == np.shape(upper) == A.shape[:1]:
        rows, m = sparse.csr_array(A.astype(float)), A.shape[0] - A.shape[1]
        if m >= 0 and not (rows[m:] - sparse.eye_array(A.shape[1])).count_nonzero():
            bounds = Between(lower[m:], upper[m:], name="bounds")
            return [Between(lower[:m], upper[:m], rows[:m], "rows"), bounds] if m else [bounds]
    return [Between(lower, upper, A, "rows")]
