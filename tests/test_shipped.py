"""The shipped checkpoints on generated and real data that they never saw."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fbdev
from fbdev.checkpoint import SHIPPED, read_notes
from fbdev.evaluation.comparison import Trial, compare
from fbdev.families import held_out
from fbdev.portfolio.default import ANDERSON
from fbdev.portfolio.family import Rebalancing


@pytest.mark.parametrize("case", [1, 2])
@pytest.mark.parametrize("scheme", ["agfb", "sfb+"])
def test_plain_schemes_match_the_reference_counts(paper_case, passes, scheme, case):
    problem, reference = paper_case(case)
    counts = passes(fbdev.Solver(scheme), problem, reference["solutions"])
    assert np.abs(counts - reference["iterations"][scheme]).max() <= 1


def papers_iterates(problem, scheme):
    """x₃ in each iteration of the paper's plain method, in NumPy alone: (iterations, B, assets)."""
    risk, returns, held = problem.covariance, problem.expected_returns, problem.holdings
    cost, ridge, largest = 1e-3, 6.0, np.linalg.eigvalsh(risk)[:, -1:]
    # The risk's gradient reads x₁ and enters x₂. The ridge's reads these shares of x₁ and x₂, and
    # enters x₃. For SFB+ that is the best choice while the risk's constant is below ¾ of the ridge.
    a, b = (1, 0) if scheme == "agfb" else (0.5, 0.5)
    assert largest.max() < 0.75 * ridge
    laplacian, first, second = 3 * np.eye(3) - 1, np.array([1, -1, 0]), np.array([a, b, -1])
    W = largest[..., None] * np.outer(first, first) + ridge * np.outer(second, second)
    S = (laplacian + W / 2).transpose(1, 2, 0)[..., None]
    d, w, path = [2 / S[i, i] for i in range(3)], np.zeros((3, *held.shape)), []
    for _ in range(600):  # w is Mz
        p = d[0] * w[0] - held
        x1 = held + np.sign(p) * (abs(p) - cost * d[0]).clip(0)
        p = d[1] * (w[1] - S[1, 0] * x1 - (risk @ x1[..., None])[..., 0] + returns) - held
        h = 0.75 * cost * d[1]
        x2 = held + np.sign(p) * (np.sqrt(h**2 + abs(p)) - h) ** 2
        p = d[2] * (w[2] - S[2, 0] * x1 - S[2, 1] * x2 - ridge * (a * x1 + b * x2))
        shifts = (-np.sort(-p).cumsum(1) - 1) / np.arange(1, p.shape[1] + 1)
        path.append((p - shifts.max(1, keepdims=True)).clip(0))
        w = w - 0.9 * np.tensordot(laplacian, [x1, x2, path[-1]], 1)
    return np.array(path)


@pytest.mark.parametrize("scheme", ["agfb", "sfb+"])
def test_plain_schemes_match_a_numpy_loops_counts_on_generated_markets(passes, scheme):
    calm = Rebalancing(stress=[0.2, 0.2])
    for ((problem, _),) in held_out(calm, 5, 0, "test").values():
        path = papers_iterates(problem, scheme)
        expected = (np.linalg.norm(path - path[-1], axis=2) < 1e-8).argmax(0) + 1
        assert np.abs(passes(fbdev.Solver(scheme), problem, path[-1]) - expected).max() <= 1


def weakened(solver, share):
    """The same solver, with its network's last layer scaled down."""
    weights = {
        name: share * array if name.startswith("layers.2") else array
        for name, array in solver.policy.weights.items()
    }
    return replace(solver, policy=replace(solver.policy, weights=weights))


@pytest.mark.parametrize(
    ("name", "ceilings"),
    [("paper-agfb", (11.5, 16.9)), ("paper-sfb", (11.5, 16.7)), ("fast-agfb", (6.2, 9.3))],
)
def test_networks_keep_their_counts_and_weaker_ones_do_not(paper_case, passes, name, ceilings):
    solver = fbdev.load(name)
    for case, ceiling in enumerate(ceilings, 1):
        problem, reference = paper_case(case)
        shipped, weaker = (
            passes(s, problem, reference["solutions"]).mean()
            for s in (solver, weakened(solver, 0.75))
        )
        assert shipped <= ceiling < weaker


