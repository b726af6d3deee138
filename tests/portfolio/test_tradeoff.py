"""The greatest Sharpe ratio, and the efficient frontier."""

import numpy as np
import pandas as pd
import pytest

import fbdev
from benchmarks.extras_agreement import CHECKS, any_mandate

NAMES = list("ABCDE")
RETURNS = pd.DataFrame(np.random.default_rng(2).normal(0, 0.05, (40, 5)), columns=NAMES)
COVARIANCE, MEANS = RETURNS.cov(), pd.Series([0.01, 0.012, 0.014, 0.015, 0.011], NAMES)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["sharpe", "frontier"])
def test_generated_mandates_agree_with_clarabel(kind, seed):
    assert CHECKS[kind](seed).startswith("agree")


@pytest.mark.parametrize(
    "terms",
    [{"lower": None}, {"budget": (0, 1)}, {"benchmark": {"A": 1}, "ridge": 1, "risk_aversion": 9}],
)
def test_where_no_limit_binds_it_is_the_tangency_portfolio(terms):
    tangency = np.linalg.solve(COVARIANCE, MEANS - 0.002)
    assert tangency.min() > 0
    solution = fbdev.max_sharpe(fbdev.Portfolio(COVARIANCE, MEANS[::-1], **terms), 0.002)
    assert solution.converged
    assert solution.x.index.tolist() == NAMES
    np.testing.assert_allclose(solution.x, tangency / tangency.sum(), atol=1e-6)


def test_it_says_when_nothing_beats_the_rate_after_costs():
    problem = fbdev.Portfolio(COVARIANCE, MEANS, linear_cost=np.array([[0.0], [0.006]]))
    with pytest.raises(fbdev.InputError, match=r"No portfolio beats.* 0.1% below it \(instance 1"):
        fbdev.max_sharpe(problem, 0.01)
    solution = fbdev.max_sharpe(problem.replace(errors="flag"), 0.01)
    assert solution.status.tolist() == ["solved", "infeasible"]
    assert fbdev.max_sharpe(problem, max_iterations=2).status.tolist() == ["max_iterations"] * 2


def test_a_ratio_without_a_maximum_is_unbounded():
    riskless = fbdev.max_sharpe(fbdev.Portfolio(np.diag([0.0, 0.01]), [0.01, 0.02]))
    levered = fbdev.max_sharpe(fbdev.Portfolio(COVARIANCE, MEANS, lower=None), 0.02)
    assert riskless.status == levered.status == "unbounded"
    assert CHECKS["sharpe"](1120) == "agree: no maximum"  # It rises ever more slowly.
    assert "riskless" in riskless.message
    assert "positions grow" in levered.message


def test_without_limits_the_frontier_is_the_hyperbola():
    found = fbdev.frontier(fbdev.Portfolio(COVARIANCE, MEANS, {"A": 1}, lower=None))
    basis, table = np.c_[np.ones(5), MEANS], found.table
    targets = np.c_[np.ones(50), table["return"]]
    variances = (
        targets @ np.linalg.inv(basis.T @ np.linalg.solve(COVARIANCE, basis)) * targets
    ).sum(1)
    np.testing.assert_allclose(table["risk"], np.sqrt(variances), 1e-7)
    assert table["risk"].iloc[-1] == pytest.approx(RETURNS.std().max())
    chords = np.hypot(*(np.diff(table[k]) / np.ptp(table[k]) for k in ("risk", "return")))
    assert chords.max() < 3 * chords.mean()
    assert found.weights.columns.tolist() == NAMES


def test_the_plot_marks_the_holdings(tmp_path):
    found = fbdev.frontier(fbdev.Portfolio(COVARIANCE, MEANS, {"A": 1}, linear_cost=1e-3), 10)
    curve, mark = found.plot(tmp_path / "frontier.svg").axes[0].lines
    np.testing.assert_array_equal(curve.get_xydata(), found.table[["risk", "return"]])
    np.testing.assert_allclose(mark.get_xydata(), [[RETURNS["A"].std(), MEANS["A"]]])
    assert "<svg" in (tmp_path / "frontier.svg").read_text()


def test_a_riskless_profit_has_no_frontier():
    assert CHECKS["frontier"](1010) == "agree: unbounded"  # Its safest end hides the profit.


def test_the_safest_end_gives_way_where_it_is_too_stiff():
    assert fbdev.frontier(
        fbdev.Portfolio(**any_mandate(1199)), 3, max_iterations=500
    ).converged.all()


def test_a_frontier_may_be_one_point_but_not_a_batch():
    assert len(fbdev.frontier(fbdev.Portfolio(COVARIANCE, 0.01)).table) == 1
    with pytest.raises(fbdev.InputError, match="one portfolio"):
        fbdev.frontier(fbdev.Portfolio(COVARIANCE, MEANS, upper=np.array([[0.5], [0.6]])))
