"""Terms by asset, as a `Strategy` takes them: by name, with defaults for a dict."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev
from fbdev.portfolio.files import InputWarning
from fbdev.portfolio.history import History
from fbdev.portfolio.strategy import Strategy


def weights(returns, **settings):
    return fbdev.rebalance(returns, window=100, **settings).weights


def test_a_series_is_read_by_name(returns):
    strategy = Strategy(window=100, upper=pd.Series({"C": 0, "B": 1, "D": 1, "A": 1}))
    result = fbdev.backtest(History.from_frames(returns), strategy, holdings={"D": 0.6, "C": 0.4})
    assert not result.weights["C"].any()
    assert result.weights.iloc[0].idxmax() == "D"


@pytest.mark.parametrize(
    ("term", "given", "array"),
    [
        ("max_trade", {"C": 0, "A": 0}, [0, np.inf, 0, np.inf]),
        ("upper", {"B": 0.1, "A": None}, [np.inf, 0.1, np.inf, np.inf]),
        ("lower", {"D": 0.5}, [0, 0, 0, 0.5]),
        ("linear_cost", {"B": 0.05}, [5e-4, 0.05, 5e-4, 5e-4]),
        ("sell_cost", {"A": 0.05}, [0.05, 5e-4, 5e-4, 5e-4]),
        ("upper", defaultdict(lambda: 0.2, C=1), [0.2, 0.2, 1, 0.2]),
        ("upper", pd.DataFrame({"cap": [1, 1, 0.1, 1]}, list("DCBA")), [1, 0.1, 1, 1]),
        ("upper", np.array([[1], [0.1], [1], [1]]), [1, 0.1, 1, 1]),
        ("benchmark", {"C": 1.0}, [0, 0, 1, 0]),
    ],
)
def test_a_few_names_leave_the_default_for_the_rest(returns, term, given, array):
    views = {"forecasts": pd.Series([0.0, 0.08, 0.06, 0.04], returns.columns)}
    free = weights(returns, **views)
    expected = weights(returns, **views, **{term: np.array(array)})
    assert_allclose(weights(returns, **views, **{term: given}), expected, atol=1e-12)
    assert not np.allclose(expected, free, atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"upper": pd.Series({"A": 1.0})}, "upper has no value for 'B'"),
        ({"upper": {"E": 0}}, "unknown names: 'E'"),
        ({"upper": np.ones(3)}, "one for each of 4 assets"),
        ({"holdings": {"a": 1}}, "unknown names: 'a'"),
        ({"holdings": {"A": np.nan}}, "not for 'A'"),
        ({"groups": [fbdev.Group("g", ["A", "E"], upper=0.5)]}, "unknown member 'E'"),
        ({"exposures": [fbdev.Exposure("beta", {"A": 1}, 0, 1)]}, "'beta' has no value for 'B'"),
        ({"risk_model": pd.DataFrame(np.eye(2), [*"AB"], [*"AB"])}, "no value for 'C'"),
        ({"risk_model": fbdev.FactorModel(np.ones((3, 1)), 0.1)}, "3 assets, not 4"),
        ({"covariance": np.eye(4)}, "as risk_model"),
        ({"max_turnover": {"A": 0.1}}, "one number"),
        ({"upper": "5%"}, "upper must hold real numbers"),
        ({"horizon": 0}, "horizon must be a positive"),
        ({"half_life": 10}, "needs covariance='exponential'"),
        ({"max_turnovr": 0.1}, "Did you mean max_turnover"),
        ({"expected_returns": {"A": 0.1}}, "Did you mean forecasts"),
        ({"forecasts": pd.Series(5.0, list("ABCD"))}, "over 100% a year"),
        ({"prices": {"A": -1}, "value": 1e6}, "price of A"),
    ],
)
def test_a_term_that_does_not_fit_is_refused_by_name(returns, settings, cause):
    with pytest.raises(fbdev.InputError, match=cause):
        weights(returns, **settings)


@pytest.mark.parametrize("labels", [list("ABCD"), [3, 2, 0, 1], [7203, 1, 6758, 2]])
def test_the_members_of_a_group_are_labels(returns, labels):
    group = fbdev.Group("second", [labels[1]], upper=0.05)
    found = weights(returns.set_axis(labels, axis=1), groups=[group])
    assert found.iloc[1] == pytest.approx(0.05)
    assert found.drop(labels[1]).min() > 0.1


def test_positions_among_numbered_assets_get_a_warning(returns):
    group = fbdev.Group("second", [1], upper=0.05)
    with pytest.warns(InputWarning, match="they are positions"):
        found = weights(returns.set_axis([10, 20, 30, 40], axis=1), groups=[group])
    assert found[20] == pytest.approx(0.05)


def test_a_benchmark_in_percent_gets_a_warning(returns):
    with pytest.warns(InputWarning, match="add up to 10000.00%"):
        weights(returns, benchmark={"A": 60, "B": 40})


def test_cash_is_recognised_needs_no_terms_and_takes_a_bound(returns):
    with_cash, caps = returns.assign(USD=1e-4), pd.Series(0.5, returns.columns)
    result = fbdev.rebalance(with_cash, upper=caps, risk_aversion=50)
    assert result.weights["USD"] > 0.5
    assert "USD is taken as cash" in repr(result)
    assert weights(with_cash, upper={"USD": 0.1}, risk_aversion=50)["USD"] == pytest.approx(0.1)
    assert fbdev.rebalance(with_cash, cash=None).summary()["cash"] == 0


@pytest.mark.parametrize(("scale", "period"), [(1, "row"), (21, "month"), (252, "year")])
def test_the_period_of_a_risk_model_is_detected(returns, scale, period):
    wider = returns.iloc[-100:].assign(E=returns["A"] * 2).iloc[:, ::-1].cov(ddof=0)
    result = fbdev.rebalance(returns, window=100, risk_model=scale * wider)
    assert_allclose(result.weights, weights(returns), atol=1e-8)
    assert f"risk of one {period}" in result.notes[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: (1 + r).cumprod(), "look like prices"),
        (lambda r: r.reset_index(names="Date").astype({"Date": str}), "the column 'Date'"),
        (lambda r: pd.concat([r, r.iloc[[3]]]), "date 2020-01-06 more than once"),
        (lambda r: pd.concat([r, r["B"]], axis=1), "asset 'B' more than once"),
        (lambda r: 100 * r, "look like percent"),
        (lambda r: r.mask(r == r["B"].iloc[1], np.inf), "'B' are infinite on 2020-01-02"),
        (lambda r: pd.concat({"Close": r}, axis=1), "one level"),
        (lambda r: r.to_numpy(), "must be a DataFrame"),
    ],
)
def test_a_frame_that_holds_no_returns_is_refused(returns, change, cause):
    with pytest.raises(fbdev.InputError, match=cause):
        fbdev.rebalance(change(returns))
