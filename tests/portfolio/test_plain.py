"""The short way to pack a portfolio gives what the general way gives: data, or the same error."""

import subprocess
import sys
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pytest

import fbdev
from fbdev import Exposure, Group
from fbdev.portfolio.model import plain

N = 5
RAMP = np.linspace(0.3, 0.7, N)
USUAL = {"covariance": np.eye(N), "expected_returns": RAMP, "holdings": np.full(N, 1 / N)}


def frozen(array):
    array = array.copy()
    array.flags.writeable = False
    return array


PLAIN_VALUES = [0.5, 1, np.float64(0.5), RAMP, RAMP[::-1], RAMP.repeat(2)[::2], frozen(RAMP)]
ODD_VALUES = [
    *(None, True, 10**400, np.nan, np.inf, -1.0, "0.5", 1j, Fraction(1, 2), np.float32(0.5)),
    *(RAMP.astype(kind) for kind in (">f8", np.float32, np.int64, object, complex, "m8[s]")),
    *(RAMP[:-1], RAMP[:0], np.append(RAMP, 1), RAMP[None], RAMP[:, None], np.array(0.5)),
    *(list(RAMP), np.ma.masked_less(RAMP, 0.4), np.broadcast_to(0.5, N), RAMP * np.nan),
]
PLAIN_MEMBERS = [[0, 3], (3, 0), range(1, 3), np.array([4, 1]), np.array([2], np.uint8)]
ODD_MEMBERS = [
    *([], [0, 0], [N], [-1], [2**70], [True, False], [1, True], [0.0], ["a"], [None], [[0]]),
    *(np.array(1), np.array([[0, 1]]), np.arange(N) < 2, np.array([1.0]), {0, 1}, "01", 1, None),
    *(np.array([True, False]), [np.array(0), np.array(2)], [np.array(True)]),
]


def packed(build):
    try:
        return [np.array(part) for part in build().data]
    except fbdev.InputError as error:
        return str(error)


def assert_both_ways_agree(changes, monkeypatch):
    def build():
        return fbdev.Portfolio(**USUAL | changes)

    found = packed(build), packed(lambda: fbdev.Portfolio(**USUAL).replace(**changes))
    with monkeypatch.context() as general:
        general.setattr(plain, "pack", lambda *_: None)
        expected = packed(build)
    np.testing.assert_equal(found, (expected, expected))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["expected_returns", "linear_cost", "sell_cost", "upper", "max_turnover", "budget"]
)
def test_any_value_of_a_term(name, monkeypatch):
    for value in PLAIN_VALUES + ODD_VALUES:
        assert_both_ways_agree({name: value}, monkeypatch)


@pytest.mark.filterwarnings("ignore")
def test_any_loadings_and_limits(monkeypatch):
    for value in PLAIN_VALUES + ODD_VALUES:
        assert_both_ways_agree({"exposures": [Exposure("beta", value, upper=0.6)]}, monkeypatch)
        assert_both_ways_agree({"groups": [Group("a", [0], upper=value)]}, monkeypatch)
        assert_both_ways_agree({"budget": (0.2, value)}, monkeypatch)


@pytest.mark.parametrize("members", PLAIN_MEMBERS + ODD_MEMBERS, ids=repr)
def test_any_members(members, monkeypatch):
    groups = [Group("a", [1, 2], lower=0.1), Group("b", members, upper=0.6)]
    assert_both_ways_agree({"groups": groups}, monkeypatch)


def test_plain_input_takes_the_short_way(monkeypatch):
    monkeypatch.delattr(fbdev.portfolio.model.packing.Packed, "_pack_any")
    for value in PLAIN_VALUES:
        problem = fbdev.Portfolio(**USUAL, upper=value).replace(linear_cost=value)
        assert problem.cost(np.zeros(N)) == pytest.approx(np.mean(value))
    for members in PLAIN_MEMBERS:
        problem = fbdev.Portfolio(**USUAL, groups=[Group("a", members, upper=0.6)])
        assert set(np.flatnonzero(problem.data.rows[0, 1])) == set(members)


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


def test_reading_keeps_no_reference_and_drops_none():
    members, loadings, limit = [np.int64(0), np.int64(3)], RAMP.copy(), float("0.6")
    rows = {"groups": (Group("a", members, 0, limit),), "exposures": (Exposure("b", loadings),)}
    watched = [members, *members, loadings, limit, *rows["groups"], *rows["exposures"], Exposure]

    def counts_after(times):
        for _ in range(times):
            fbdev.Portfolio(**USUAL, **rows, upper=loadings, max_turnover=limit)
            packed(lambda: fbdev.Portfolio(**USUAL, **rows, upper=loadings[1:]))
        return [sys.getrefcount(each) for each in watched]

    assert counts_after(1) == counts_after(50)


def test_a_cached_kernel_finds_its_objects_in_a_later_process_and_after_a_reload():
    fbdev.Portfolio(**USUAL, groups=[Group("a", [0], upper=0.6)])
    script = """
import importlib, fbdev, numpy as np
del fbdev.Portfolio.__base__._pack_any
first = fbdev.Portfolio(np.eye(2), np.ones(2), np.ones(2) / 2)
size = len(importlib.reload(fbdev.portfolio.model.kernels.reading).NAMES)
litter = [("ridge",) * size for _ in range(1000)]
assert first.replace(linear_cost=1.0).cost(np.zeros(2)) == 1
group = fbdev.Group("a", [1], upper=0.5)
problem = fbdev.Portfolio(np.eye(2), np.ones(2), np.ones(2) / 2, groups=[group])
print(problem.data.rows.ravel(), problem.data.limits.ravel().tolist())
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("[1. 1. 0. 1.] [1.0, 1.0, -inf, 0.5]\n", "")
