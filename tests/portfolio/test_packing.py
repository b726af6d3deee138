"""Any form of an argument is packed as the numbers that it stands for, or refused by name."""

import copy
import pickle
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import fbdev
from fbdev import Exposure, Group
from fbdev.portfolio.model import terms
from fbdev.portfolio.unlifted import run as unlifted

N = 5
RAMP = np.linspace(0.3, 0.7, N)
USUAL = {"covariance": np.eye(N), "expected_returns": RAMP, "holdings": np.full(N, 1 / N)}


def frozen(array):
    array = array.copy()
    array.flags.writeable = False
    return array


NUMBERS = [0.5, 1, True, np.float64(0.5), np.float32(0.5), Fraction(1, 2), np.array(0.5)]
VECTORS = [
    *(RAMP, RAMP[::-1], RAMP.repeat(2)[::2], frozen(RAMP), list(RAMP), np.broadcast_to(0.5, N)),
    *(RAMP.astype(kind) for kind in (">f8", np.float32, object)),
]
BAD_VALUES = [
    *(10**400, np.nan, "0.5", 1j, RAMP.astype(complex), RAMP.astype("m8[s]"), RAMP[:0]),
    *(np.ma.masked_less(RAMP, 0.4), RAMP * np.nan, RAMP[None, None]),
]
BAD_LENGTHS = [RAMP[:1], RAMP[:-1], np.append(RAMP, 1)]
MEMBERS = [[0, 3], (3, 0), range(1, 3), np.array([4, 1]), np.array([2], np.uint8), {0, 1}]
BAD_MEMBERS = [
    *([], [0, 0], [N], [-1], [2**70], [True, False], [1, True], [0.0], ["a"], [None], [[0]]),
    *(np.array([[0, 1]]), np.arange(N) < 2, np.array([1.0]), "01", None, [np.array(True)]),
]


def built(**changes):
    return fbdev.Portfolio(**USUAL | changes)


def replaced(**changes):
    return built().replace(**changes)


both_ways = pytest.mark.parametrize("make", [built, replaced])


@both_ways
@pytest.mark.parametrize("name", ["expected_returns", "linear_cost", "sell_cost", "upper"])
def test_any_form_of_a_term_for_each_asset(make, name):
    for value in NUMBERS + VECTORS:
        (assets,) = make(**{name: value}).data.assets
        np.testing.assert_array_equal(assets[terms.ROWS.index(name)], np.array(value, float))
    for value in BAD_VALUES + BAD_LENGTHS:
        with pytest.raises(fbdev.InputError, match=name):
            make(**{name: value})


@both_ways
def test_sales_cost_what_purchases_do_unless_they_have_a_cost(make):
    assert make(linear_cost=RAMP).cost(np.zeros(N)) == pytest.approx(0.5)
    assert make(linear_cost=RAMP, sell_cost=0.1).cost(np.zeros(N)) == pytest.approx(0.1)


@both_ways
def test_any_form_of_loadings_and_limits(make):
    for value in NUMBERS:
        groups, exposures = [Group("a", [0], upper=value)], [Exposure("b", 1.0, 0, None)]
        data = make(budget=(0.2, value), groups=groups, exposures=exposures).data
        assert data.limits[0].tolist() == [[0.2, value], [-np.inf, value], [0, np.inf]]
    for value in VECTORS:
        data = make(exposures=[Exposure("beta", value, upper=0.6)]).data
        np.testing.assert_array_equal(data.rows[0, 1], np.array(value, float))


@both_ways
def test_an_error_names_its_row_whatever_the_name_looks_like(make):
    first = Group("rest of row 2", [1], upper=0.9)
    for value in BAD_VALUES:
        with pytest.raises(fbdev.InputError, match="exposure 'top of row 1'"):
            make(groups=[first], exposures=[Exposure("top of row 1", value, upper=0.6)])
        with pytest.raises(fbdev.InputError, match=r"[Gg]roup 'top of row 1'"):
            make(groups=[first, Group("top of row 1", [0], upper=value)])


