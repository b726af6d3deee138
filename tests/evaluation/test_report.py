"""Named solvers on a list of problems, and the files that report them."""

import csv
import json
import statistics
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import fbdev
from fbdev.errors import InputError
from fbdev.evaluation import Comparison, Fista, Trial, as_text, compare_solvers, timing
from fbdev.evaluation import write_report as write
from fbdev.evaluation.curves import Curves
from fbdev.evaluation.figures import comparison_figure, error_figure
from fbdev.evaluation.tables import as_json, as_latex, rows
from fbdev.families import Instances
from fbdev.operators import Forward, Zero

TRIAL = Trial(tol=1e-6, tolerances=[1e-2], max_iterations=12)
NOW = SimpleNamespace(seconds=0.0)


def distance(size):
    """Each step of FISTA's solves it, as the gradient of ½‖x − 1‖² has L = 1."""
    problem = fbdev.Inclusion([Zero()], [Forward(lambda x: x - 1, 1.0)], dim=1, batch=size)
    return Instances(problem, np.ones((size, 1)))


@dataclass(frozen=True)
class Geometric:
    """Its error is rateᵏ. By a pretended clock, it takes 5 s to start and 2 s to iterate."""

    rate: float

    def solve(self, problem, tol, max_iterations, record):
        errors = self.rate ** np.arange(1, max_iterations + 1)
        errors = errors[: 1 + np.count_nonzero(errors[:-1] > tol)]
        NOW.seconds += 5 + 2 * len(errors)
        x = np.tile(1 + errors[:, None, None], (problem.batch, 1, 1, 1))
        return SimpleNamespace(trace=SimpleNamespace(x=x), iterations=len(errors))


@pytest.fixture
def comparison(monkeypatch):
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: NOW.seconds))
    solvers = {"fast_50%": Geometric(0.09), "slow": Geometric(0.5)}
    return compare_solvers(solvers, {"alone": [distance(1)] * 2, "four": [distance(4)]}, TRIAL)


def test_each_tolerance_has_its_own_count_and_time(comparison):
    table = {(r.method, r.case, r.tol): (r.mean, r.failures, r.ms / 1e3) for r in rows(comparison)}
    assert table["fast_50%", "alone", 1e-2] == (2, 0, 9)
    assert table["fast_50%", "alone", 1e-6] == (6, 0, 17)
    assert table["fast_50%", "four", 1e-6] == (6, 0, 17 / 4)
    assert table["slow", "alone", 1e-2] == (7, 0, 19)
    assert table["slow", "alone", 1e-6] == (12, 2, 29)


def test_the_curves_give_the_error_by_iteration_and_by_time(comparison):
    curves = as_json(comparison)["results"]["Solvers"]["slow"]["alone"]["curves"]
    steps = np.arange(1, 13)
    np.testing.assert_allclose(curves["by_iteration"]["median"], 0.5**steps, rtol=1e-4)
    np.testing.assert_allclose(curves["by_time"]["median"], 0.5**steps, rtol=1e-4)
    np.testing.assert_allclose(curves["by_time"]["seconds"], 5 + 2 * steps)
    for time, expected in ((False, steps), (True, 1e3 * (5 + 2 * steps))):
        lines = comparison_figure(comparison, time=time).axes[0].lines
        (line,) = (line for line in lines if line.get_label() == "slow")
        np.testing.assert_allclose(line.get_xdata(), expected)


def test_the_files_hold_the_same_table(comparison, tmp_path):
    files = {path.name: path.read_bytes() for path in write(comparison, tmp_path / "new")}
    table = json.loads(files["results.json"])["table"]
    read = list(csv.DictReader(files["table.csv"].decode().splitlines()))
    assert read == [{k: "" if v is None else str(v) for k, v in row.items()} for row in table]
    assert len(read) == 8
    line = r"$10^{-6}$ & fast\_50\% & $6.0 \pm 0.0$ & 0 & 17000 & $6.0 \pm 0.0$ & 0 & 4250 \\"
    assert line in files["table.tex"].decode().splitlines()
    for name in ("convergence", "time"):
        assert files[f"{name}.png"].startswith(b"\x89PNG")
        assert files[f"{name}.pdf"].startswith(b"%PDF")
        assert b"/Type3" not in files[f"{name}.pdf"]
    assert as_text(comparison).isascii()


