"""The efficient frontier: the best return after costs at each level of risk.

It is concave in the variance. So with the slope of the chord between two of its points as the risk
aversion, the answer lies between them, about halfway in risk. From the two ends, each round splits
the longest chords in one batch, and starts each solve between its neighbours.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fbdev.errors import InputError
from fbdev.method.request import Request
from fbdev.method.solution import Status
from fbdev.portfolio.lifted.kernels.start import WEIGHTS
from fbdev.portfolio.lifted.riskcap import LINEAR_ROWS
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import Outcome
from fbdev.portfolio.model.kernels.data import RISK_PRICE, VARIANCE
from fbdev.portfolio.problem import Portfolio
from fbdev.portfolio.tradeoff.aversions import (
    bare,
    net_return,
    request_of,
    require_portfolio,
    solve_at,
    typical,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Typical risk aversions for the safest end. The first gives the least risk to about twelve digits,
# but beside a singular covariance it can be too stiff to solve.
SAFEST = 1e6, 1e4, 1e2
TRIES = 4  # solves for each point. Inexact answers could otherwise displace each other forever.
FLAT = 1e-9  # of the largest risk or return: a smaller difference between two points is rounding


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """Portfolios from the least risk to the greatest return. Printing it gives the `table`.

    Attributes:
        x: The weights, with a row for each point.
        converged: Whether each point's solve did.
        holdings: The `risk` and the `return` of the weights that are held.
        risk_name: "Volatility", or with a benchmark "Tracking error".
        period: What the figures cover, such as "a year"; empty for the problem's own horizon.
    """

    x: np.ndarray
    converged: np.ndarray
    holdings: Mapping[str, float]
    columns: Mapping[str, np.ndarray]
    assets: Any
    risk_name: str
    period: str = ""

    def __repr__(self) -> str:
        percent = dict.fromkeys(("risk", "return", "cost", "turnover"), "{:z.3%}".format)
        table = self.table.to_string(
            index_names=False, formatters=percent, float_format="{:.4g}".format
        )
        held = "The holdings have a risk of {risk:.3%} and a return of {return:z.3%}"
        return f"{table}\n{held.format_map(self.holdings)} {self.period}".rstrip() + "."

    @cached_property
    def table(self) -> "pd.DataFrame":
        """`risk`, `return` after costs, `cost`, `turnover`, `risk_aversion` and `converged`."""
        import pandas as pd

        return pd.DataFrame({**self.columns, "converged": self.converged}).rename_axis("point")

    @cached_property
    def weights(self) -> "pd.DataFrame":
        """`x`, with the assets' labels."""
        import pandas as pd

        return pd.DataFrame(self.x, columns=self.assets).rename_axis("point")

    def summary(self) -> dict[str, Any]:
        """The holdings' figures, and those of each point with its weights, in plain types."""
        both = zip(self.table.to_dict("records"), self.weights.to_dict("records"), strict=True)
        points = [figures | {"weights": weights} for figures, weights in both]
        return {"holdings": dict(self.holdings), "points": points}

    def plot(self, path: Any = None) -> "Figure":
        """Draw it, with the holdings marked, and save the picture if a path is given."""
        from fbdev.portfolio.tradeoff import plot  # Matplotlib takes half a second to import.

        return plot.of_frontier(self.table, self.holdings, self.risk_name, self.period, path)


class _Points(NamedTuple):
    aversion: np.ndarray
    risk: np.ndarray
    gain: np.ndarray
    x: np.ndarray
    prices: np.ndarray
    converged: np.ndarray

    @classmethod
    def of(cls, one: Portfolio, aversions: Any, outcome: Outcome, tol: float) -> "_Points":
        x, prices = outcome.weights, outcome.prices
        figures = aversions + prices[:, RISK_PRICE], one.risk(x), net_return(one, x)
        return cls(*figures, x, prices, outcome.is_solved(tol))

    def efficient(self, *others: "_Points") -> "_Points":
        """All the points, by risk, without those that add risk for no return."""
        joined = _Points(*map(np.concatenate, zip(self, *others, strict=True)))
        order = np.argsort(joined.risk, kind="stable")
        risk, gain = joined.risk[order], joined.gain[order]
        better = gain[1:] - np.maximum.accumulate(gain)[:-1] > FLAT * np.abs(gain).max()
        kept = order[np.r_[True, better] & np.r_[~better | (np.diff(risk) > FLAT * risk[-1]), True]]
        return _Points(*(field[kept] for field in joined))


