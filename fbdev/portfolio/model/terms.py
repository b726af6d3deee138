"""The table of a portfolio's terms: each one's name, default, shape and allowed values.

Packing, labels, batches, checks and gradients all read this table, and the kernels read the
positions at its end.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:  # Otherwise an edit to these would compile the kernels again.
    from fbdev.method.schemes import Array
    from fbdev.portfolio.model.risk import FactorModel
    from fbdev.portfolio.model.rows import Exposure, Group

_HUGE = sys.float_info.max
FINITE, COST, CAP = (-_HUGE, _HUGE), (0.0, _HUGE), (0.0, math.inf)


class Term(NamedTuple):
    per_asset: bool  # or else one number for each instance
    allowed: tuple[float, float]
    absent: float | None = None  # what None stands for. None: it is refused
    omitted: float | None = None  # what an asset gets that a labelled value does not list


def _each(default: Any, *rules: Any, **more: Any) -> Any:
    return field(default=default, metadata={"term": Term(True, *rules, **more)})


def _one(default: Any, *rules: Any, **more: Any) -> Any:
    return field(default=default, metadata={"term": Term(False, *rules, **more)})


@dataclass(eq=False, repr=False)
class Terms:
    """The arguments of `Portfolio`."""

    covariance: Array | FactorModel
    expected_returns: Array = _each(MISSING, FINITE)
    holdings: Array = _each(0.0, FINITE, omitted=0.0)
    risk_aversion: Array = _one(1.0, COST)
    ridge: Array = _one(0.0, COST)
    linear_cost: Array = _each(0.0, COST)
    impact_cost: Array = _each(0.0, COST)
    lower: Array = _each(0.0, (-math.inf, _HUGE), absent=-math.inf)
    upper: Array = _each(None, (-_HUGE, math.inf), absent=math.inf)
    _: KW_ONLY
    groups: Sequence[Group] = ()
    max_turnover: Array = _one(None, CAP, absent=math.inf)
    budget: Array | tuple[Array, Array] = 1.0
    benchmark: Array = _each(None, FINITE, absent=0.0, omitted=0.0)
    exposures: Sequence[Exposure] = ()
    sell_cost: Array = _each(None, COST, absent=0.0)  # Packing puts linear_cost in its place.
    borrow_cost: Array = _each(0.0, COST)
    max_trade: Array = _each(None, CAP, absent=math.inf)
    max_leverage: Array = _one(None, CAP, absent=math.inf)
    max_risk: Array = _one(None, CAP, absent=math.inf)
    scenarios: Array = None
    cvar_level: Array = _one(0.95, (0.0, math.nextafter(1, 0)))
    cvar_aversion: Array = _one(0.0, COST)
    max_cvar: Array = _one(None, (-_HUGE, math.inf), absent=math.inf)
    errors: str = "raise"

    def __post_init__(self) -> None:
        """`Packed` checks and packs them here."""


TABLE = {item.name: item.metadata["term"] for item in fields(Terms) if item.metadata}
TABLE["specific_variance"] = Term(True, COST, absent=0.0)  # from a `FactorModel`
DEFAULTS = {item.name: item.default for item in fields(Terms)}

# The rows of `Data.assets`, and the entries of `Data.terms`.
ROWS = [name for name, term in TABLE.items() if term.per_asset]
ENTRIES = [name for name, term in TABLE.items() if not term.per_asset]
ALLOWED_ROWS = np.array([TABLE[name].allowed for name in ROWS])
ALLOWED_ENTRIES = np.array([TABLE[name].allowed for name in ENTRIES])

RETURNS = ROWS.index("expected_returns")
HOLDINGS = ROWS.index("holdings")
LINEAR = ROWS.index("linear_cost")
IMPACT = ROWS.index("impact_cost")
LOWER = ROWS.index("lower")
UPPER = ROWS.index("upper")
BENCHMARK = ROWS.index("benchmark")
SELL = ROWS.index("sell_cost")
BORROW = ROWS.index("borrow_cost")
MAX_TRADE = ROWS.index("max_trade")
SPECIFIC = ROWS.index("specific_variance")

RISK_AVERSION = ENTRIES.index("risk_aversion")
RIDGE = ENTRIES.index("ridge")
MAX_TURNOVER = ENTRIES.index("max_turnover")
MAX_LEVERAGE = ENTRIES.index("max_leverage")
MAX_RISK = ENTRIES.index("max_risk")
CVAR_LEVEL = ENTRIES.index("cvar_level")
CVAR_AVERSION = ENTRIES.index("cvar_aversion")
MAX_CVAR = ENTRIES.index("max_cvar")
CURVATURE, BOOK_SIZE = len(ENTRIES), len(ENTRIES) + 1  # not terms: inspection writes them


def trading_cost(x: Any, held: Any, buy: Any, sell: Any, impact: Any, borrow: Any) -> Any:
    """What it costs to go from `held` to `x`, for each asset. The kernels compile this too."""
    trade = x - held
    size = abs(trade)
    linear = buy * (size + trade) / 2 + sell * (size - trade) / 2
    return linear + impact * size * np.sqrt(size) + borrow * (abs(x) - x) / 2
