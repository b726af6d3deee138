"""A mandate as a dense quadratic program, for DAQP and PIQP."""

from collections.abc import Callable
from typing import Any, NamedTuple

import daqp
import numpy as np
import piqp

from fbdev.portfolio.generated.mandates import Terms

_SERVED = {
    *("covariance", "expected_returns", "holdings", "risk_aversion", "linear_cost", "impact_cost"),
    *("lower", "upper", "groups", "max_turnover"),
}
_EQUALITY = 5  # DAQP's flag


class QuadraticProgram(NamedTuple):
    """Minimise ½zᵀPz + cᵀz with low ≤ (z, Az) ≤ high. The first row of A is an equality."""

    P: np.ndarray
    c: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray
    weights: Callable[[np.ndarray], np.ndarray]

    def daqp(self, **options: Any) -> Callable[[], np.ndarray]:
        """A call that has nothing left to convert."""
        sense = np.zeros(len(self.low), np.intc)
        sense[len(self.c)] = _EQUALITY
        arrays = self.P, self.c, self.A, self.high.clip(max=1e30), self.low.clip(-1e30), sense
        return lambda: self.weights(daqp.solve(*arrays, **options)[0])

    def piqp(self, **options: Any) -> Callable[[], np.ndarray]:
        size = len(self.c)
        P, A, G = map(np.asfortranarray, (self.P, self.A[:1], self.A[1:]))
        rows = (G, self.low[size + 1 :], self.high[size + 1 :]) if len(G) else (None,) * 3
        arrays = P, self.c, A, self.low[size : size + 1], *rows, self.low[:size], self.high[:size]

        def call() -> np.ndarray:
            solver = piqp.DenseSolver()
            for name, value in options.items():
                setattr(solver.settings, name, value)
            solver.setup(*arrays)
            solver.solve()
            return self.weights(solver.result.x)

        return call


def is_quadratic(terms: Terms) -> bool:
    dense = isinstance(terms["covariance"], np.ndarray)
    return dense and not terms["impact_cost"] and _SERVED.issuperset(terms)


def quadratic_program(terms: Terms, scaled: bool) -> QuadraticProgram:
    """z is the weights, or the purchases and then the sales if trades cost or are capped.

    If `scaled`, the Hessian's mean diagonal is 1, which suits the solvers' absolute tolerances.
    """
    held, n = terms["holdings"], len(terms["holdings"])
    H, c = terms["risk_aversion"] * terms["covariance"], -terms["expected_returns"]
    lower, upper = np.full(n, terms.get("lower", 0.0)), np.full(n, terms.get("upper", np.inf))
    groups = terms.get("groups", ())
    A = np.array([np.ones(n), *(np.isin(np.arange(n), group.members) for group in groups)])
    low, high = np.array([(1.0, 1.0), *((group.lower, group.upper) for group in groups)]).T
    scale = 1 / H.diagonal().mean() if scaled else 1.0
    if not terms["linear_cost"] and "max_turnover" not in terms:
        bounds = np.r_[lower, low], np.r_[upper, high]
        return QuadraticProgram(scale * H, scale * c, A, *bounds, lambda z: z)

    slope = c + H @ held
    low = np.r_[(lower - held).clip(0), (held - upper).clip(0), low - A @ held]
    high = np.r_[(upper - held).clip(0), (held - lower).clip(0), high - A @ held]
    A = np.c_[A, -A]
    if "max_turnover" in terms:
        A = np.r_[A, np.ones((1, 2 * n))]
        low, high = np.r_[low, -np.inf], np.r_[high, terms["max_turnover"]]
    P, c = np.block([[H, -H], [-H, H]]), np.r_[slope, -slope] + terms["linear_cost"]
    return QuadraticProgram(scale * P, scale * c, A, low, high, lambda z: held + z[:n] - z[n:])
