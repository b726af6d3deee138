import tracemalloc

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import linprog

import fbdev
from fbdev import FactorModel, Group, Portfolio

RISK = np.array([[0.04, 0.01, 0.0], [0.01, 0.09, 0.02], [0.0, 0.02, 0.16]])
GOOD = {
    "covariance": RISK,
    "expected_returns": np.array([0.01, 0.03, 0.05]),
    "holdings": np.array([0.6, 0.4, 0.0]),
    "linear_cost": np.array([1e-3, 2e-3, 3e-3]),
}
NAMES = ["A", "B", "C"]
LABELLED = {name: pd.Series(GOOD[name], NAMES) for name in list(GOOD)[1:]}
LABELLED["covariance"] = pd.DataFrame(RISK, NAMES, NAMES)


def weights(**changes):
    return fbdev.solve(Portfolio(**GOOD | changes)).x


def test_labels_are_aligned_by_name():
    shuffled = {
        "covariance": LABELLED["covariance"].loc[["C", "A", "B"], ["B", "C", "A"]],
        "expected_returns": LABELLED["expected_returns"][::-1],
        "holdings": {"B": 0.4, "A": 0.6},
        "linear_cost": LABELLED["linear_cost"],
    }
    x = weights(**shuffled, groups=[Group("first", ["A"], upper=0.2)])
    np.testing.assert_allclose(
        x[NAMES], weights(groups=[Group("first", [0], upper=0.2)]), atol=1e-9
    )


def test_a_frame_of_vectors_is_a_labelled_batch():
    returns = pd.DataFrame([[0.05, 0.03, 0.01], [0.0, 0.0, 0.0]], ["up", "flat"], NAMES[::-1])
    x = weights(**LABELLED | {"expected_returns": returns})
    np.testing.assert_allclose(x.loc["up", NAMES], weights(), atol=1e-12)


def test_labelled_terms_are_a_batch_that_is_aligned_by_name():
    aversion, ridge = {"bold": 1.0, "shy": 9.0}, pd.Series({"shy": 0.5, "bold": 0.0})
    problem = Portfolio(**LABELLED, risk_aversion=aversion, ridge=ridge)
    x = fbdev.solve(problem).x
    np.testing.assert_allclose(x.loc["shy"], weights(risk_aversion=9.0, ridge=0.5), atol=1e-12)
    np.testing.assert_array_equal(problem.objective(x.iloc[::-1, ::-1]), problem.objective(x))
    with pytest.raises(fbdev.InputError, match="does not fit"):
        problem.objective(np.ones((3, 3)))


def test_dicts_serve_as_bounds_with_none_and_as_weights():
    problem = Portfolio(**LABELLED, upper={"A": 0.2, "B": None, "C": None})
    x = fbdev.solve(problem, warm_start={"B": 1.0}).x
    np.testing.assert_allclose(x, weights(groups=Group("one", 0, upper=0.2)), atol=1e-7)
    assert problem.turnover({"B": 1.0}) == pytest.approx(1.2)


@pytest.mark.parametrize(
    "changes",
    [
        {"covariance": FactorModel(np.full((3, 1), 0.1), np.array([[1.0, 2, 4], [4, 2, 1]]))},
        {"covariance": np.stack([RISK, RISK[::-1, ::-1]])},
        {"risk_aversion": np.array([1.0, 3.0]), "ridge": np.array([0.5, 0.0])},
    ],
)
def test_instances_with_one_step_but_other_risks_share_no_factorisation(changes):
    problem = Portfolio(**GOOD | changes)
    solver = fbdev.Solver("douglas-rachford", policy=fbdev.Anderson())
    compiled, general = (solver.solve(problem, engine=name).x for name in ("numba", "torch"))
    np.testing.assert_allclose(compiled, general, atol=1e-7)


@pytest.mark.parametrize("engine", ["numba", "torch"])
@pytest.mark.parametrize("name", ["covariance", "expected_returns"])
def test_a_later_change_to_a_tensor_does_not_reach_the_problem(name, engine):
    tensor = torch.tensor(GOOD[name])
    problem = Portfolio(**GOOD | {name: tensor})
    tensor *= 3
    x = fbdev.Solver("douglas-rachford", 0.5, 0.2).solve(problem, engine=engine).x
    np.testing.assert_allclose(x, weights(), atol=1e-6)


