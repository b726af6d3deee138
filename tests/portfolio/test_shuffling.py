"""No public call depends on the order of a labelled input. Each input gets an order of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fbdev
from fbdev.portfolio import files
from fbdev.portfolio.history import History
from fbdev.portfolio.strategy import Strategy

pytestmark = pytest.mark.filterwarnings("error::fbdev.support.doubts.InputWarning")
LABELS = [list("ABCDE"), [3, 0, 4, 1, 2]]
ACCOUNTS, FACTORS = ["ann", "bob", "cy"], ["market", "size"]


def shuffled(value, rng):
    """The value with every labelled axis inside it in a random order."""
    if isinstance(value, pd.Series | pd.DataFrame):
        for axis in range(value.ndim):
            value = value.take(rng.permutation(value.shape[axis]), axis=axis)
        return value
    if isinstance(value, dict):
        keys = list(value)
        return {keys[k]: shuffled(value[keys[k]], rng) for k in rng.permutation(len(keys))}
    if isinstance(value, list):
        return [shuffled(value[k], rng) for k in rng.permutation(len(value))]
    if isinstance(value, fbdev.Group | fbdev.Exposure | fbdev.FactorModel):
        return replace(value, **shuffled(vars(value), rng))
    return value


class Market:
    """Generated inputs, each of which moves the answer."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.names = LABELS[seed % 2]
        dates = pd.bdate_range("2020-01-01", periods=70)
        moves = rng.normal(0, 0.01, (70, 1)) + rng.normal(0, 0.01, (70, 5))
        self.returns = pd.DataFrame(moves, dates, self.names)
        self.covariance = self.returns.cov()

    def each(self, low, high):
        return pd.Series(self.rng.uniform(low, high, 5), self.names)

    def weights(self):
        return (weights := self.each(0.8, 1.2)) / weights.sum()

    def dated(self, low, high):
        return self.returns.iloc[::5] * 0 + self.rng.uniform(low, high, (14, 5))

    def factor_model(self):
        loadings = pd.DataFrame(self.rng.normal(1, 0.3, (5, 2)), self.names, FACTORS)
        inner = pd.DataFrame([[8e-5, 1e-5], [1e-5, 2e-5]], FACTORS, FACTORS)
        return fbdev.FactorModel(loadings, self.each(5e-5, 2e-4), inner)

    def terms(self):
        a, b, c, d, _ = self.names
        return {
            **{cost: self.each(1e-5, 1e-3) for cost in ("linear_cost", "sell_cost", "impact_cost")},
            "borrow_cost": self.each(0, 1e-3),
            "lower": self.each(-0.1, 0.05),
            "upper": self.each(0.26, 0.35).to_dict(),
            "max_trade": self.each(0.1, 0.3),
            "benchmark": self.weights(),
            "holdings": self.weights(),
            "groups": [fbdev.Group("g", [a, d], upper=0.42), fbdev.Group("h", [b, c], 0.38)],
            "exposures": [fbdev.Exposure("beta", self.each(0.9, 1.1), 0.85, 1.1)],
        }

    def desk(self):
        return self.terms() | {
            "history": self.returns,
            "forecasts": self.dated(-0.3, 0.3),
            "volumes": self.dated(1e8, 1e9),
            "volatilities": self.dated(0.01, 0.02),
            "bands": [fbdev.Group("band", self.names[2:], -0.05, 0.05)],
            "value": 1e6,
            "window": 40,
        }


def portfolio(m, covariance=None):
    terms = m.terms() | {"expected_returns": m.each(-0.01, 0.01), "risk_aversion": 100.0}
    terms["covariance"] = m.covariance if covariance is None else covariance

    def call(terms, x, changes):
        problem = fbdev.Portfolio(**terms)
        solution = fbdev.solve(problem, tol=1e-10, warm_start=x)
        figures = ("objective", "cost", "turnover", "variance", "risk")
        return {
            "x": solution.x,
            "replaced": fbdev.solve(problem.replace(**changes), tol=1e-10).x,
            "upper": solution.multipliers["upper"],
            "figures": pd.Series({name: getattr(problem, name)(x) for name in figures}),
        }

    return call, (terms, m.weights(), {"holdings": m.weights(), "upper": m.each(0.3, 0.4)})


def factor_portfolio(m):
    return portfolio(m, m.factor_model())


