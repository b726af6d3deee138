"""Stating a mandate: its messages, its labels and batches, and `replace`."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import fbdev
from fbdev.portfolio.generated.mandates import MANDATES, Book
from tests.portfolio.test_lifted import generated

RISK = np.diag([0.04, 0.01, 0.02]) ** 2


def small(**terms):
    return fbdev.Portfolio(**{"covariance": RISK, "expected_returns": 0, "holdings": 1 / 3} | terms)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"groups": [fbdev.Group(str(i), [i], upper=0.3) for i in range(3)]}, "add up to 90%"),
        ({"max_risk": 0.005}, r"least possible risk is 0\.8729%"),  # (Σ1/σ²)^−½
        ({"max_leverage": 0.9}, "leverage of at least 1"),
        ({"upper": [0.1, 1, 1], "max_turnover": 0.1}, r"turnover of at least 0\.466667"),
        ({"upper": [0.1, 1, 1], "max_trade": 0.1}, "max_trade = 0.1 cannot be met: asset 0"),
        ({"exposures": [fbdev.Exposure("beta", np.ones(3), 1.1)]}, "exposure 'beta'"),
        ({"budget": (1.0, 0.5)}, "budget cannot lie between 1.0 and 0.5"),
        ({"borrow_cost": -1.0}, "borrow_cost must not be negative"),
        ({"benchmark": [np.nan, 0, 1]}, "benchmark must be finite"),
    ],
)
def test_limits_that_cannot_be_met_are_named_with_numbers(terms, cause):
    with pytest.raises(fbdev.InputError, match=cause):
        fbdev.solve(small(**terms))
    with pytest.raises(fbdev.InputError, match=cause):
        fbdev.solve(small().replace(**terms))


def test_a_rounded_covariance_is_refused_with_a_remedy_that_works():
    returns = np.random.default_rng(0).normal(0, 0.01, (10, 30))
    rounded = np.cov(returns.T).round(6)
    with pytest.raises(fbdev.InputError, match=r"rounding.*nearest_covariance"):
        fbdev.Portfolio(rounded, 0, 1 / 30)
    repaired = fbdev.nearest_covariance(rounded)
    assert np.abs(repaired - rounded).max() < 2e-6
    assert fbdev.solve(fbdev.Portfolio(repaired, 0, 1 / 30)).converged


@pytest.mark.parametrize("holdings", [np.full(3, 1000.0), [2, 5, 3]])
def test_holdings_in_money_get_a_warning_at_the_users_line(holdings):
    with pytest.warns(UserWarning, match=f"add up to {sum(holdings):g}.*fractions") as caught:
        small(holdings=holdings)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("term", ["max_leverage", "max_risk", "borrow_cost"])
def test_the_other_splittings_refuse_a_term_by_name(term):
    with pytest.raises(fbdev.InputError, match=term):
        fbdev.Solver().solve(small(**{term: 2.0}))


@pytest.mark.parametrize("name", MANDATES)
def test_labels_in_any_order_and_batches_give_the_same_weights(name):
    terms, labels = generated(name), [f"a{i}" for i in range(20)]
    alone = fbdev.solve(fbdev.Portfolio(**terms))

    def series(values):
        return pd.Series(values, labels)[::-1]

    named = {k: series(v) if np.shape(v) == (20,) else v for k, v in terms.items()}
    named["covariance"] = pd.DataFrame(terms["covariance"], labels, labels)
    named["groups"] = [
        fbdev.Group(g.name, [labels[i] for i in g.members], g.lower, g.upper)
        for g in terms.get("groups", ())
    ]
    named["exposures"] = [
        fbdev.Exposure(e.name, series(e.loadings), e.lower, e.upper)
        for e in terms.get("exposures", ())
    ]
    np.testing.assert_allclose(fbdev.solve(fbdev.Portfolio(**named)).x[labels], alone.x, atol=1e-12)

    forecasts = np.stack([-terms["expected_returns"], terms["expected_returns"]])
    batch = fbdev.solve(fbdev.Portfolio(**terms | {"expected_returns": forecasts}))
    np.testing.assert_allclose(batch.x[1], alone.x, atol=1e-12)
    assert batch.multipliers["budget"][1] == pytest.approx(alone.multipliers["budget"])


@pytest.mark.parametrize(
    "changes",
    [
        {"expected_returns": np.linspace(0, 0.01, 20), "holdings": np.full(20, 0.05)},
        {"linear_cost": 2e-3},
        {"sell_cost": 2e-3, "risk_aversion": 1},
        {"max_turnover": None, "upper": None},
        {"groups": [], "budget": (0.5, 1.0)},
        {"risk_aversion": np.array([1.0, 9.0])},
        {"covariance": 0.01 * np.eye(20)},
    ],
    ids=", ".join,
)
@pytest.mark.parametrize("factored", [False, True])
def test_replace_equals_a_new_problem_and_leaves_the_old_one(changes, factored):
    terms = generated("desk", factored=factored) | {"max_turnover": 1.0}
    problem = fbdev.Portfolio(**terms)
    before, changed = fbdev.solve(problem), problem.replace(**changes)
    fresh = fbdev.solve(fbdev.Portfolio(**terms | changes))
    np.testing.assert_array_equal(fbdev.solve(changed).x, fresh.x)
    np.testing.assert_allclose(fbdev.solve(changed, warm_start=before).x, fresh.x, atol=1e-6)
    np.testing.assert_array_equal(fbdev.solve(problem).x, before.x)
    assert (changed.data.profile is problem.data.profile) == ("covariance" not in changes)


@pytest.mark.parametrize("layout", ["fortran", "strided", "read-only", "big-endian", "float32"])
def test_the_short_way_reads_any_layout_after_a_usual_solve(layout):
    terms = generated("index")
    expected = fbdev.solve(fbdev.Portfolio(**terms))
    change = {
        "fortran": np.asfortranarray,
        "strided": lambda a: a.repeat(2, -1)[..., ::2],
        "read-only": lambda a: np.broadcast_to(a, a.shape),
        "big-endian": lambda a: a.astype(">f8"),
        "float32": lambda a: a.astype(np.float32),
    }[layout]
    arrays = {k: change(v) for k, v in terms.items() if isinstance(v, np.ndarray)}
    solution = fbdev.solve(fbdev.Portfolio(**terms | arrays))
    np.testing.assert_allclose(solution.x, expected.x, atol=1e-6 if layout == "float32" else 1e-14)


@pytest.mark.parametrize("name", MANDATES)
def test_the_short_way_gives_what_the_long_way_does(name):
    problem = fbdev.Portfolio(**generated(name))
    short, long = fbdev.solve(problem), fbdev.solve(problem, record=True)
    for field in ("x", "converged", "iterations", "residual", "gap", "multipliers", "message"):
        np.testing.assert_equal(getattr(short, field), getattr(long, field))


@pytest.mark.parametrize("members", [[True, False], [0.0, 1.0], [0, 0], [3], [2**70], ["a"]])
def test_members_that_are_no_positions_are_refused(members):
    with pytest.raises(fbdev.InputError, match="Group 'g'"):
        small(groups=[fbdev.Group("g", members, upper=0.9)])


@pytest.mark.parametrize("covariance", [RISK, fbdev.FactorModel(RISK[:, :2] ** 0.5, 1e-4)])
def test_replace_keeps_the_order_that_an_unlabelled_covariance_was_given_in(covariance):
    returns = pd.Series([1e-4, 3e-4, 2e-4], ["a", "b", "c"])
    problem = small(covariance=covariance, expected_returns=returns)
    changed = problem.replace(expected_returns=returns[::-1]).replace(ridge=0.0)
    pd.testing.assert_series_equal(fbdev.solve(changed).x, fbdev.solve(problem).x)


def test_replace_keeps_the_device():
    assert fbdev.solve(small().to("cpu").replace(ridge=0.1)).x.device.type == "cpu"


@pytest.mark.parametrize("cost", [2e-3, 2e-12])
def test_a_borrow_cost_alone_closes_the_shorts_in_any_units(cost):
    problem = small(holdings=[1, 0.5, -0.5], risk_aversion=0, lower=None, borrow_cost=cost)
    assert fbdev.solve(problem).x.min() > -1e-8


@pytest.mark.parametrize(
    "terms",
    [
        {"covariance": 0 * RISK, "risk_aversion": 0, "max_risk": 0.1},
        {"risk_aversion": 0, "max_risk": 1e30},
        {"lower": -1e20, "upper": 1e20},
    ],
)
def test_a_limit_that_is_far_away_leaves_the_gap_small(terms):
    solution = fbdev.solve(small(expected_returns=[1e-4, 3e-4, 2e-4], **terms))
    assert solution.converged
    assert solution.gap < 1e-10


def test_limits_with_no_objective_and_a_slack_risk_cap_are_met_quickly():
    terms = generated("minimum-variance", assets=50)
    limits = {"risk_aversion": 0.0, "lower": -0.1, "max_leverage": 1.0, "max_risk": 10.0}
    solution = fbdev.solve(fbdev.Portfolio(**terms | limits))
    assert solution.converged
    assert solution.iterations < 200


def test_a_risk_cap_that_is_only_just_out_of_reach_is_refused():
    risk = np.diag([1e-10, 0.02, 0.03])
    with pytest.raises(fbdev.InputError, match=r"0\.000999% cannot be met.* 0\.001%"):
        fbdev.solve(small(covariance=risk, expected_returns=[0.01, 0.02, 0], max_risk=9.99e-6))


def test_replace_names_an_unknown_argument():
    with pytest.raises(fbdev.InputError, match="no argument holding"):
        small().replace(holding=0.0)


@pytest.mark.parametrize("name", MANDATES)
def test_a_warm_start_from_the_solution_is_done_at_once(name):
    problem = fbdev.Portfolio(**generated(name))
    solution = fbdev.solve(problem, 1e-11)
    prices = solution.multipliers["budget"]
    assert fbdev.solve(problem, warm_start=solution).iterations <= 2
    assert solution.multipliers["budget"] == prices


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["minimum-variance", "desk"])
def test_a_warm_start_that_was_spoilt_in_place_is_refused(name, value):
    problem = fbdev.Portfolio(**generated(name))
    solution = fbdev.solve(problem)
    solution.x[3] = value
    with pytest.raises(fbdev.InputError, match="warm_start must hold finite numbers"):
        fbdev.solve(problem, warm_start=solution)


def test_a_factor_model_needs_no_dense_matrix_under_any_term():
    rng, n = np.random.default_rng(0), 3000
    model = fbdev.FactorModel(0.02 * rng.standard_normal((n, 5)), 0.005)
    book = Book(model, 1e-3 * rng.standard_normal(n), np.full(n, 1 / n), np.arange(n) % 5)
    terms = book.terms("desk") | book.terms("130-30") | {"benchmark": 1 / n, "max_risk": 1e-3}
    fbdev.solve(small(covariance=fbdev.FactorModel(np.ones((3, 1)), 1.0)))  # loads the kernels
    tracemalloc.start()
    solution = fbdev.solve(fbdev.Portfolio(**terms))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert solution.converged
    assert peak < 8 * n * n / 10