def test_seeds_are_pooled_with_their_spread_and_share_their_baseline():
    def result(rate):
        return compare_solvers({"": Geometric(rate)}, [distance(2)], TRIAL).results["Solvers"][""]

    plain = result(0.5)
    results = {str(r): {"plain": plain, "network": result(r)} for r in (0.02, 0.09, 0.2)}
    comparison = Comparison(replace(TRIAL, tolerances=()), results, {"net": list(results)})
    baseline, network = rows(comparison)
    assert (baseline.seeds, baseline.failures, baseline.seed_std) == (1, 2, None)
    assert (network.seeds, network.seed_min, network.seed_max) == (3, 4, 9)
    assert network.seed_std == pytest.approx(statistics.stdev([4, 6, 9]))
    assert "means from 4.00 to 9.00, sd 2.52" in as_text(comparison)
    assert r"& $\pm 2.5$ &" in as_latex(comparison)


def test_bare_problems_of_any_size_are_compared_by_their_residuals():
    single = replace(distance(1).problem, batch=None, dim=3)
    solver = fbdev.Solver(gamma=np.array([0.5, 0.9]))
    solvers, trial = {"ours": solver, "FISTA": Fista()}, Trial(tol=1e-3)
    comparison = compare_solvers(solvers, [single, distance(2).problem], trial)
    results = json.loads(json.dumps(as_json(comparison)))["results"]["Solvers"]
    assert results["FISTA"]["Problems"]["iterations"] == [2, 2, 2]
    assert results["ours"]["Problems"]["iterations"][0] == solver.solve(single, 1e-3).iterations


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: compare_solvers({}, [distance(1)]), "one solver"),
        (lambda: compare_solvers({"a": "agfb"}, [distance(1)]), "`solve`"),
        (lambda: compare_solvers({"a": Fista()}, {"case": []}), "case"),
        (lambda: compare_solvers({"a": Fista()}, distance(1)), "list"),
        (lambda: compare_solvers({"a": Fista()}, [distance(1), distance(1).problem]), "none"),
        (lambda: Trial(tolerances=1e-3), "list"),
        (lambda: Trial(tolerances=[0]), "tolerances"),
    ],
)
def test_a_bad_request_is_refused_by_name(call, named):
    with pytest.raises(InputError, match=named):
        call()


def test_solvers_take_turns_so_that_a_slowing_machine_favours_none(monkeypatch):
    def slowing():
        NOW.readings += 1
        return NOW.readings**2

    monkeypatch.setattr(NOW, "readings", 0, raising=False)
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=slowing))
    solvers = {"first": Geometric(0.1), "second": Geometric(0.1)}
    first, second = rows(compare_solvers(solvers, [distance(1)] * 20, Trial(max_iterations=9)))
    assert second.ms / first.ms == pytest.approx(1, abs=0.1)


def test_the_timed_solves_of_a_risk_cap_get_as_far_as_the_recorded_one():
    returns = np.random.default_rng(0).normal(size=(40, 12))
    problem = fbdev.Portfolio(np.cov(returns.T), returns[0], 1 / 12, impact_cost=0.1, max_risk=0.35)
    answer, solver, timed = fbdev.solve(problem, 1e-12).x, fbdev.load("portfolio"), {}

    def solve(problem, tol, max_iterations, record):
        timed[max_iterations] = solver.solve(problem, tol, max_iterations, record)
        return timed[max_iterations]

    solvers = {"network": SimpleNamespace(solve=solve)}
    (row,) = rows(compare_solvers(solvers, [Instances(problem, answer[None])], Trial()))
    assert row.failures == 0
    np.testing.assert_allclose(timed[row.mean].x, answer, atol=1e-7)


def test_a_band_goes_on_after_its_median_has_left_the_plot():
    errors = np.array([0.01] * 7 + [0.1] * 3)[:, None] ** np.arange(1, 30)
    (axes,) = error_figure({"": {"plain": {"case": Curves(errors, 2e-8)}}}).axes
    assert axes.lines[0].get_xdata().max() == 5
    assert axes.collections[0].get_paths()[0].vertices[:, 0].max() == 9
    assert axes.get_xlim()[1] > 8  # where the slow instances reach the tolerance
