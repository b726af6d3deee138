"""Gradients of solutions against central differences, both implicit and unrolled."""

from functools import partial

import numpy as np
import pytest
import torch

import fbdev
from fbdev.operators import L1, Box, LeastSquares, LinearMonotone

H = 1e-6
IMPLICIT, UNROLLED = {"tol": 1e-8}, {"tol": 0, "max_iterations": 200}
MODES = pytest.mark.parametrize("mode", [IMPLICIT, UNROLLED], ids=["implicit", "unrolled"])
SPLITTINGS = pytest.mark.parametrize("splitting", ["five-operator", "two-resolvent"])
ASSETS = 7


def assert_gradients(answer, inputs, reference=None):
    """Along a random direction in each input, the slope of a random linear function of x.

    The differences are taken of `reference`, on arrays, if there is one.
    """
    rng = np.random.default_rng(1)
    leaves = {name: torch.tensor(value, requires_grad=True) for name, value in inputs.items()}
    x = answer(**leaves)
    probe = rng.normal(size=x.shape)
    (x * torch.tensor(probe)).sum().backward()

    for name, value in inputs.items():
        direction = rng.normal(size=value.shape)
        if name.endswith("covariance"):
            direction = direction + direction.mT
        ahead, behind = (
            np.asarray((reference or answer)(**inputs | {name: value + h * direction}))
            for h in (H, -H)
        )
        slope = np.sum(probe * (ahead - behind)) / (2 * H)
        assert abs(slope) > 1e-4, f"{name} does not move the solution, so it is not tested"
        gradient = np.sum(leaves[name].grad.numpy() * direction)
        assert gradient == pytest.approx(slope, rel=1e-5, abs=1e-6), name


def inclusion_inputs(batch):
    rng, lead = np.random.default_rng(0), (batch,) if batch else ()
    return {
        "matrix": np.eye(6, 5) + 0.2 * rng.normal(size=(*lead, 6, 5)),
        "target": np.array([2, -1, 0.3, 0, 0.5, 1]) + 0.1 * rng.normal(size=(*lead, 6)),
        "twist": 0.1 * rng.normal(size=(5, 5)),
        "weight": np.array(0.2),
        "upper": np.full(5, 0.8),
    }


def inclusion(batch, matrix, target, twist, weight, upper):
    """A lasso in a box, with a skew term that makes its Jacobian unsymmetric."""
    resolvents = [L1(weight), LinearMonotone(twist - twist.T), Box(-5.0, upper)]
    return fbdev.Inclusion(resolvents, [LeastSquares(matrix, target)], dim=5, batch=batch)


def exact_solution(batch, **data):
    return fbdev.Solver(policy=fbdev.Anderson()).solve(inclusion(batch, **data), tol=1e-13).x


@MODES
@pytest.mark.parametrize("batch", [None, 3])
def test_an_inclusion_has_the_gradient_of_its_solution(batch, mode):
    def answer(**data):
        return fbdev.Solver(scale=0.5).solve(inclusion(batch, **data), **mode).x

    assert_gradients(answer, inclusion_inputs(batch), partial(exact_solution, batch))


@pytest.mark.parametrize(
    "solver",
    [
        fbdev.Solver("sfb+", policy=fbdev.Anderson()),
        fbdev.Solver("ring", 0.8, 0.5, theta=5.0, policy=fbdev.Momentum(0.2), safeguard="scale"),
    ],
    ids=["anderson", "momentum"],
)
def test_the_implicit_gradient_does_not_depend_on_the_scheme_or_policy(solver):
    def answer(**data):
        return solver.solve(inclusion(2, **data), **IMPLICIT).x

    assert_gradients(answer, inclusion_inputs(2), partial(exact_solution, 2))


@pytest.mark.parametrize("safeguard", ["scale", "adaptive"])
@pytest.mark.parametrize("policy", [None, fbdev.Momentum(0.9), fbdev.Anderson(2)], ids=repr)
def test_a_short_unroll_has_the_gradient_of_its_last_iterate(policy, safeguard):
    inputs, solver = inclusion_inputs(2), fbdev.Solver(policy=policy, safeguard=safeguard)
    matrix = inputs.pop("matrix")  # It sets the steps, which carry no gradient.

    def answer(**data):
        return solver.solve(inclusion(2, matrix, **data), tol=0, max_iterations=6).x

    assert_gradients(answer, inputs)


def test_one_solve_serves_several_backward_passes():
    inputs = inclusion_inputs(None)
    target = torch.tensor(inputs.pop("target"), requires_grad=True)
    x = fbdev.Solver().solve(inclusion(None, target=target, **inputs), tol=1e-12).x
    rows = [torch.autograd.grad(entry, target, retain_graph=True)[0] for entry in x]
    (total,) = torch.autograd.grad(x.sum(), target)
    np.testing.assert_allclose(sum(rows), total, atol=1e-9)
    assert not rows[0].any()  # This coordinate is held at its bound.


