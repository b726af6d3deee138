"""One portfolio as a `Program`, from arrays, or from tensors for their gradients.

The variables are the trades t = x − x₀, so that no trade is exactly 0, and then these:

    threshold   ζ in CVaR = min over ζ of ζ + Σ(loss − ζ)₊/tail, where `tail` counts the worst.
                It is measured from the holdings' own ζ, which takes far fewer passes than from 0
    excess      a bound on each (loss − ζ)₊, if CVaR is capped. As a cost it needs only hinges
    sales       a bound on each (−t)₊, if turnover is capped: Σ|t| = Σt + 2·Σsales
    shorts      a bound on each (−x)₊, if leverage is capped

The impact cost c·|t|^1.5 is not piecewise quadratic. In its place stands the function that has the
same slope and curvature at a trade of size τ, which is 0.75·c·(√τ·|t| + t²/(2√τ)).
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fbdev.method.solution import to_numpy
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.extras import Extras
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.terms import MAX_CVAR, MAX_LEVERAGE, MAX_TURNOVER
from fbdev.program import Program
from fbdev.terms import Between, Outside, Square, Term


class Mandate(NamedTuple):
    """One instance's numbers, as arrays or tensors of the module `xp`, and as `data`."""

    xp: Any
    data: Data
    assets: Any
    terms: Any
    rows: Any
    limits: Any
    penalties: Any
    scenarios: Any

    @classmethod
    def of(cls, data: Data, extras: Extras) -> "Mandate":
        scenarios = None if extras.scenarios is None else extras.scenarios[0]
        sums = data.rows[0], extras.limits[0], extras.penalties[0]
        return cls(np, data, data.assets[0], data.terms[0], *sums, scenarios)

    def trade_bounds(self) -> tuple[Any, Any]:
        held, reach = self.assets[terms.HOLDINGS], self.assets[terms.MAX_TRADE]
        lower, upper = self.assets[terms.LOWER] - held, self.assets[terms.UPPER] - held
        return self.xp.clip(-reach, lower, upper), self.xp.clip(reach, lower, upper)

    def value_at_risk(self) -> float:
        """Of the holdings: the loss at which the tail begins. It carries no gradient."""
        losses = -to_numpy(self.scenarios) @ self.data.assets[0, terms.HOLDINGS]
        return float(np.quantile(losses, self.data.terms[0, terms.CVAR_LEVEL]))

    def tail(self) -> Any:
        return len(self.scenarios) * (1 - self.terms[terms.CVAR_LEVEL])