def frontier(
    problem: Portfolio, points: int = 50, tol: float = 1e-8, max_iterations: int = 10_000
) -> Frontier:
    """The best return after costs at each level of risk, within all of the problem's limits.

    Risk is that of `Portfolio.risk`. The costs are those of trading, borrowing and breaching soft
    limits. `risk_aversion`, `ridge` and `cvar_aversion` play no part. If the return has no limit,
    the frontier ends at the risk of the riskiest asset, or at twice the least risk if that is more.
    There are fewer points only if the frontier has no more.
    """
    require_portfolio(problem, "frontier")
    if not (isinstance(points, Integral) and points >= 2):
        raise InputError(f"points must be a whole number from 2 up, not {points!r}.")
    if len(problem.data.assets) > 1:
        raise InputError(f"A frontier is that of one portfolio, not of {problem}.")
    for fault in problem.faults.values():
        raise InputError(fault.cause)
    one, request = bare(problem, 0), request_of(tol, max_iterations)
    found = _ends(one, request)
    one.data.terms[:, terms.MAX_RISK], one.max_risk = math.inf, None  # No point between breaks it.
    barren: set[float] = set()  # the slopes of chords that have been split, or cannot be
    while len(chords := _longest(found, points - len(found.x), barren)):
        aversions = _slopes(found)[chords]
        outcome = solve_at(one, aversions, request, _between(found, chords, aversions))
        found = found.efficient(_Points.of(one, aversions, outcome, tol))
        barren.update(aversions.tolist())
        if len(barren) > TRIES * points:
            break

    held = one.data.assets[0, terms.HOLDINGS]
    columns = {
        "risk": found.risk,
        "return": found.gain,
        "cost": one.cost(found.x) + one.penalty(found.x),
        "turnover": one.turnover(found.x),
        "risk_aversion": found.aversion,
    }
    holdings = {"risk": float(one.risk(held)), "return": float(net_return(one, held))}
    name = "Volatility" if problem.benchmark is None else "Tracking error"
    return Frontier(found.x, found.converged, holdings, columns, problem.assets, name)


def _ends(one: Portfolio, request: Request) -> _Points:
    for factor in SAFEST:
        aversions = np.array([factor * _steepest(one), 0.0])
        outcome = solve_at(one, aversions, request, None)
        if outcome.findings or outcome.is_solved(request.tol)[0]:
            break
    unbounded = [end for end, fault in outcome.findings.items() if fault.status == Status.UNBOUNDED]
    has_cap = one.data.terms[0, terms.MAX_RISK] < math.inf
    for end, fault in outcome.findings.items():
        # A profit without end under a cap, or at the safest end, is a riskless one.
        if fault.is_refusal or (end in unbounded and (has_cap or end == 0)):
            raise fault.error(fault.cause)
    if unbounded:
        data, capped = one.data, one.taken([0])
        riskiest = (data.profile[0, VARIANCE] + data.assets[0, terms.SPECIFIC]).max() ** 0.5
        capped.max_risk = max(riskiest, 2 * one.risk(outcome.weights[0]))
        capped.data.terms[:, terms.MAX_RISK] = capped.max_risk
        return _ends(capped, request)
    return _Points.of(one, aversions, outcome, request.tol).efficient()


def _steepest(one: Portfolio) -> float:
    """A typical risk aversion, which counts the costs and the penalties as well as the returns."""
    data, slope = one.data, np.abs(one.data.assets[0, LINEAR_ROWS]).sum(0).mean()
    if one.extras:
        penalties = one.extras.penalties[0]
        slope += np.where(penalties < np.inf, penalties, 0) @ np.abs(data.rows[0]).mean(1)
    variance = (data.profile[0, VARIANCE] + data.assets[0, terms.SPECIFIC]).mean()
    return max(typical(one), slope / (variance or 1.0))


def _slopes(found: _Points) -> np.ndarray:
    return 2 * np.diff(found.gain) / np.diff(found.risk**2)


def _between(found: _Points, chords: np.ndarray, aversions: np.ndarray) -> Start:
    """The weights halfway along each chord. The prices grow in step with the risk aversion."""
    safer, riskier = found.aversion[chords], found.aversion[chords + 1]
    share = ((aversions - riskier) / np.maximum(safer - riskier, 1e-300)).clip(0, 1)[:, None]
    prices = share * found.prices[chords] + (1 - share) * found.prices[chords + 1]
    return Start((found.x[chords] + found.x[chords + 1]) / 2, prices, WEIGHTS)


def _longest(found: _Points, most: int, barren: set[float]) -> np.ndarray:
    """The chords to split next, as they look in a plot. Their halves would be shorter than all."""
    if most <= 0 or len(found.x) < 2:
        return np.zeros(0, int)
    lengths = np.hypot(*(np.diff(each) / np.ptp(each) for each in (found.risk, found.gain)))
    lengths[[slope in barren for slope in _slopes(found).tolist()]] = 0
    chosen = np.argsort(-lengths)[:most]
    return chosen[lengths[chosen] > lengths.max() / 2]