def test_a_labelled_factor_model_equals_its_dense_matrix():
    loadings = pd.DataFrame([[0.1, 0.2], [0.3, -0.1], [0.2, 0.0]], NAMES, ["f", "g"])
    inner = pd.DataFrame([[1.0, 0.3], [0.3, 2.0]], ["f", "g"], ["f", "g"])
    specific = pd.Series([0.01, 0.0, 0.03], NAMES)
    model = FactorModel(loadings, specific[::-1], inner.iloc[::-1, ::-1])
    dense = (loadings @ inner @ loadings.T).to_numpy() + np.diag(specific)
    np.testing.assert_allclose(
        weights(**LABELLED | {"covariance": model}), weights(covariance=dense), atol=1e-7
    )


def test_a_factor_model_never_forms_the_dense_matrix():
    rng, n = np.random.default_rng(0), 20_000
    model = FactorModel(0.03 * rng.standard_normal((n, 3)), np.full(n, 0.01))
    weights(covariance=FactorModel(np.ones((3, 1)), 0.1))  # so that compiling is not counted
    tracemalloc.start()
    assert fbdev.solve(Portfolio(model, 1e-3 * rng.random(n), 1 / n, impact_cost=1e-3)).converged
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 8 * n


def test_tensors_give_tensors_and_use_numba_unless_a_gradient_is_needed():
    returns = torch.tensor(GOOD["expected_returns"], requires_grad=True)
    problem = Portfolio(**GOOD | {"expected_returns": returns})
    with torch.no_grad():
        compiled = fbdev.solve(problem)
    differentiable = fbdev.solve(problem)
    assert (compiled.engine, differentiable.engine) == ("numba", "torch")
    assert differentiable.x.requires_grad
    torch.testing.assert_close(compiled.x, differentiable.x)


@pytest.mark.parametrize(
    "covariance",
    [
        np.asfortranarray(RISK),
        np.broadcast_to(RISK, (3, 3)),
        RISK.tolist(),
        RISK.astype(np.float32),
        RISK + 1e-10 * np.tri(3),
    ],
)
def test_layouts_and_rounding_noise_do_not_change_the_answer(covariance):
    before = np.array(covariance)
    np.testing.assert_allclose(weights(covariance=covariance), weights(), atol=1e-6)
    np.testing.assert_array_equal(covariance, before)


@pytest.mark.parametrize("size", [1e-60, 1.0, 1e60])
def test_definiteness_is_judged_alike_beyond_the_range_of_float32(size):
    root = np.random.default_rng(0).standard_normal((5, 200))
    Portfolio(size * root.T @ root, 0.0, 0.0)
    with pytest.raises(fbdev.InputError, match="indefinite"):
        Portfolio(size * (root.T @ root - 1e-3 * np.eye(200)), 0.0, 0.0)