class Translation:
    """The program with these `caps`, out of turnover, leverage and CVaR, and these scenarios."""

    def __init__(self, mandate: Mandate, caps: Collection[int], scenarios: np.ndarray) -> None:
        self.mandate, self.caps, self.scenarios = mandate, caps, scenarios
        numbers = mandate.data.assets[0]
        n, self.may_short = numbers.shape[1], np.flatnonzero(numbers[terms.LOWER] < 0)
        self.first_threshold = mandate.value_at_risk() if len(scenarios) else 0.0
        self.widths = {
            "trades": n,
            "threshold": int(len(scenarios) > 0),
            "excess": len(scenarios) * (MAX_CVAR in caps),
            "sales": n * (MAX_TURNOVER in caps),
            "shorts": len(self.may_short) * (MAX_LEVERAGE in caps),
        }

    def program(self, risk_price: Any, sizes: np.ndarray) -> Program:
        """With `risk_price` added to the risk aversion, and the impact of trades of these sizes."""
        m, n = self.mandate, self.widths["trades"]
        xp, held, risk = m.xp, m.assets[terms.HOLDINGS], m.xp.asarray(m.data.risk[0])
        aversion, active = (
            m.terms[terms.RISK_AVERSION] + risk_price,
            held - m.assets[terms.BENCHMARK],
        )
        pull = risk @ active
        if m.data.factored:
            pull = pull @ risk + xp.asarray(m.data.assets[0, terms.SPECIFIC]) * active
            P, listed = None, [Square(0.0, aversion, self.matrix(trades=risk))]
        else:
            P, listed = xp.zeros((sum(self.widths.values()),) * 2, dtype=xp.float64), []
            P[:n, :n] = aversion * risk
        slope = aversion * pull + m.terms[terms.RIDGE] * held - m.assets[terms.RETURNS]
        weight = m.terms[terms.CVAR_AVERSION]
        each = weight / m.tail() if len(self.scenarios) else 0.0
        q = self.vector(trades=slope, threshold=weight, excess=each)

        model = self.impact_model(risk_price, sizes)
        (low, high), start = m.trade_bounds(), m.rows @ held
        limits = m.limits[:, 0] - start, m.limits[:, 1] - start
        return Program(
            P,
            q,
            [
                *listed,
                Outside(0.0, 0.0, **model["costs"], name="costs"),
                Square(**model["curvature"], name="curvature"),
                Between(
                    self.vector(trades=low, threshold=-np.inf),
                    self.vector(np.inf, trades=high),
                    name="bounds",
                ),
                Outside(*limits, m.penalties, m.penalties, self.matrix(trades=m.rows), "rows"),
                *self._borrowing(),
                *self._size_caps(),
                *self._cvar(),
            ],
        )

    def impact_model(self, risk_price: Any, sizes: np.ndarray) -> dict[str, dict[str, Any]]:
        """The values of the two terms that depend on the sizes, for `Program.replace`."""
        m = self.mandate
        roots, impact = m.xp.asarray(np.sqrt(sizes)), 0.75 * m.assets[terms.IMPACT]
        specific = m.xp.asarray(m.data.assets[0, terms.SPECIFIC])
        curvature = m.terms[terms.RIDGE] + (m.terms[terms.RISK_AVERSION] + risk_price) * specific
        return {
            "costs": {
                "below": self.vector(trades=m.assets[terms.SELL] + impact * roots),
                "above": self.vector(trades=m.assets[terms.LINEAR] + impact * roots),
            },
            "curvature": {"weight": self.vector(trades=curvature + impact / roots)},
        }

    def vector(self, rest: float = 0.0, **parts: Any) -> Any:
        """A value for every variable, from a number or a vector for some kinds of them."""
        xp = self.mandate.xp
        return xp.concatenate(
            [
                xp.zeros(w, dtype=xp.float64) + parts.get(kind, rest)
                for kind, w in self.widths.items()
            ]
        )

    def matrix(self, trades: Any, **parts: Any) -> Any:
        """Rows over every variable. The columns of the kinds that are not given are 0."""
        xp, parts = self.mandate.xp, parts | {"trades": trades}
        A, at = xp.zeros((len(trades), sum(self.widths.values())), dtype=xp.float64), 0
        for kind, width in self.widths.items():
            if kind in parts:
                A[:, at : at + width] = parts[kind]
            at += width
        return A

    def _picks(self, assets: np.ndarray, kind: str | None = None) -> Any:
        """A sparse row for each of these assets: its trade, plus its variable of this kind."""
        starts = dict(zip(self.widths, np.cumsum([0, *self.widths.values()]), strict=False))
        columns = np.stack([assets, starts[kind] + np.arange(len(assets))] if kind else [assets], 1)
        pattern = columns.reshape(-1), columns.shape[1] * np.arange(len(assets) + 1)
        shape = len(assets), sum(self.widths.values())
        return sparse.csr_array((np.ones(columns.size), *pattern), shape)

    def _borrowing(self) -> Iterator[Term]:
        assets, short = self.mandate.assets, self.may_short
        if len(short := short[self.mandate.data.assets[0, terms.BORROW, short] > 0]):
            held, rates = assets[terms.HOLDINGS][short], assets[terms.BORROW][short]
            yield Outside(-held, None, rates, 0.0, self._picks(short))

    def _size_caps(self) -> Iterator[Term]:
        held, entries = self.mandate.assets[terms.HOLDINGS], self.mandate.terms
        if MAX_TURNOVER in self.caps:
            yield Between(0.0, None, self._picks(np.arange(len(held)), "sales"))
            total = self.vector(trades=1.0, sales=2.0)
            yield Between(None, entries[MAX_TURNOVER], total, "max_turnover")
        if MAX_LEVERAGE in self.caps:
            yield Between(-held[self.may_short], None, self._picks(self.may_short, "shorts"))
            total = self.vector(trades=1.0, shorts=2.0)
            yield Between(None, entries[MAX_LEVERAGE] - held.sum(), total, "max_leverage")

    def _cvar(self) -> Iterator[Term]:
        """Each row is a scenario's loss beyond the threshold, less that of the holdings."""
        m = self.mandate
        if not len(self.scenarios):
            return
        returns = m.scenarios[self.scenarios]
        gains = returns @ m.assets[terms.HOLDINGS] + self.first_threshold
        if MAX_CVAR not in self.caps:
            rows, weight = self.matrix(-returns, threshold=-1.0), m.terms[terms.CVAR_AVERSION]
            yield Outside(None, gains, 0.0, weight / m.tail(), rows, "scenarios")
            return
        each = m.xp.eye(len(returns), dtype=m.xp.float64)
        yield Between(None, gains, self.matrix(-returns, threshold=-1.0, excess=-each), "scenarios")
        total = self.vector(threshold=1.0, excess=1 / m.tail())
        yield Between(None, m.terms[MAX_CVAR] - self.first_threshold, total, "max_cvar")
