"""A program as the quadratic programs that other solvers take, in each sensible form."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import fbdev
from fbdev.terms import Between, Huber, Square, Term

Matrix = Any


class Standard(NamedTuple):
    """Minimise ½zᵀPz + cᵀz with lower ≤ z ≤ upper and low ≤ Az ≤ high.

    `x` gives the program's answer from z and the rows' multipliers.
    """

    P: Matrix
    c: np.ndarray
    A: Matrix
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x: Callable[[np.ndarray, np.ndarray], np.ndarray]


class Rows(NamedTuple):
    """A term: 0 where low ≤ Ax ≤ high, with these slopes outside. A limit's slopes are infinite."""

    term: Term
    A: Matrix
    low: np.ndarray
    high: np.ndarray
    below: np.ndarray
    above: np.ndarray
    curvature: np.ndarray


def forms(problem: fbdev.Program) -> dict[str, Callable[[], Standard]]:
    """By name. A choice that makes no difference to this program is left out."""
    _, _, terms = parts(problem)
    fits = any(isinstance(t.term, Square) and t.term.A is not None for t in terms)
    kinks = [t for t in terms if not isinstance(t.term, Square | Between)]
    styles = ["split"] if kinks else ["plain"]
    if any((t.low == t.high).all() and not isinstance(t.term, Huber) for t in kinks):
        styles += ["hinge", "epigraph"]
    found: dict[str, Callable[[], Standard]] = {}
    if kinks:
        found["dual"] = lambda: dual(problem, gram=False)
        if problem.P is None and any(_is_ridge(t) for t in terms):
            found["dual, Gram"] = lambda: dual(problem, gram=True)
    for style in styles:
        found[style] = lambda style=style: primal(problem, style, gram=False)
        if fits:
            found[f"{style}, Gram"] = lambda style=style: primal(problem, style, gram=True)
    return found


def parts(problem: fbdev.Program) -> tuple[Matrix, np.ndarray, list[Rows]]:
    """P, q and the terms, with every matrix sparse and every value a vector."""
    widths = [np.shape(t.A)[-1] for t in problem.terms if t.A is not None]
    n = widths[0] if widths else len(problem.q)
    terms = []
    for term in problem.terms:
        A = term.A if sparse.issparse(term.A) or term.A is None else np.atleast_2d(term.A)
        A = sparse.csr_array(sparse.eye_array(n) if A is None else A)
        p = term.piece(*(getattr(term, name) for name in term.values))
        values = (p.lower, p.upper, None, None, None) if isinstance(term, Between) else p[:5]
        absent = -np.inf, *[np.inf] * 4
        filled = (a if v is None else v for v, a in zip(values, absent, strict=True))
        terms.append(Rows(term, A, *(np.full(A.shape[0], v, float) for v in filled)))
    P = sparse.csr_array((n, n) if problem.P is None else problem.P)
    return P, np.zeros(n) if problem.q is None else problem.q, terms


