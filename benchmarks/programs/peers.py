"""PIQP, DAQP, OSQP and Clarabel on a standard form.

Each function converts the form, and gives a `Run`, which sets the solver up and solves. Its
arguments are how many times to tighten the default tolerance, and a limit in seconds.
"""

from collections.abc import Callable
from typing import Any

import clarabel
import daqp
import numpy as np
import osqp
import piqp
from scipy import sparse

import fbdev
from benchmarks.programs.forms import Standard, parts
from fbdev.terms import Between, Square

Run = Callable[[int, float], np.ndarray]
EQUALITY, SOFT, INFINITY = 5, 8, 1e30  # DAQP's
ITERATIONS = 10**6  # The time limit is what stops a hopeless run.


def with_piqp(form: Standard, system: str = "sparse_ldlt") -> Run:
    """PIQP has no time limit, so a limit of 0 stops it after one iteration."""
    dense, equal = system == "dense_cholesky", form.low == form.high
    P, A, G = (
        M.toarray(order="F") if dense else sparse.csc_matrix(M)
        for M in (form.P if dense else sparse.triu(form.P), form.A[equal], form.A[~equal])
    )
    arrays = P, form.c, A, form.low[equal], G, form.low[~equal], form.high[~equal], *form[5:7]
    method, order = getattr(piqp.KKTSolver, system), np.argsort(np.argsort(~equal, kind="stable"))

    def run(tighter: int, limit: float) -> np.ndarray:
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        settings = solver.settings
        settings.kkt_solver = method
        if tighter:
            settings.eps_abs = settings.eps_duality_gap_abs = 1e-8 / 10**tighter
            settings.eps_rel = settings.eps_duality_gap_rel = 1e-9 / 10**tighter
        if not limit:
            settings.max_iter = 1
        solver.setup(*arrays)
        solver.solve()
        result = solver.result
        return form.x(result.x, np.concatenate((result.y, result.z_u - result.z_l))[order])

    return run


def daqp_arrays(form: Standard) -> tuple[Any, ...]:
    """H, f, A, and the upper limits, lower limits and flags of the bounds and then the rows."""
    bounded = np.isfinite(form.lower) | np.isfinite(form.upper)
    count = np.flatnonzero(bounded).max(initial=-1) + 1
    low, high = np.r_[form.lower[:count], form.low], np.r_[form.upper[:count], form.high]
    sense = np.where(low == high, EQUALITY, 0).astype(np.intc)
    H = form.P.toarray() if form.P.count_nonzero() else None
    return H, form.c, form.A.toarray(), high.clip(max=INFINITY), low.clip(-INFINITY), sense


def with_daqp(form: Standard, **settings: Any) -> Run:
    arrays = daqp_arrays(form)
    first = len(arrays[3]) - len(form.low)

    def run(tighter: int, limit: float) -> np.ndarray:
        tight = _daqp_tolerances(tighter)
        z, _, _, info = daqp.solve(
            *arrays, time_limit=limit, iter_limit=ITERATIONS, **tight, **settings
        )
        return form.x(z, info["lam"][first:])

    return run


def with_soft_daqp(problem: fbdev.Program, **settings: Any) -> Run:
    """DAQP's own soft rows stand for the kinks, with no slack variable.

    They also have a quadratic cost, which is small, and smaller at a tighter tolerance.
    """
    P, q, terms = parts(problem)
    for t in (t for t in terms if isinstance(t.term, Square)):
        P, q = P + t.A.T @ sparse.diags_array(t.curvature) @ t.A, q - t.A.T @ (t.curvature * t.low)
    kept = [t for t in terms if not isinstance(t.term, Square)]
    kept.sort(key=lambda t: t.term.A is not None)
    low, high, below, above = (np.concatenate([t[k] for t in kept]) for k in range(2, 6))
    hard = np.concatenate([np.full(len(t.low), isinstance(t.term, Between)) for t in kept])
    A = sparse.vstack([t.A for t in kept]).toarray()[len(q) * (kept[0].term.A is None) :]
    sense = np.where(hard, np.where(low == high, EQUALITY, 0), SOFT).astype(np.intc)
    arrays = P.toarray(), q, A, high.clip(max=INFINITY), low.clip(-INFINITY), sense
    below, above = np.where(hard, 0, below), np.where(hard, 0, above)

    def run(tighter: int, limit: float) -> np.ndarray:
        model, rho = daqp.Model(), np.full(len(low), 1e4 * 10**tighter)
        model.settings = {"time_limit": limit, "iter_limit": ITERATIONS, **settings}
        if model.setup(*arrays)[0] < 0:
            return np.full(len(q), np.nan)
        model.soft_weights(rho_l=rho, rho_u=rho, w_l=below, w_u=above)
        return model.solve()[0]

    return run


def osqp_arrays(form: Standard) -> tuple[Any, ...]:
    """P, q, A, l and u. The bounds are the last rows."""
    at = np.isfinite(form.lower) | np.isfinite(form.upper)
    A = sparse.vstack([form.A, sparse.eye_array(len(at), format="csr")[at]])
    limits = np.r_[form.low, form.lower[at]], np.r_[form.high, form.upper[at]]
    return _csc(sparse.triu(form.P)), form.c, _csc(A), *limits


def with_osqp(form: Standard, polishing: bool) -> Run:
    arrays = osqp_arrays(form)
    settings = {"verbose": False, "polishing": polishing, "max_iter": ITERATIONS}

    def run(tighter: int, limit: float) -> np.ndarray:
        solver, eps = osqp.OSQP(algebra="builtin"), 1e-3 / 10**tighter
        solver.setup(*arrays, eps_abs=eps, eps_rel=eps, time_limit=limit, **settings)
        result = solver.solve(raise_error=False)
        return form.x(result.x, result.y[: len(form.low)])

    return run


def with_clarabel(form: Standard, method: str) -> Run:
    """Without iterative refinement at first, which is faster."""
    P, c, A, low, high = osqp_arrays(form)
    equal, eye = low == high, sparse.eye_array(len(low), format="csr")
    under, over = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    signs = sparse.vstack([eye[equal], eye[under], -eye[over]], format="csr")
    A, b, back = _csc(signs @ A), np.r_[high[equal], high[under], -low[over]], signs.T.tocsr()
    back, count = back[: len(form.low)], int(equal.sum())
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(b) - count)]

    def run(tighter: int, limit: float) -> np.ndarray:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.time_limit = False, 1, limit
        settings.direct_solve_method, settings.iterative_refinement_enable = method, tighter > 0
        if tighter > 1:
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-7 / 10**tighter
        result = clarabel.DefaultSolver(P, c, A, b, cones, settings).solve()
        return form.x(np.array(result.x), back @ np.array(result.z))

    return run


def _daqp_tolerances(tighter: int) -> dict[str, float]:
    return dict.fromkeys(("primal_tol", "eta_prox"), 1e-6 / 10**tighter) if tighter else {}


def _csc(matrix: Any) -> sparse.csc_matrix:
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
