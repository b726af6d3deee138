import json

import numpy as np
import pytest

import fbdev
from fbdev.evaluation.comparison import Trial, compare
from fbdev.evaluation.curves import Curves, measure
from fbdev.evaluation.tables import as_json, as_text
from fbdev.evaluation.tuning import tune
from fbdev.families import Instances
from fbdev.portfolio.family import Rebalancing

FAMILY = Rebalancing(assets=10)
BATCH = FAMILY.sample(6, np.random.default_rng(0), "test")


def test_counts_are_passes_until_the_error_is_below_tol(passes):
    counts = measure(fbdev.Solver(), [BATCH], 1e-8, 500).counts
    np.testing.assert_array_equal(counts, passes(fbdev.Solver(), *BATCH))


def test_without_solutions_the_count_is_the_solvers_own():
    solver = fbdev.load("paper-agfb")
    counts = measure(solver, [Instances(BATCH.problem)], 1e-6, 500).counts
    np.testing.assert_array_equal(counts, solver.solve(BATCH.problem, 1e-6).iterations)


def test_a_failure_counts_as_the_limit_and_scores_worse_the_further_off_it_is():
    near, far = (Curves(np.array([[1, 1e-9, 1e-9], [1, 1, end]]), 1e-8) for end in (1e-7, 1e-2))
    assert (near.counts.tolist(), near.failed.tolist()) == ([2, 3], [False, True])
    assert near.score < far.score


def test_tuning_is_as_good_as_a_grid():
    def count(solver):
        return measure(solver, [BATCH], 1e-8, 300).counts.mean()

    grid = [
        fbdev.Solver("agfb", g, s) for g in (0.5, 0.6, 0.7, 0.8, 0.9) for s in (1, 2, 4, 6, 8, 16)
    ]
    assert count(tune(fbdev.Solver(), [BATCH], 1e-8, 300)) <= min(map(count, grid)) + 0.5


def test_tuning_goes_on_from_a_rival_that_its_own_search_cannot_reach():
    far, good = fbdev.Solver(scale=1e-60), fbdev.Solver(scale=6.0)
    scores = [
        measure(s, [BATCH], 1e-8, 60).score for s in (tune(far, [BATCH], 1e-8, 60, [good]), good)
    ]
    assert scores[0] < scores[1]


def test_the_table_and_the_json_agree_and_show_failures():
    trial = Trial(instances=4, tuning_instances=2, max_iterations=25)
    comparison = compare({"fast": fbdev.load("fast-agfb")}, FAMILY, trial=trial)
    results = json.loads(json.dumps(as_json(comparison), allow_nan=False))["results"]["fast"]
    assert results["plain"]["Case 2"]["failures"] == 4
    assert results["network"]["Case 2"]["failures"] == 0
    printed = next(line for line in as_text(comparison).splitlines() if "network" in line)
    assert float(printed.split()[1]) == pytest.approx(
        results["network"]["Case 1"]["mean"], abs=0.01
    )