def primal(problem: fbdev.Program, style: str = "split", gram: bool = False) -> Standard:
    """A square of Ax joins P if `gram`, and else has residual variables. `style` is for a kink:

    split: s = centre + p − n. If s is x itself, and has no bounds, p and n replace it.
    hinge: a linear cost, and one slack variable for the other side.
    epigraph: a variable that lies above both lines.
    """
    P, q, terms = parts(problem)
    n = len(q)
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    rows, slacks, replaced = [], [], None
    bounded = any(isinstance(t.term, Between) and t.term.A is None for t in terms)
    for t in terms:
        m, sharp = len(t.low), np.isinf(t.curvature).all()
        eye, zero, inf = sparse.eye_array(m, format="csc"), np.zeros(m), np.full(m, np.inf)
        kink = sharp and not isinstance(t.term, Between) and (t.low == t.high).all()
        # A slack is its columns, curvature, cost and lower bound.
        own: list[tuple[Matrix, np.ndarray, np.ndarray, np.ndarray]] = []
        A, low, high = t.A, t.low, t.high
        if isinstance(t.term, Between) and t.term.A is None:
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
            continue
        if isinstance(t.term, Square) and (gram or t.term.A is None):
            P, q = P + _gram(A, t.curvature), q - A.T @ (t.curvature * low)
            continue
        if kink and style == "split" and t.term.A is None and not bounded and replaced is None:
            replaced = t
            continue
        if kink and style == "hinge":
            q, high, own = q + A.T @ t.above, inf, [(eye, zero, t.below + t.above, zero)]
        elif kink and style == "epigraph":
            A = sparse.vstack([A, -A])
            low, high = np.r_[low, -high], np.r_[inf, inf]
            lines = sparse.vstack([sparse.diags_array(1 / v) for v in (t.below, t.above)])
            own = [(lines, zero, zero + 1, -inf)]
        else:
            own = [] if sharp else [(eye, t.curvature, zero, -inf)]
            for sign, limit, slope in ((1, low, t.below), (-1, high, t.above)):
                if (at := np.flatnonzero(np.isfinite(limit) & np.isfinite(slope))).size:
                    own.append((sign * eye[:, at], zero[at], slope[at], zero[at]))
        rows.append((A, low, high))
        slacks.append(own)

    A = sparse.vstack([sparse.csr_array((0, n)), *(each[0] for each in rows)])
    low, high = (np.concatenate([[], *(each[k] for each in rows)]) for k in (1, 2))
    basis, origin = sparse.eye_array(n, format="csr"), np.zeros(n)
    if replaced:
        basis, origin = sparse.hstack([basis, -basis], format="csr"), replaced.low
        q = basis.T @ (q + P @ origin) + np.r_[replaced.above, replaced.below]
        P, low, high, A = basis.T @ P @ basis, low - A @ origin, high - A @ origin, A @ basis
        lower, upper = np.zeros(2 * n), np.full(2 * n, np.inf)
    blocks = [
        sparse.hstack([sparse.csr_array((len(each[1]), 0)), *(slack[0] for slack in own)])
        for each, own in zip(rows, slacks, strict=True)
    ]
    A = sparse.hstack([A, sparse.block_diag(blocks)]) if blocks else A
    curvature, cost, floor = (
        np.concatenate([[], *(slack[k] for own in slacks for slack in own)]) for k in (1, 2, 3)
    )
    width = basis.shape[1]
    return Standard(
        *(sparse.block_diag([P, sparse.diags_array(curvature)], "csr"), np.r_[q, cost]),
        *(A.tocsr(), low, high, np.r_[lower, floor], np.r_[upper, np.full(len(floor), np.inf)]),
        (lambda z, _: origin + z[:n] - z[n:width]) if replaced else (lambda z, _: z[:n]),
    )


def dual(problem: fbdev.Program, gram: bool) -> Standard:
    """Fenchel's dual: a variable y for each row, between its slopes, with Px + q + Aᵀy = 0.

    Without a P, x is the multiplier of that equation. If `gram`, P is diagonal and x is eliminated.
    """
    P, q, terms = parts(problem)
    for t in filter(_is_ridge, terms):
        P, q = P + sparse.diags_array(t.curvature), q - t.curvature * t.low
    n, low, high, columns = len(q), -q, -q, []
    for t in (t for t in terms if not _is_ridge(t)):
        least = np.where(np.isfinite(t.low), -t.below, 0)
        most = np.where(np.isfinite(t.high), t.above, 0)
        kink = np.where(np.isfinite(t.low), t.low, np.where(np.isfinite(t.high), t.high, 0))
        wide = np.isfinite(t.high - t.low) & (t.low < t.high)  # Each side has its own variable.
        if t.term.A is None and not (P.nnz or wide.any() or kink.any() or (1 / t.curvature).any()):
            low, high = low - most, high - least  # These cost nothing, so they widen the equation.
            continue
        columns.append((t.A, 1 / t.curvature, kink, least, np.where(wide, 0, most)))
        columns.append(tuple(v[wide] for v in (t.A, 1 / t.curvature, t.high, 0 * kink, most)))
    A = sparse.vstack([each[0] for each in columns], format="csr").T
    curvature, c, lower, upper = (np.concatenate([e[k] for e in columns]) for k in range(1, 5))
    H = sparse.diags_array(curvature, format="csr")
    if gram:
        inverse, none = 1 / P.diagonal(), sparse.csr_array((0, len(c)))
        H, c = H + _gram(A, inverse), c + A.T @ (inverse * q)
        return Standard(H, c, none, q[:0], q[:0], lower, upper, lambda y, _: -inverse * (q + A @ y))
    if not P.nnz:
        return Standard(H, c, A.tocsr(), low, high, lower, upper, lambda _, prices: -prices)
    free = np.full(n, np.inf)
    return Standard(
        *(sparse.block_diag([P, H], "csr"), np.r_[np.zeros(n), c], sparse.hstack([P, A], "csr")),
        *(low, high, np.r_[-free, lower], np.r_[free, upper], lambda z, _: z[:n]),
    )


def _is_ridge(t: Rows) -> bool:
    return isinstance(t.term, Square) and t.term.A is None


def _gram(A: Matrix, weight: np.ndarray) -> Matrix:
    A = A.toarray() if A.nnz > 0.2 * np.prod(A.shape) else A
    return sparse.csr_array(A.T @ (sparse.diags_array(weight) @ A))
