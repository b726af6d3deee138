"""Each account of a batch has its own outcome."""

import numpy as np
import pandas as pd
import pytest
import torch

import fbdev
from fbdev.portfolio.default import ANDERSON

NAMES = list("ABCD")
ACCOUNTS = ["ann", "nan", "bob", "stuck", "calm", "crossed"]
STATUSES = ["solved", "invalid", "solved", "infeasible", "infeasible", "infeasible"]


def market():
    rng = np.random.default_rng(0)
    returns = pd.DataFrame(0.05 * rng.standard_normal((60, 4)), columns=NAMES)
    return returns, returns.cov(), 0.01 + returns.mean()


def accounts(**more):
    _, covariance, means = market()
    held = pd.DataFrame(np.random.default_rng(1).dirichlet(np.ones(4), 6), ACCOUNTS, NAMES)
    held.loc["nan", "C"], held.loc["stuck"] = np.nan, [1, 0, 0, 0]
    lower = 0 * held.fillna(0)
    lower.loc["crossed", "B"] = 0.9
    return {
        "covariance": covariance,
        "expected_returns": means,
        "holdings": held,
        "lower": lower,
        "upper": 0.6,
        "linear_cost": 1e-3,
        "max_turnover": pd.Series([2, 2, 2, 0.1, 2, 2], ACCOUNTS),
        "max_risk": pd.Series([1, 1, 0.03, 1, 1e-3, 1], ACCOUNTS),
    } | more


@pytest.mark.parametrize("more", [{}, {"scenarios": market()[0], "cvar_aversion": 0.1}])
def test_bad_accounts_get_their_causes_and_the_rest_their_own_answers(more):
    terms = accounts(**more)
    with pytest.raises(fbdev.InputError, match=r"instance 'nan'.*Also at fault: 'crossed'"):
        fbdev.Portfolio(**terms)
    problem = fbdev.Portfolio(**terms, errors="flag")
    solution = fbdev.solve(problem)
    assert solution.status.tolist() == STATUSES
    words = {"nan": "NaN for asset 'C'", "stuck": "max_turnover", "calm": "least possible risk"}
    assert solution.causes.keys() == {*words, "crossed"}
    assert all(text in solution.causes[name] for name, text in words.items())
    assert "Instance stuck: max_turnover" in solution.message
    assert solution.x.isna().all(axis=1).tolist() == (~solution.converged).tolist()
    assert solution.multipliers["budget"].isna().tolist() == (~solution.converged).tolist()
    for name in ("ann", "bob"):
        own = {k: terms[k].loc[name] for k in ("holdings", "lower", "max_turnover", "max_risk")}
        alone = fbdev.solve(fbdev.Portfolio(**terms | own))
        np.testing.assert_array_equal(solution.x.loc[name], alone.x)
        assert solution.iterations[ACCOUNTS.index(name)] == alone.iterations
    again = fbdev.solve(problem, warm_start=solution)
    np.testing.assert_allclose(again.x, solution.x, atol=1e-7)


def test_replace_mends_an_account_and_remembers_a_bad_covariance():
    covariances = np.stack([np.eye(2), [[1, 2], [2, 1]], np.eye(2)])
    problem = fbdev.Portfolio(covariances, [[0, 0], [0, 0], [np.inf, 0]], errors="flag")
    assert fbdev.solve(problem).status.tolist() == ["solved", "invalid", "invalid"]
    solution = fbdev.solve(problem.replace(expected_returns=0.0))
    assert solution.status.tolist() == ["solved", "invalid", "solved"]
    assert "indefinite" in solution.causes[1]
    with pytest.raises(fbdev.InputError, match="indefinite"):
        problem.replace(errors="raise")


def test_a_single_portfolio_is_flagged_too():
    solution = fbdev.solve(fbdev.Portfolio(np.eye(2), 0.0, upper=0.4, errors="flag"))
    assert (solution.status, solution.converged) == ("infeasible", False)
    assert np.isnan(solution.x).all()
    assert "upper to 0.8" in solution.message
    with pytest.raises(fbdev.InputError, match="'raise' or 'flag'"):
        fbdev.Portfolio(np.eye(2), 0.0, errors="ignore")


@pytest.mark.parametrize("solve", [fbdev.solve, ANDERSON.solve])
def test_an_unbounded_instance_lends_its_status_to_no_other(solve):
    _, covariance, means = market()
    terms = {"risk_aversion": [0.0, 5.0, 5.0], "lower": None, "ridge": [0, 0, np.nan]}
    problem = fbdev.Portfolio(covariance.values, means.values, **terms, errors="flag")
    assert solve(problem, max_iterations=300).status.tolist() == ["unbounded", "solved", "invalid"]
    early = solve(problem, tol=1e-300, max_iterations=1)
    assert early.status.tolist() == ["unbounded", "max_iterations", "invalid"]
    assert "max_iterations" in early.causes[1]


def test_a_flagged_account_leaves_the_gradient_of_the_others_alone():
    terms, gradients = accounts(), []
    terms = {k: np.array(v) for k, v in terms.items()}
    for kept in (slice(None), [0, 2]):
        own = {k: terms[k][kept] for k in ("holdings", "lower", "max_turnover", "max_risk")}
        tensors = {
            k: torch.tensor((terms | own)[k], requires_grad=True)
            for k in ("expected_returns", "holdings")
        }
        solution = fbdev.solve(fbdev.Portfolio(**terms | own | tensors, errors="flag"))
        (solution.x[solution.converged] ** 2).sum().backward()
        assert tensors["holdings"].grad.isfinite().all()
        gradients.append(tensors["expected_returns"].grad)
    assert gradients[1].abs().max() > 0.1
    torch.testing.assert_close(*gradients)
