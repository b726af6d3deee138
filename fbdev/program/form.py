"""The standard form that both engines solve: a quadratic, rows, and a piece for each coordinate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fbdev.program import storage
from fbdev.program.kernels.inspection import count_nonzero, tidy_pieces
from fbdev.program.kernels.pieces import (
    ABOVE,
    BELOW,
    HIGH,
    LOW,
    LOWER,
    NOTHING,
    SOFTNESS,
    UPPER,
)
from fbdev.program.layout import Layout
from fbdev.program.reading import Part, Sparse, is_weight
from fbdev.terms import Piece

_NOTHING = NOTHING[:, None]


class Form(NamedTuple):
    """The first five are `kernels.data.Data`, with a batch axis of length 1 where it is shared."""

    P: tuple[np.ndarray, ...]
    diagonal: np.ndarray
    q: np.ndarray
    A: tuple[np.ndarray, ...]
    pieces: np.ndarray
    pattern: tuple[np.ndarray, ...]
    batch: int
    kinked: bool = True  # If not, the program is one linear system.

    @property
    def n(self) -> int:
        return self.q.shape[1]

    @property
    def dim(self) -> int:
        return self.pieces.shape[2]

    def take(self, instances: np.ndarray) -> "Form":
        def some(array: np.ndarray) -> np.ndarray:
            return array if len(array) == 1 else array[instances]

        P, A = ((some(dense), *sparse) for dense, *sparse in (self.P, self.A))
        vectors = some(self.diagonal), some(self.q)
        return Form(P, *vectors, A, some(self.pieces), self.pattern, len(instances), self.kinked)

    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        """P without its diagonal, and A, each with a batch axis."""

        def expand(fields: tuple[np.ndarray, ...], rows: int) -> np.ndarray:
            if len(fields[1]):
                return storage.as_dense(Sparse(fields[1], fields[2], fields[3], (rows, self.n)))[
                    None
                ]
            return fields[0] if fields[0].size else np.zeros((1, rows, self.n))

        return expand(self.P, self.n), expand(self.A, self.dim - self.n)


def stack(forms: Sequence[Form]) -> Form:
    """Forms of one size as a dense batch."""

    def join(arrays: Any) -> np.ndarray:
        each = zip(arrays, forms, strict=True)
        return np.concatenate([np.broadcast_to(a, (f.batch, *a.shape[1:])) for a, f in each])

    P, A = (np.ascontiguousarray(join(M)) for M in zip(*map(Form.dense, forms), strict=True))
    diagonal, q, pieces = (
        np.ascontiguousarray(join([getattr(form, name) for form in forms]))
        for name in ("diagonal", "q", "pieces")
    )
    P_fields, A_fields = storage.for_kernels(P if P.any() else None), storage.for_kernels(A)
    return Form(P_fields, diagonal, q, A_fields, pieces, storage.NO_PATTERN, len(q))


def assemble(layout: Layout, q: Any, parts: Sequence[Part], batch: int) -> Form | None:
    """None if a number is invalid, or if two terms that share a piece have no value in common."""
    diagonal, n = layout.diagonal, layout.diagonal.shape[1]
    shared = all(type(v) is float or v.ndim == 1 for part in parts for v in part.values)
    pieces = np.empty((1 if shared else batch, len(NOTHING), layout.dim))
    pieces[:], linear = _NOTHING, np.empty((batch, n))
    linear[:] = q
    for part, place in zip(parts, layout.places, strict=True):
        piece = part.piece
        if piece.curvature is not None and not is_weight(piece.curvature):
            return None
        if place is not None:
            _write(piece, pieces[:, :, place])
            continue
        centre, weight = part.values
        if part.A is None:
            diagonal = diagonal + weight
        with np.errstate(invalid="ignore"):
            pull = weight * centre
            linear -= pull if part.A is None else transposed_product(part.A, pull)
    valid, kinked = tidy_pieces(pieces)
    if not valid or count_nonzero(linear.reshape(-1)) < 0:
        return None
    return Form(layout.P, diagonal, linear, layout.A, pieces, layout.pattern, batch, kinked)


def product(A: Any, x: np.ndarray) -> np.ndarray:
    """Ax for a batch of x, (B, n), and a term's A, which may be None."""
    if A is None:
        return x
    return (A.to_scipy() @ x.T).T if isinstance(A, Sparse) else (A @ x[..., None])[..., 0]


def transposed_product(A: Any, y: Any) -> np.ndarray:
    y = y + np.zeros(A.shape[-2])
    return (A.to_scipy().T @ y.T).T if isinstance(A, Sparse) else (y[..., None, :] @ A)[..., 0, :]


def _write(piece: Piece, out: np.ndarray) -> None:
    if piece.lower is not None:
        np.maximum(out[:, LOWER], piece.lower, out=out[:, LOWER])
        np.minimum(out[:, UPPER], piece.upper, out=out[:, UPPER])
        return
    out[:, LOW], out[:, HIGH], out[:, BELOW], out[:, ABOVE] = piece[:4]
    if piece.curvature is not None:
        with np.errstate(divide="ignore"):
            out[:, SOFTNESS] = np.divide(1, piece.curvature + 0.0)
