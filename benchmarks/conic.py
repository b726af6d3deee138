"""A mandate as a cone program: CVXPY builds the matrices, and the solvers are called directly."""

from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import scs

import fbdev
from fbdev.portfolio.generated.mandates import Terms


class ConeProgram(NamedTuple):
    """Minimise ½zᵀPz + cᵀz with b − Az in the cones. The weights are z[weights] / unit."""

    P: sp.csc_array  # the upper triangle
    c: np.ndarray
    A: sp.csc_array
    b: np.ndarray
    cones: Any
    weights: slice
    unit: float

    def clarabel(self, **options: Any) -> np.ndarray:
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, **options}.items():
            setattr(settings, name, value)
        cones = [
            clarabel.ZeroConeT(self.cones.zero),
            clarabel.NonnegativeConeT(self.cones.nonneg),
            *map(clarabel.SecondOrderConeT, self.cones.soc),
            *map(clarabel.PowerConeT, self.cones.p3d),
        ]
        solver = clarabel.DefaultSolver(self.P, self.c, self.A, self.b, cones, settings)
        return np.array(solver.solve().x[self.weights]) / self.unit

    def scs(self, **options: Any) -> np.ndarray:
        data, dims = {"P": self.P, "c": self.c, "A": self.A, "b": self.b}, self.cones
        cones = {"z": dims.zero, "l": dims.nonneg, "q": dims.soc, "p": dims.p3d}
        return scs.solve(data, cones, verbose=False, **options)["x"][self.weights] / self.unit


def cone_program(terms: Terms, power_cones: bool, scaled: bool) -> ConeProgram:
    """The impact cost takes a power cone for each asset, or else two second-order cones.

    If `scaled`, a typical weight and the objective's slope are near 1, which suits the solvers'
    absolute tolerances.
    """
    n = len(terms["holdings"])
    z = cp.Variable(n)
    goal, limits = _model(terms, z, n if scaled else 1, power_cones)
    problem = cp.Problem(cp.Minimize(goal * (1e3 if scaled else 1)), limits)
    data = problem.get_problem_data("CLARABEL")[0]
    first, size = data["param_prob"].var_id_to_col[z.id], len(data["c"])
    P = sp.csc_array(sp.triu(data.get("P", sp.csc_array((size, size)))))
    A = sp.csc_array(data["A"])
    return ConeProgram(
        P, data["c"], A, data["b"], data["dims"], slice(first, first + n), n if scaled else 1
    )


def _model(terms: Terms, z: cp.Variable, unit: float, power_cones: bool) -> tuple[Any, list[Any]]:
    """`unit` times the objective, and the limits, in z = unit·x. A zero term adds no variable."""
    trade = z - unit * terms["holdings"]
    active = z - unit * terms["benchmark"] if "benchmark" in terms else z
    goal, limits = -terms["expected_returns"] @ z, _linear_limits(terms, z, unit)

    if isinstance(risk := terms["covariance"], fbdev.FactorModel):
        factors = cp.Variable(risk.loadings.shape[1])
        limits.append(factors == risk.loadings.T @ active)
        variance = cp.sum_squares(factors) + risk.specific_variance @ cp.square(active)
    else:  # Expanded, since CVXPY would give z − b variables of its own.
        shift = 2 * unit * risk @ terms.get("benchmark", np.zeros(z.size))
        variance = cp.quad_form(z, cp.psd_wrap(risk)) - shift @ z
    if terms["risk_aversion"]:
        goal += terms["risk_aversion"] / (2 * unit) * variance
    if "max_risk" in terms:
        root = np.linalg.cholesky(risk).T / terms["max_risk"]
        limits.append(cp.SOC(cp.Constant(unit), root @ active))

    if terms["linear_cost"] or terms["impact_cost"] or "max_turnover" in terms:
        size = cp.Variable(z.size)  # |trade|, which the costs and the cap share
        limits += [size >= trade, size >= -trade]
        buy, sell = terms["linear_cost"], terms.get("sell_cost", terms["linear_cost"])
        goal += (buy + sell) / 2 * cp.sum(size) + (buy - sell) / 2 * cp.sum(trade)
        if "max_turnover" in terms:
            limits.append(cp.sum(size) <= unit * terms["max_turnover"])
        if terms["impact_cost"]:
            impact = cp.Variable(z.size) if power_cones else cp.power(size, 1.5)
            if power_cones:
                limits.append(cp.PowCone3D(impact, np.ones(z.size), trade, 2 / 3))
            goal += terms["impact_cost"] / np.sqrt(unit) * cp.sum(impact)
    if "borrow_cost" in terms or "max_leverage" in terms:
        short = cp.Variable(z.size)
        limits += [short >= 0, short >= -z]
        goal += terms.get("borrow_cost", 0) * cp.sum(short)
        if "max_leverage" in terms:
            limits.append(cp.sum(z) + 2 * cp.sum(short) <= unit * terms["max_leverage"])
    return goal, limits


def _linear_limits(terms: Terms, z: cp.Variable, unit: float) -> list[Any]:
    held, reach = terms["holdings"], terms.get("max_trade", np.inf)
    ranges = [
        (
            z,
            np.maximum(terms.get("lower", 0), held - reach),
            np.minimum(terms.get("upper", np.inf), held + reach),
        ),
        (cp.sum(z), *np.broadcast_to(terms.get("budget", 1.0), 2)),
        *((cp.sum(z[g.members]), g.lower, g.upper) for g in terms.get("groups", ())),
        *((e.loadings @ z, e.lower, e.upper) for e in terms.get("exposures", ())),
    ]
    limits = []
    for value, low, high in ranges:
        if np.array_equal(low, high):
            limits.append(value == unit * low)
        else:
            limits.append(value >= unit * low)
            if np.isfinite(high).all():
                limits.append(value <= unit * high)
    return limits