@pytest.mark.parametrize(
    ("name", "ceilings"),
    [("paper-agfb", (12.8, 18.7)), ("paper-sfb", (12.2, 18.0)), ("fast-agfb", (6.5, 9.8))],
)
def test_they_do_so_on_generated_markets_too(passes, name, ceilings):
    solver, cases = fbdev.load(name), held_out(Rebalancing(), 20, 0, "test")
    for batches, ceiling in zip(cases.values(), ceilings, strict=True):
        shipped, weaker = (
            np.mean([passes(s, *batch) for batch in batches])
            for s in (solver, weakened(solver, 0.75))
        )
        assert shipped <= ceiling < weaker


def test_market_keeps_its_counts_on_generated_markets(passes):
    terms = {"risk_aversion": 5.0, "ridge": 0.0, "linear_cost": 5e-4, "impact_cost": 5e-3}
    market, cases = (
        fbdev.load("market"),
        held_out(Rebalancing("market", days=250, **terms), 20, 0, "test"),
    )
    network, silenced, anderson = (
        np.mean([passes(solver, *batch) for batches in cases.values() for batch in batches])
        for solver in (market, weakened(market, 0), replace(ANDERSON, policy=fbdev.Anderson(8)))
    )
    assert network <= 18 < silenced
    assert network <= 0.9 * anderson


@pytest.mark.parametrize(("workload", "ceiling"), [("etf53", 15.5), ("sp431", 29)])
def test_market_keeps_its_counts_a_tenth_ahead_of_anderson(market_cases, passes, workload, ceiling):
    market = fbdev.load("market")
    network, silenced, anderson = (
        np.mean([passes(solver, fbdev.Portfolio(*a), x) for a, x in market_cases[workload]])
        for solver in (market, weakened(market, 0), replace(ANDERSON, policy=fbdev.Anderson(8)))
    )
    assert network <= ceiling < silenced
    assert network <= 0.9 * anderson


@pytest.mark.parametrize("assets", [20, 100])
def test_fast_agfb_is_ahead_of_the_tuned_baselines_on_other_windows(real_data, assets):
    path = str(real_data / "sp431_returns.csv.gz")
    family = Rebalancing(path=path, assets=assets, first_rows=[0, 800, 1600], drop=["USDOLLAR"])
    trial = Trial(instances=9, tuning_instances=4)
    methods = compare({"": fbdev.load("fast-agfb")}, family, trial=trial).results[""]
    for case, result in methods.pop("network").items():
        assert result.curves.counts.mean() < min(
            m[case].curves.counts.mean() for m in methods.values()
        )


@pytest.mark.parametrize("name", SHIPPED)
def test_each_is_small_and_was_trained_on_generated_markets(name):
    assert (
        Path(__file__).parents[1] / "checkpoints" / f"{name}.safetensors"
    ).stat().st_size < 200e3
    assert read_notes(name)["config"]["data"]["path"] is None


@pytest.mark.parametrize("name", ["paper-agfb", "paper-sfb"])
def test_the_paper_checkpoints_keep_the_papers_setting_and_use_both_deviations(name):
    solver = fbdev.load(name)
    assert (solver.gamma, solver.scale, solver.relative, solver.safeguard) == (
        0.9,
        1,
        False,
        "scale",
    )
    problem, _ = Rebalancing().sample(2, np.random.default_rng(0), "test")
    solution = solver.solve(problem, record=True)
    assert solution.engine == "numba"
    assert solution.trace.u.any()
    assert solution.trace.v.any()


@pytest.mark.parametrize("name", [name for name in SHIPPED if name not in ("portfolio", "program")])
def test_each_says_that_it_was_not_trained_with_a_cap(name):
    with pytest.raises(fbdev.CheckpointError, match="turnover cap"):
        fbdev.load(name).solve(fbdev.Portfolio(np.eye(3), 0.0, 1 / 3, max_turnover=0.5))
