import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import LedoitWolf

import fbdev
from fbdev.errors import InputError
from fbdev.portfolio.history import History, infer_periods_per_year
from fbdev.portfolio.strategy import Planner, Strategy

EQUAL = np.full(5, 0.2)


@pytest.fixture
def returns():
    rng = np.random.default_rng(1)
    values = 0.01 * (0.1 + rng.normal(size=(100, 1)) + rng.normal(size=(100, 5)))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=100), list("ABCDE"))


def last_plan(history, holdings=EQUAL, **settings):
    planner = Planner(history, Strategy(window=60, **settings))
    return planner.plan(99, holdings, planner.eligible(99))


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("sample", lambda window: window.cov(ddof=0)),
        ("ledoit-wolf", lambda window: LedoitWolf().fit(window).covariance_),
        ("exponential", lambda window: window.ewm(halflife=15).cov(bias=True).iloc[-5:]),
        ("factor", lambda window: window.cov(ddof=0)),
    ],
)
def test_the_default_objective_is_the_documented_one(returns, name, reference):
    window, x = returns.iloc[-60:], np.array([0.5, 0.3, 0.2, 0.0, 0.0])
    trade = np.abs(x - EQUAL)
    risk = x @ np.asarray(reference(window)) @ x
    costs = 5e-4 * trade.sum() + 5e-3 * (trade**1.5).sum()
    problem = last_plan(History.from_frames(returns), covariance=name).problem
    assert problem.objective(x) == pytest.approx(
        21 * (2.5 * risk - 0.1 * window.mean() @ x) + costs
    )


@pytest.mark.parametrize(
    ("frequency", "periods", "window", "horizon"),
    [
        ("B", 252, 500, 21),
        ("D", 365, 500, 30),
        ("W", 52, 156, 4),
        ("ME", 12, 60, 1),
        ("QE", 4, 60, 1),
        ("YE", 1, 60, 1),
    ],
)
def test_defaults_follow_the_calendar(frequency, periods, window, horizon):
    assert infer_periods_per_year(pd.date_range("2000", periods=40, freq=frequency)) == periods
    strategy = Strategy.for_calendar(periods, max_window=1000)
    assert (strategy.window, strategy.horizon) == (window, horizon)


def test_a_late_listing_waits_for_enough_history(returns):
    returns.iloc[:65, 4] = np.nan
    planner = Planner(History.from_frames(returns), Strategy(window=60))
    assert not planner.eligible(93)[4]
    assert planner.eligible(94)[4]


def test_an_asset_without_recent_returns_is_frozen_if_held_and_else_left_out(returns):
    returns.iloc[80:, 3:] = np.nan
    holdings = np.array([0.1, 0.1, 0.1, 0.7, 0.0])
    plan = last_plan(History.from_frames(returns), holdings, upper=0.5)
    assert_array_equal(plan.included, [True, True, True, True, False])
    assert_array_equal(plan.weights(fbdev.solve(plan.problem).x)[3:], [0.7, 0.0])


def test_groups_keep_their_members_when_an_asset_is_left_out(returns):
    returns["A"] = np.nan
    groups = (fbdev.Group("pair", [0, 3], lower=0.8), fbdev.Group("absent", [0], upper=0.1))
    plan = last_plan(History.from_frames(returns), np.array([0, 0.5, 0.5, 0, 0]), groups=groups)
    assert plan.weights(fbdev.solve(plan.problem).x)[3] == pytest.approx(0.8)


def test_a_floor_on_a_group_with_no_tradable_member_is_refused(returns):
    returns["A"] = np.nan
    groups = (fbdev.Group("absent", [0], lower=0.1),)
    with pytest.raises(InputError, match="absent"):
        last_plan(History.from_frames(returns), np.zeros(5), groups=groups)


def test_impact_comes_from_volatility_volume_and_value(returns):
    volumes = pd.DataFrame({"c": 4e6, "A": 1e6, "other": 1.0}, returns.index)
    volatilities = pd.DataFrame({"A": 0.02}, returns.index)
    history = History.from_frames(returns, volumes=volumes, volatilities=volatilities)
    _, impact = Planner(history, Strategy(window=60, value=4e6)).cost_rates(99, growth=4.0)
    assert_allclose(impact, [0.08, 5e-3, 2 * returns["C"].iloc[-60:].std(ddof=0), 5e-3, 5e-3])


def test_daily_volumes_are_converted_for_monthly_returns(returns):
    monthly = returns.resample("ME").sum()
    daily = pd.DataFrame({"A": 1.0}, returns.index)
    history = History.from_frames(monthly, volumes=daily, volatilities=daily)
    assert_allclose(history.volumes[:, 0], 21)
    assert_allclose(history.volatilities[:, 0], np.sqrt(21))


def test_a_forecast_applies_from_its_date_and_the_mean_fills_in(returns):
    forecasts = pd.DataFrame({"B": [0.12, 0.24]}, returns.index[[70, 99]])
    history = History.from_frames(returns, forecasts=forecasts)
    assert_array_equal(history.forecasts[[69, 70, 98, 99], 1], [np.nan, 0.12, 0.12, 0.24])
    expected = 2.1 * returns.iloc[-60:].mean()
    expected["B"] = 0.02
    assert_allclose(last_plan(history).expected_returns, expected)


def test_very_many_assets_need_a_factor_model():
    returns = pd.DataFrame(np.random.default_rng(3).normal(0, 0.01, (12, 10_001)))
    history = History.from_frames(returns)
    with pytest.raises(InputError, match="factor"):
        Planner(history, Strategy(window=12))
    planner = Planner(history, Strategy(window=12, covariance="factor", factors=2))
    x = np.eye(1, 10_001)[0]
    problem = planner.plan(11, x, planner.eligible(11)).problem
    assert problem.variance(x) == pytest.approx(21 * returns[0].var(ddof=0))


def test_volumes_of_other_assets_are_refused(returns):
    with pytest.raises(InputError, match="cover none"):
        History.from_frames(returns, volumes=pd.DataFrame({"X": 1.0, "Y": 1.0}, returns.index))