def batch(m):
    terms = m.terms() | {"covariance": m.covariance, "expected_returns": m.each(-0.01, 0.01)}
    terms["holdings"] = pd.DataFrame([m.weights() for _ in ACCOUNTS], ACCOUNTS)
    terms["upper"] = pd.DataFrame([m.each(0.26, 0.35) for _ in ACCOUNTS], ACCOUNTS)
    terms["risk_aversion"] = pd.Series([10.0, 100.0, 1000.0], ACCOUNTS)
    terms["max_turnover"] = dict(zip(ACCOUNTS, [0.5, 0.3, 0.4], strict=True))
    return lambda terms: {"x": fbdev.solve(fbdev.Portfolio(**terms), tol=1e-10).x}, (terms,)


def extras(m):
    terms = m.terms() | {"covariance": m.covariance, "expected_returns": m.each(0.005, 0.01)}
    terms["exposures"] = [fbdev.Exposure("soft", m.each(0.5, 1.5), upper=0.5, penalty=0.002)]

    def call(terms, scenarios):
        problem = fbdev.Portfolio(**terms)
        return {
            "cvar": fbdev.solve(problem.replace(scenarios=scenarios, cvar_aversion=0.3), 1e-10).x,
            "sharpe": fbdev.max_sharpe(problem).x,
            "frontier": fbdev.frontier(problem, 3).weights.iloc[1:],
        }

    return call, (terms, m.returns)


def nearest_covariance(m):
    matrix = m.covariance - 1.5e-4 * np.eye(5)
    return lambda matrix: {"nearest": 1e4 * fbdev.nearest_covariance(matrix)}, (matrix,)


def rebalance(m, **more):
    def call(arguments):
        result = fbdev.rebalance(**arguments, approach=True)
        return {"trades": result.trades.drop(columns="trade_value"), "sums": result.sums}

    return call, (m.desk() | {"prices": m.each(10, 90), **more},)


def own_covariance(m):
    return rebalance(m, risk_model=m.covariance, forecasts=m.each(-0.3, 0.3))


def own_factors(m):
    return rebalance(m, risk_model=m.factor_model())


def backtest(m):
    def call(arguments):
        result = fbdev.backtest(**arguments)
        return {"weights": result.weights, "performance": result.performance}

    return call, (m.desk() | {"every": list(m.returns.index[[45, 50, 62]])},)


def strategy(m):
    def call(arguments):
        tables = {key: arguments.pop(key) for key in ("forecasts", "volumes", "volatilities")}
        history = History.from_frames(arguments.pop("history"), **tables)
        holdings = arguments.pop("holdings")
        result = fbdev.backtest(history, Strategy(**arguments), holdings=holdings, every="ME")
        return {"weights": result.weights}

    return lambda arguments: call(dict(arguments)), (m.desk(),)


def readers(m, folder):
    def call(tables, prices, assets):
        for name, table in tables.items():
            table.rename(index=str).to_csv(folder / name, index_label="name")
        model = files.read_factor_model(folder / "loadings", assets)
        return {
            "returns": files.read_returns(folder / "returns").rename(columns=str),
            "panel": files.read_panel(folder / "returns"),
            "holdings": files.read_holdings(
                folder / "shares", assets, units="shares", prices=prices
            ),
            "benchmark": files.read_benchmark(folder / "weights", assets),
            "beta": files.exposure_loadings(files.read_assets(folder / "loadings", assets), "size"),
            "covariance": 1e4 * files.read_covariance(folder / "covariance", assets),
            "loadings": model.loadings,
            "specific": 1e4 * model.specific_variance,
        }

    model = m.factor_model()
    tables = {
        "returns": m.returns,
        "shares": m.each(10, 500).round().rename("shares"),
        "weights": m.weights().rename("weight"),
        "covariance": m.covariance,
        "loadings": (model.loadings / 100).assign(specific_variance=model.specific_variance),
    }
    return call, (tables, m.each(10, 90), m.names)


def assert_unmoved(case, seed):
    call, arguments = case
    rng = np.random.default_rng(seed)
    expected, found = call(*arguments), call(*(shuffled(each, rng) for each in arguments))
    for name, table in expected.items():
        tables = (pd.DataFrame(t).astype(float) for t in (found[name], table))
        pd.testing.assert_frame_equal(
            *tables, check_like=True, atol=1e-6, check_freq=False, obj=name
        )


CALLS = portfolio, factor_portfolio, batch, extras, nearest_covariance
CALLS += rebalance, own_covariance, own_factors, backtest, strategy
EXAMPLES = settings(max_examples=4, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize("case", CALLS)
@EXAMPLES
@given(seed=st.integers(0, 10**6))
def test_the_order_of_labels_changes_no_result(case, seed):
    assert_unmoved(case(Market(seed)), seed)


@EXAMPLES
@given(seed=st.integers(0, 10**6))
def test_nor_does_the_order_of_a_files_rows_and_columns(tmp_path_factory, seed):
    assert_unmoved(readers(Market(2 * seed), tmp_path_factory.mktemp("files")), seed)
