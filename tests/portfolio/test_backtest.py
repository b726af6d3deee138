from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fbdev
from fbdev.errors import InputError
from fbdev.portfolio.backtest import backtest
from fbdev.portfolio.desk.account import Track
from fbdev.portfolio.history import History
from fbdev.portfolio.strategy import Strategy

WINDOW = 20
TARGET = np.array([0.5, 0.4, 0.3, -0.2])


@dataclass
class Answer:
    x: np.ndarray
    converged: bool = True
    iterations: int = 1


def always(weights):
    return lambda problem, warm_start: Answer(weights)


@pytest.fixture
def returns():
    rng = np.random.default_rng(2)
    values = 0.02 * (rng.normal(size=(70, 1)) + rng.normal(size=(70, 4)))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=70), list("ABCD"))


def run(returns, solve=None, strategy=None, **options):
    strategy = strategy or Strategy(window=WINDOW)
    return backtest(History.from_frames(returns), strategy, solve, **options)


def ledger(returns, target, every):
    """Wealth by counting shares at prices, where the backtest drifts weights."""
    prices = (1 + returns).cumprod().to_numpy()[WINDOW - 1 :]
    shares, path = 0.25 / prices[0], []
    for step, price in enumerate(prices):
        wealth = shares @ price
        path.append(wealth)
        if step % every == 0:
            trade = np.abs(target - shares * price / wealth)
            wealth *= 1 - 5e-4 * trade.sum() - 5e-3 * (trade**1.5).sum()
            shares = target * wealth / price
    return path


@pytest.mark.parametrize("every", [1, 7])
def test_drift_and_costs_match_a_ledger_of_shares(returns, every):
    result = run(returns, always(TARGET), every=every)
    assert_allclose(result.strategy.wealth, ledger(returns, TARGET, every))
    assert_allclose(result.equal_weights.wealth, ledger(returns, np.full(4, 0.25), every))
    assert result.strategy.turnover.iloc[0] == pytest.approx(0.9)
    assert list(result.solves.index) == list(returns.index[WINDOW - 1 : -1 : every])


@pytest.mark.parametrize("covariance", ["sample", "ledoit-wolf", "exponential", "factor"])
def test_changing_the_future_changes_no_earlier_decision(returns, covariance):
    def weights(returns, volumes, forecasts):
        returns.attrs["kind"] = "prices"
        history = History.from_frames(returns, volumes=volumes, forecasts=forecasts)
        strategy = Strategy(window=WINDOW, covariance=covariance, factors=2, value=1e6)
        return backtest(history, strategy).strategy.weights

    tables = [returns, 1e8 * returns.abs(), returns[["A"]]]
    altered = [table.copy() for table in tables]
    for table in altered:
        table.iloc[45:] *= 3
    altered[0].iloc[45:, 1] = altered[0].iloc[45:50, 2] = np.nan
    altered[0]["NEW"] = returns["A"].iloc[45:]
    before, after = weights(*tables), weights(*altered)[returns.columns]
    today, tomorrow = returns.index[44:46]
    assert_allclose(before.loc[:today], after.loc[:today], atol=1e-12)
    assert not np.allclose(before.loc[tomorrow], after.loc[tomorrow], atol=1e-4)


def test_each_problem_holds_the_window_that_ends_on_its_date(returns):
    problems = []
    run(returns, lambda problem, warm_start: problems.append(problem) or Answer(TARGET))
    for start, problem in enumerate(problems):
        expected = 21 * (returns.iloc[start : start + WINDOW] @ TARGET).var(ddof=0)
        assert problem.variance(TARGET) == pytest.approx(expected, rel=1e-10)
    assert len(problems) == len(returns) - WINDOW


def test_each_solve_starts_from_the_last_answer(returns):
    starts, answers = [], []

    def solve(problem, warm_start):
        starts.append(warm_start)
        answers.append(Answer(TARGET, iterations=len(answers)))
        return answers[-1]

    run(returns, solve)
    assert [start and start.iterations for start in starts] == [None, *range(len(answers) - 1)]