def test_a_second_derivative_of_a_solution_is_refused():
    data = {name: torch.tensor(v, requires_grad=True) for name, v in inclusion_inputs(None).items()}
    with pytest.raises(fbdev.InputError, match="first derivatives only"):
        torch.autograd.grad(exact_solution(None, **data).sum(), data["matrix"], create_graph=True)


def portfolio_inputs(factored, batch):
    """The first asset ends at its upper bound, the second at its lower, and the third untraded."""
    rng, lead = np.random.default_rng(0), (batch,) if batch else ()
    returns = np.array([1.5, -1.5, 0.1, 0.5, -0.1, 0.35, -0.2])
    inputs = {
        "expected_returns": returns + 0.01 * rng.normal(size=(*lead, ASSETS)),
        "holdings": rng.dirichlet(np.full(ASSETS, 200.0), lead),
        "risk_aversion": rng.uniform(1.5, 2, lead),
        "ridge": np.array(1.0),
        "linear_cost": np.array([0.02, 0.02, 0.5, 0.02, 0.02, 0.02, 0.02]),
        "impact_cost": np.full(ASSETS, 0.1),
        "lower": np.full(ASSETS, -0.05),
        "upper": np.full(ASSETS, 0.35),
    }
    if factored:
        return inputs | {
            "loadings": 0.4 * rng.normal(size=(ASSETS, 2)),
            "specific_variance": rng.uniform(0.5, 1, ASSETS),
            "factor_covariance": np.array([[1.0, 0.3], [0.3, 0.6]]),
        }
    root = 0.2 * rng.normal(size=(*lead, ASSETS, ASSETS))
    return inputs | {"covariance": root @ root.mT + 0.5 * np.eye(ASSETS)}


def assert_portfolio_gradients(inputs, splitting, mode, groups=()):
    def weights(solver, mode, data):
        if "loadings" in data:
            names = ("loadings", "specific_variance", "factor_covariance")
            data["covariance"] = fbdev.FactorModel(*map(data.pop, names))
        return solver.solve(fbdev.Portfolio(**data, groups=groups), **mode).x

    def answer(**data):
        return weights(fbdev.Solver(scale=3.0, splitting=splitting), mode, data)

    def reference(**data):  # Arrays go to the compiled engine, which shares no operator's code.
        return weights(fbdev.Solver(scale=3.0, splitting="two-resolvent"), {"tol": 1e-13}, data)

    assert_gradients(answer, inputs, reference)


@MODES
@SPLITTINGS
@pytest.mark.parametrize("factored", [False, True], ids=["dense", "factor"])
@pytest.mark.parametrize("batch", [None, 2])
def test_a_portfolio_has_gradients_in_all_of_its_inputs(batch, factored, splitting, mode):
    assert_portfolio_gradients(portfolio_inputs(factored, batch), splitting, mode)


@MODES
@SPLITTINGS
def test_gradients_pass_through_binding_groups_and_a_binding_turnover_cap(splitting, mode):
    inputs = portfolio_inputs(False, 2) | {"max_turnover": np.array([0.62, 0.66])}
    groups = [fbdev.Group("capped", [3, 4], upper=0.27), fbdev.Group("loose", [4, 5], lower=0.01)]
    problem = fbdev.Portfolio(**inputs, groups=groups)
    x = fbdev.solve(problem).x
    np.testing.assert_allclose(problem.turnover(x), inputs["max_turnover"], atol=1e-7)
    np.testing.assert_allclose(x[:, 3:5].sum(1), 0.27, atol=1e-7)

    assert_portfolio_gradients(inputs, splitting, mode, groups)


@pytest.mark.parametrize("kind", ["inclusion", "portfolio", "unlifted"])
def test_a_backward_pass_through_an_unconverged_instance_warns(kind, recwarn):
    data = torch.tensor([[0.0, 0.0, 0.0], [0.9, 0.1, 0.3]], dtype=torch.float64, requires_grad=True)
    if kind == "inclusion":
        pull = LeastSquares(np.diag([1, 0.1, 3]), data)
        problem = fbdev.Inclusion([L1(0.01)], [pull], dim=3, batch=2)
    else:
        problem = fbdev.Portfolio(np.eye(3), data, 1 / 3, impact_cost=0.1)
    solve = fbdev.solve if kind == "portfolio" else fbdev.Solver().solve
    start = (
        None
        if kind == "inclusion"
        else solve(problem.replace(expected_returns=0 * data.detach()), 1e-10)
    )
    solution = solve(problem, 1e-8, 1, warm_start=start)
    assert solution.converged.tolist() == [True, False]

    solution.x[0, 0].backward(retain_graph=True)
    solve(problem, 0, 2).x[1, 0].backward(retain_graph=True)
    assert not [each for each in recwarn if "converge" in str(each.message)]
    with pytest.warns(RuntimeWarning, match="did not converge in 1 instances, the first being 1"):
        solution.x[:, 0].sum().backward()