@pytest.mark.parametrize("seed", range(20))
def test_the_lipschitz_constant_is_a_tight_upper_bound(seed):
    rng = np.random.default_rng(seed)
    returns = rng.standard_normal((15, 12)) + seed % 4 * rng.standard_normal((15, 1)) * rng.choice(
        [-1, 1], 12
    )
    risk = returns.T @ returns
    trace = fbdev.Solver().solve(Portfolio(risk, 0.0, 0.0), max_iterations=1, record=True).trace
    assert 1 <= trace.scheme.lipschitz[0] / np.linalg.eigvalsh(risk)[-1] < 1 + 1e-9


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"covariance": RISK[:2]}, "square"),
        ({"covariance": RISK + 0.01 * np.tri(3)}, "not symmetric"),
        ({"covariance": RISK - 0.05 * np.eye(3)}, "indefinite"),
        ({"covariance": [[0, 1e-3, 0], [1e-3, 0, 0], [0, 0, 0]]}, "indefinite"),
        ({"covariance": [[1e4, 0, 0], [0, 1e-3, 2e-3], [0, 2e-3, 1e-3]]}, "indefinite"),
        ({"covariance": [[1, 1e60, 0], [1e60, 1, 0], [0, 0, 1]]}, "indefinite"),
        ({"covariance": {"A": {"A": 1.0}}}, "not a dict"),
        ({"covariance": np.diag([1, np.inf, 1])}, "finite"),
        ({"covariance": np.where(RISK, RISK, np.nan)}, "NaN"),
        ({"covariance": np.stack([RISK, -RISK])}, "instance 1"),
        ({"covariance": FactorModel(np.ones((3, 1)), [0, -1, 0])}, "specific_variance"),
        ({"covariance": FactorModel(np.ones((3, 1)), 0.0, [[-1]])}, "factor_covariance"),
        ({"expected_returns": [0, np.nan, 0]}, "expected_returns.*NaN.*asset 1"),
        ({"expected_returns": [0.1]}, "expected_returns"),
        ({"expected_returns": ["a", "b", "c"]}, "real numbers"),
        ({"expected_returns": np.zeros((2, 3)), "holdings": np.zeros((4, 3))}, "batch axes"),
        ({"holdings": None}, "holdings"),
        ({"risk_aversion": 10**400}, "risk_aversion.*too large"),
        ({"upper": [1, 1, 10**400]}, "upper.*too large"),
        ({"budget": (0, 10**400)}, "budget.*too large"),
        ({"linear_cost": -1e-3}, "linear_cost must not be negative"),
        ({"risk_aversion": -1}, "risk_aversion"),
        ({"ridge": np.inf}, "ridge"),
        ({"lower": 0.5}, "cannot be met"),
        ({"upper": 0.3}, "cannot be met"),
        ({"upper": [1, np.nan, 1]}, "NaN"),
        ({"upper": 0.5, "max_turnover": 0.1}, "at least 0.2"),
        ({"groups": [Group("all", [0, 1, 2], upper=0.9)]}, "'all' cannot be met"),
        ({"groups": [Group("a", [0], 0.6), Group("b", [1], 0.6)]}, "together"),
        ({"groups": [Group("a", [3])]}, "unknown member"),
        ({"groups": [Group("a", {0: 2.0, 1: -1.0})]}, "not weights or a mask"),
        ({"groups": [Group("a", np.array([True, False, True]))]}, "not weights or a mask"),
        ({"groups": [Group("a", pd.Series([1, 0, 1]))]}, "twice"),
        (LABELLED | {"ridge": pd.Series(1.0, NAMES)}, "ridge.*those of assets"),
        (LABELLED | {"holdings": [[1], [0, 0]]}, "regular array"),
        (LABELLED | {"holdings": {"Z": 1.0}}, "unknown names: 'Z'"),
        (LABELLED | {"linear_cost": pd.Series({"A": 0.0})}, "no value for 'B', 'C'"),
        (LABELLED | {"holdings": pd.Series([0.5, 0.5], ["A", "A"])}, "more than once"),
        (LABELLED | {"covariance": RISK, "holdings": LABELLED["holdings"][::-1]}, "no labels"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(fbdev.InputError, match=cause):
        Portfolio(**GOOD | changes)


@pytest.mark.parametrize("seed", range(40))
def test_limits_are_refused_exactly_when_a_linear_program_is_infeasible(seed):
    rng, n = np.random.default_rng(seed), 6
    held, cap, eye = rng.dirichlet(np.ones(n)), rng.uniform(0, 0.8), np.eye(n)
    members = [[0, 1], [2, 3], [1, 2, 4]][: 2 + seed % 2]
    groups = [Group("g", each, *np.sort(rng.uniform(0, 0.7, 2))) for each in members]
    sums = np.array([eye[each].sum(0) for each in members])
    rows = np.block(
        [[eye, -eye], [-eye, -eye], [sums, 0 * sums], [-sums, 0 * sums], [np.zeros(n), np.ones(n)]]
    )
    limits = [*held, *-held, *(g.upper for g in groups), *(-g.lower for g in groups), cap]
    budget = [[1] * n + [0] * n]
    feasible = linprog(
        np.zeros(2 * n), rows, limits, budget, 1, [(0, 0.4)] * n + [(0, None)] * n
    ).success
    try:
        solved = fbdev.solve(
            Portfolio(eye, 0.0, held, upper=0.4, groups=groups, max_turnover=cap)
        ).converged
    except fbdev.InputError:
        solved = None
    assert solved == (True if feasible else None)