def test_a_day_that_does_not_converge_is_reported_and_not_traded(returns):
    days = iter(range(100))
    result = run(returns, lambda problem, warm_start: Answer(TARGET, converged=next(days) != 5))
    assert list(result.failures.index) == [returns.index[WINDOW + 4]]
    assert result.strategy.turnover.iloc[5] == 0
    assert "1 of 50 rebalancings failed" in result.notes[0]


def test_a_closed_market_is_not_traded_and_the_gap_is_reported(returns):
    returns.iloc[40, 2] = np.nan
    result = run(returns)
    for track in (result.strategy, result.equal_weights):
        before, after = track.weights["C"].iloc[20:22] * track.wealth.iloc[20:22]
        assert after == pytest.approx(before * (1 - track.cost.iloc[20]))
    assert "C (1)" in result.notes[0]


def test_a_late_listing_is_bought_only_once_it_has_a_history(returns):
    returns.iloc[:30, 3] = np.nan
    result = run(returns)
    assert not result.strategy.weights["D"].loc[: returns.index[38]].any()
    assert_array_equal(result.equal_weights.weights["D"].loc[returns.index[38:40]], [0, 0.25])


def test_a_delisted_holding_is_reported_and_reinvested_despite_a_turnover_cap(returns):
    returns.iloc[25:, 0] = np.nan
    result = run(returns, strategy=Strategy(window=WINDOW, max_turnover=0.01))
    weights = result.strategy.weights
    assert weights["A"].loc[returns.index[34]] > 0.1
    assert not weights["A"].loc[returns.index[35] :].any()
    assert_allclose(weights.sum(axis=1), 1)
    assert result.failures.empty
    assert any(note.startswith("A has no recent return on 2020-02-19") for note in result.notes)


def test_impossible_limits_are_an_error_on_the_first_day_and_a_failure_later(returns):
    with pytest.raises(InputError, match="On 2020-01-28"):
        run(returns, strategy=Strategy(window=WINDOW, upper=0.2))
    returns.iloc[40:, 0] = np.nan
    result = run(returns, fbdev.solve, Strategy(window=WINDOW, upper=0.3))
    assert returns.index[55] in result.failures.index


def test_ruin_ends_the_test(returns):
    returns.iloc[30, 3] = 10.0
    result = run(returns, always(TARGET))
    assert result.strategy.wealth.index[-1] == returns.index[30]
    assert result.strategy.performance().annual_return == -1
    assert "lost everything" in result.notes[-1]


@pytest.mark.parametrize("start", [5, 68])
def test_a_start_without_a_window_or_a_future_is_refused(returns, start):
    with pytest.raises(InputError, match="window"):
        run(returns, start=start)


def test_performance_matches_a_worked_example():
    wealth = pd.Series([1.0, 1.2, 0.9, 1.1, 1.21])
    trading = pd.Series([0.1, 0.2, 0.0, 0.3])
    figures = Track(wealth, pd.DataFrame(), trading, trading / 100, 2).performance(risk_free=0.02)
    steps = wealth.pct_change()
    assert figures.annual_return == pytest.approx(0.1)
    assert figures.volatility == pytest.approx(steps.std() * 2**0.5)
    assert figures.sharpe_ratio == pytest.approx((steps.mean() - 0.01) / steps.std() * 2**0.5)
    assert figures.max_drawdown == pytest.approx(0.25)
    assert (figures.turnover, figures.cost) == pytest.approx((0.3, 0.003))


def test_a_rebalancing_is_repeated_for_assets_whose_market_was_closed(returns):
    returns.iloc[WINDOW - 1 :: 7, 1:] = np.nan
    turnover = run(returns, every=7).equal_weights.turnover
    assert_array_equal(np.flatnonzero(turnover > 1e-12), range(1, len(turnover), 7))


def test_a_halted_asset_does_not_escape_its_fall(returns):
    returns.iloc[WINDOW:] = 0.0
    returns.iloc[30:50, 0], returns.iloc[50, 0] = np.nan, -0.7
    returns.attrs["kind"] = "prices"
    result = run(returns, every=1000)
    assert result.equal_weights.wealth.iloc[-1] == pytest.approx(1 - 0.7 / 4)
    assert "corrected by -70.00%" in result.notes[-1]