def test_an_error_quotes_a_label_as_it_is():
    returns = dict(zip("abcde", RAMP, strict=True))
    loadings = returns | {"top of row 0": 1.0}
    with pytest.raises(fbdev.InputError, match="exposure 'b' has unknown names: 'top of row 0'"):
        fbdev.Portfolio(
            pd.DataFrame(np.eye(N), [*returns], [*returns]),
            returns,
            {"a": 1.0},
            exposures=[Exposure("b", loadings, upper=0.6)],
        )


@both_ways
def test_any_form_of_members(make):
    for members in MEMBERS:
        problem = make(groups=[Group("a", [1, 2], lower=0.1), Group("b", members, upper=0.6)])
        assert set(np.flatnonzero(problem.data.rows[0, 2])) == set(members)
    for members in BAD_MEMBERS:
        with pytest.raises(fbdev.InputError, match="Group 'b'"):
            make(groups=[Group("b", members, upper=0.6)])


def test_members_may_be_arrays_of_no_dimension():
    problem = fbdev.Portfolio(**USUAL, groups=[Group("a", [np.array(0), np.array(2)], upper=0.6)])
    assert problem.data.rows[0, 1].tolist() == [1, 0, 1, 0, 0]


@dataclass(eq=False)
class Fixed(fbdev.Portfolio):
    upper: float = field(default=0.3, init=False)


@dataclass(eq=False, slots=True)
class Slotted(fbdev.Portfolio):
    upper: float = 0.3


class Computed(fbdev.Portfolio):
    upper = property(lambda self: np.full(4, 0.3), lambda self, value: None)


@pytest.mark.parametrize("kind", [Fixed, Slotted, Computed])
def test_a_subclass_keeps_its_terms_wherever_it_stores_them(kind):
    problem = kind(np.eye(4), np.array([1, 0.5, 0, 0]), np.full(4, 0.25))
    np.testing.assert_allclose(fbdev.solve(problem).x, [0.3, 0.3, 0.2, 0.2], atol=1e-8)


@pytest.mark.parametrize("splitting", ["five-operator", "two-resolvent"])
@pytest.mark.parametrize("place", [0, 5, None])
def test_the_unlifted_splittings_refuse_a_new_term_wherever_it_is_declared(
    splitting, place, monkeypatch
):
    declared = list(terms.DEFAULTS.items())
    declared.insert(len(declared) if place is None else place, ("max_purchase", None))
    monkeypatch.setattr(unlifted, "DEFAULTS", dict(declared))
    monkeypatch.setattr(fbdev.Portfolio, "max_purchase", None, raising=False)
    assert len(built().split(splitting).resolvents) > 1
    monkeypatch.setattr(fbdev.Portfolio, "max_purchase", 0.01)
    with pytest.raises(fbdev.InputError, match=f"{splitting} splitting cannot serve max_purchase"):
        fbdev.Solver(splitting=splitting).solve(built())


def test_one_group_serves_other_universes_and_follows_an_edit_of_its_list():
    members = [0, 2]
    group = Group("some", members, upper=0.9)

    def row(n, names=None):
        returns = RAMP[:n] if names is None else pd.Series(RAMP[:n], names)
        problem = fbdev.Portfolio(np.eye(n), returns, np.full(n, 1 / n), groups=[group])
        return problem.data.rows[0, 1].tolist()

    assert row(5) == row(5) == [1, 0, 1, 0, 0]
    assert row(4) == [1, 0, 1, 0]
    assert row(4, [3, 2, 1, 0]) == [0, 1, 0, 1]
    assert row(4, [2, 0, 1, 3]) == [1, 1, 0, 0]
    assert row(4) == [1, 0, 1, 0]
    members[0] = 3
    assert row(4) == [0, 0, 1, 1]
    with pytest.raises(fbdev.InputError, match="unknown member 3"):
        row(3)
    assert Group(**vars(group)) == pickle.loads(pickle.dumps(group)) == copy.copy(group) == group
