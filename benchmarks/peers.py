"""The other solvers: conic ones through CVXPY, and FISTA in plain NumPy."""

import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

import fbdev
from benchmarks.workloads import Arrays

CONIC = ("CLARABEL", "SCS", "MOREAU")


def conic(p: Arrays, solver: str) -> tuple[np.ndarray, float]:
    """The weights, and the set-up and solve time that the solver reports, at its defaults."""
    n = len(p.returns)
    x, impact = cp.Variable(n), cp.Variable(n)
    limits = [cp.sum(x) == 1, x >= 0, cp.PowCone3D(impact, np.ones(n), x - p.holdings, 2 / 3)]
    if isinstance(model := p.covariance, fbdev.FactorModel):
        exposures = cp.Variable(model.loadings.shape[1])
        limits.append(exposures == model.loadings.T @ x)
        own = p.risk_aversion * model.specific_variance + p.ridge
        risk = p.risk_aversion * cp.sum_squares(exposures) + own @ cp.square(x)
    else:
        risk = cp.quad_form(x, cp.psd_wrap(p.risk_aversion * model + p.ridge * np.eye(n)))
    costs = p.linear_cost * cp.norm1(x - p.holdings) + p.impact_cost * cp.sum(impact)
    problem = cp.Problem(cp.Minimize(risk / 2 - p.returns @ x + costs), limits)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver)
    return x.value, problem.solver_stats.solve_time + (problem.solver_stats.setup_time or 0)


def fista(p: Arrays, tol: float) -> np.ndarray:
    """Accelerated proximal gradient with restarts, until a step moves x by less than `tol`."""
    hessian = _hessian(p)
    top = np.ones(len(p.returns))
    for _ in range(10):
        top = hessian(top / np.linalg.norm(top))
    step = 1 / (1.02 * np.linalg.norm(top))
    x = y = p.holdings
    t = 1.0
    for _ in range(100_000):
        new = _joint_prox(p, y - step * (hessian(y) - p.returns), step)
        if np.linalg.norm(new - y) < tol:
            return new
        t = 1.0 if (y - new) @ (new - x) > 0 else t
        later = (1 + np.sqrt(1 + 4 * t * t)) / 2
        x, y, t = new, new + (t - 1) / later * (new - x), later
    raise RuntimeError("FISTA did not converge.")


def _hessian(p: Arrays) -> Callable[[np.ndarray], np.ndarray]:
    if isinstance(model := p.covariance, fbdev.FactorModel):
        F, own = model.loadings, model.specific_variance
        return lambda x: p.risk_aversion * (F @ (x @ F) + own * x) + p.ridge * x
    return lambda x: p.risk_aversion * (model @ x) + p.ridge * x


def _joint_prox(p: Arrays, point: np.ndarray, step: float) -> np.ndarray:
    """The prox of both costs on the simplex, by a root search on the budget's multiplier."""
    kink, h = step * p.linear_cost, 0.75 * step * p.impact_cost

    def weights(shift: float) -> np.ndarray:
        w = point - shift - p.holdings
        size = np.maximum(np.abs(w) - kink, 0)
        return np.maximum(p.holdings + np.sign(w) * (size / (h + np.sqrt(h * h + size))) ** 2, 0)

    moves = point - p.holdings  # Beyond these shifts, every asset is bought or every one is sold.
    low, high = moves.min() - kink - 1e-6, moves.max() + kink + 1e-6
    return weights(brentq(lambda shift: weights(shift).sum() - 1, low, high, xtol=1e-18))
