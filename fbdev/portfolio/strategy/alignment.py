"""Brings a strategy's labelled terms into the order of a history's assets."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.model import rows
from fbdev.portfolio.model.labels import align, numbers
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.model.rows import Exposure, Group
from fbdev.portfolio.model.terms import TABLE
from fbdev.portfolio.strategy.settings import Strategy
from fbdev.support.doubts import warn


def aligned(strategy: Strategy, assets: pd.Index) -> Strategy:
    """The strategy with an array for whatever is labelled, and positions for groups' members."""
    cash, changes = strategy.cash, dict[str, Any]()
    for field in fields(Strategy):
        name, given = field.name, getattr(strategy, field.name)
        if name not in TABLE or given is field.default:
            continue
        term = TABLE[name]
        if not term.per_asset:
            if np.ndim(given) or isinstance(given, Mapping | str):
                raise InputError(f"{name} is one number for the whole portfolio.")
        elif name == "benchmark":
            changes[name] = (
                given if isinstance(given, str) else weights_by_asset(name, given, assets)
            )
        else:
            default = term.absent if field.default is None else field.default
            if name == "sell_cost":
                default = changes.get("linear_cost", strategy.linear_cost)
            changes[name] = by_asset(name, given, assets, cash, default, term.absent)
    for name, kinds in (("groups", Group), ("exposures", Exposure), ("bands", Group | Exposure)):
        limits = rows.listed(getattr(strategy, name))
        for limit in limits:
            if not isinstance(limit, kinds):
                raise InputError(f"{name} cannot hold {limit!r}.")
        changes[name] = tuple(_limit(limit, assets, cash) for limit in limits)
    if strategy.risk_model is not None:
        changes["risk_model"] = ordered_risk(strategy.risk_model, assets, cash)
    bounds = [_stated(bound, cash) for bound in (strategy.lower, strategy.upper)]
    return replace(strategy, **changes).with_cash_between(*bounds)


def by_asset(
    name: str,
    value: Any,
    assets: pd.Index,
    cash: Hashable | None = None,
    default: Any = None,
    absent: float | None = None,
) -> Any:
    """One number as it is, and anything else as an array with an entry for each asset.

    A Series must name every asset but `cash`. A dict leaves the others at `default`, if there is
    one, and a `defaultdict` at its own. `absent` is what None stands for.
    """
    value = _column(value)
    if isinstance(value, defaultdict) and value.default_factory:
        default = absent if (own := value.default_factory()) is None else own
    optional = assets.isin([cash]) | (isinstance(value, Mapping) and default is not None)
    if isinstance(value, Mapping):
        value = pd.Series({k: absent if v is None else v for k, v in value.items()}, dtype=object)
    if isinstance(value, pd.Series):
        named = assets.isin(value.index) | ~optional
        array = np.full(len(assets), 0.0 if default is None else default, dtype=float)
        array[named] = numbers(name, align(name, value, assets[named], 0))
    else:
        array = numbers(name, absent if value is None else value)
    if array.shape not in ((), (len(assets),)):
        raise InputError(
            f"{name} must be one number, or one for each of {len(assets)} assets, but has the "
            f"shape {array.shape}."
        )
    return array if array.ndim else float(array)


def weights_by_asset(name: str, value: Any, assets: pd.Index) -> NDArray:
    """Weights as an array. An asset that labelled weights leave out has none."""
    if isinstance(value := _column(value), pd.Series):
        value = align(name, value, assets, 0, absent=0.0)
    weights = np.full(len(assets), by_asset(name, value, assets, default=0.0))
    for asset in assets[~np.isfinite(weights)][:1]:
        raise InputError(f"{name} must be finite, but is not for {asset!r}.")
    return weights


def ordered_risk(model: Any, assets: pd.Index, cash: Hashable | None) -> NDArray | FactorModel:
    """A risk model of just these assets, as arrays. A labelled one may have more, or no cash."""
    if isinstance(model, FactorModel):
        root, labelled = pd.DataFrame(model.root().T), isinstance(model.loadings, pd.DataFrame)
        if not labelled and len(root) != len(assets):
            raise InputError(f"risk_model has loadings of {len(root)} assets, not {len(assets)}.")
        root.index = model.loadings.index if labelled else assets
        own = by_asset("specific_variance", model.specific_variance, root.index, cash, absent=0.0)
        both = root.assign(specific=own)
        values = (_rows(both, assets, cash) if labelled else both).to_numpy()
        return FactorModel(values[:, :-1], values[:, -1])
    if isinstance(model, pd.DataFrame):
        model = _rows(_rows(model, assets, cash).T, assets, cash).T
    matrix = numbers("risk_model", model)
    if matrix.shape != (len(assets), len(assets)):
        raise InputError(f"risk_model has the shape {matrix.shape}, for {len(assets)} assets.")
    return matrix


def _rows(table: pd.DataFrame, assets: pd.Index, cash: Hashable | None) -> pd.DataFrame:
    risky = assets[~assets.isin([cash])]
    table = align("risk_model", table[table.index.isin(risky)], risky, 0)
    return table.reindex(assets, fill_value=0.0)


def _column(value: Any) -> Any:
    """A strategy has no batches, so a table of one column can only be a vector."""
    if isinstance(value, pd.DataFrame) and 1 in value.shape:
        return value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    return value[:, 0] if isinstance(value, np.ndarray) and value.shape[1:] == (1,) else value


def _stated(bound: Any, asset: Hashable | None) -> float:
    """The bound that names this asset, or NaN."""
    bound = _column(bound)
    value = bound.get(asset) if isinstance(bound, Mapping | pd.Series) else None
    return float(value) if value is not None and np.isfinite(value) else np.nan


def _limit(limit: Group | Exposure, assets: pd.Index, cash: Hashable | None) -> Group | Exposure:
    if not isinstance(limit.penalty, Real | None):
        raise InputError(f"The penalty of {limit.name!r} must be one number.")
    if limit.penalty == np.inf:
        limit = replace(limit, penalty=None)
    if isinstance(limit, Exposure):
        loadings = by_asset(f"The exposure {limit.name!r}", limit.loadings, assets, cash)
        return replace(limit, loadings=np.full(len(assets), loadings))
    if isinstance(limit.members, Iterator):
        limit = replace(limit, members=list(limit.members))
    members = [limit.members] if isinstance(limit.members, str) else rows.listed(limit.members)
    by_position = all(isinstance(m, Integral) and m not in assets for m in members)
    positions = rows.positions(limit, len(assets), None if by_position else assets)
    if by_position and pd.api.types.is_integer_dtype(assets):
        warn([f"No member of group {limit.name!r} is an asset's label, so they are positions."])
    return replace(limit, members=positions)
