"""Defaults, columns and the names of accounts, in a `Portfolio`."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev
from fbdev.portfolio.files import InputWarning
from fbdev.portfolio.model.feasibility import RiskCapError

pytestmark = pytest.mark.filterwarnings("error::fbdev.support.doubts.InputWarning")
NAMES = list("ABC")
RISK = pd.DataFrame(0.01 + np.diag([0.01, 0.02, 0.03]), NAMES, NAMES)
GAINS = pd.Series([0.0, 0.02, 0.03], NAMES)


def weights(holdings=1 / 3, **terms):
    return fbdev.solve(fbdev.Portfolio(RISK, GAINS, holdings, **terms)).x


def test_without_holdings_a_portfolio_starts_from_cash():
    problem = fbdev.Portfolio(RISK, GAINS, linear_cost=0.01)
    x = fbdev.solve(problem).x
    assert (problem.turnover(x), problem.cost(x)) == pytest.approx((1, 0.01))


@pytest.mark.parametrize(
    ("term", "given", "full"),
    [
        ("max_trade", {"A": 0}, [0, np.inf, np.inf]),
        ("upper", {"C": 0.2, "A": None}, [np.inf, np.inf, 0.2]),
        ("lower", {"B": 0.7}, [0, 0.7, 0]),
        ("impact_cost", {"A": 1.0}, [1, 0, 0]),
        ("sell_cost", {"C": 0.5}, [0.01, 0.01, 0.5]),
        ("upper", defaultdict(lambda: 0.3, A=1), [1, 0.3, 0.3]),
        ("upper", pd.DataFrame({"cap": [0.2, 1, 1]}, list("CBA")), [1, 1, 0.2]),
        ("holdings", pd.DataFrame({"weight": [0.9, 0.1]}, list("BA")), [0.1, 0.9, 0]),
    ],
)
def test_a_dict_leaves_the_default_and_a_column_is_a_vector(term, given, full):
    expected = weights(linear_cost=0.01, **{term: pd.Series(full, NAMES)})
    assert_allclose(weights(linear_cost=0.01, **{term: given}), expected, atol=1e-12)


def test_expected_returns_have_no_default_and_a_name_must_be_known():
    with pytest.raises(fbdev.InputError, match="expected_returns has no value for 'B'"):
        fbdev.Portfolio(RISK, {"A": 0.1})
    with pytest.raises(fbdev.InputError, match="max_trade has unknown names: 'a'"):
        weights(max_trade={"a": 0})
    with pytest.raises(fbdev.InputError, match="NaN for asset 'A'"):
        weights(linear_cost={"A": np.nan})


@pytest.mark.parametrize("term", ["upper", "linear_cost", "max_trade"])
def test_a_column_without_labels_is_a_batch_with_a_warning(term):
    column = np.array([[0.4], [0.5], [0.6]])
    with pytest.warns(InputWarning, match=f"{term} has the shape .* a batch of 3"):
        assert weights(**{term: column}).shape == (3, 3)
    assert weights(np.full((3, 3), 1 / 3), **{term: column}).shape == (3, 3)
    assert weights(**{term: column[:2]}).shape == (2, 3)


def test_a_batch_that_holds_one_asset_stays_a_batch():
    assert list(weights(pd.DataFrame({"A": [1.0, 0.5]}, ["ann", "bob"])).index) == ["ann", "bob"]


def test_the_accounts_at_fault_are_named():
    book = pd.DataFrame(1 / 3, [f"account {k}" for k in range(900)], NAMES)
    caps = pd.Series(1.0, book.index).mask(book.index == "account 5", 0.01)
    with pytest.raises(fbdev.InputError, match=r"max_turnover .* \(instance 'account 5'\)"):
        weights(book, upper={"A": 0.1}, max_turnover=caps)
    with pytest.raises(RiskCapError, match=r"\(instance 'account 5'\)"):
        weights(book[:6], max_risk=caps[:6])
    book.iloc[777, 1] = book.iloc[801, 0] = np.nan
    with pytest.raises(fbdev.InputError, match=r"'B' \(instance 'account 777'\).*'account 801'"):
        weights(book)
