"""The paper's inequality (tiaojian) and Lyapunov bound (dfd), recomputed from traces in NumPy.

Schemes and operators are random. Each problem is built around a chosen solution, so the fixed
point that the bound refers to is known without a solve.
"""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch

from fbdev import Anderson, Inclusion, Momentum, Proposal, Solver, Wiring
from fbdev.operators import L1, Box, Forward, LinearMonotone

BATCH, DIM, ITERATIONS = 3, 4, 45
SAFEGUARDS = ["scale", "adaptive"]


def noise(size):
    def policy(iterate):
        return Proposal(size * torch.randn_like(iterate.u), size * torch.randn_like(iterate.r))

    return policy


def sometimes_nan(iterate):
    u, v, _ = noise(1.0)(iterate)
    return Proposal(*(torch.where(torch.rand_like(d) < 0.05, math.nan, d) for d in (u, v)))


def uphill(iterate):
    return Proposal(iterate.x[:, :1].expand_as(iterate.u), iterate.lag + 5 * iterate.r)


def only_u(iterate):
    return Proposal(1e3 * torch.randn_like(iterate.u), 0 * iterate.r)


POLICIES = {
    "faint noise": noise(1e-2),
    "noise": noise(1.0),
    "huge": noise(1e100),
    "overflowing": noise(1e300),
    "infinite": noise(math.inf),
    "nan": noise(math.nan),
    "sometimes nan": sometimes_nan,
    "uphill": uphill,
    "only u": only_u,
    "momentum": Momentum(0.9),
    "anderson": Anderson(3),
}


def random_wiring(rng, n, m):
    def centred(columns):
        matrix = rng.normal(size=(n, columns))
        return matrix - matrix.mean(0)

    def weights(size):  # They sum to 1, and some are negative.
        return 1.5 * rng.dirichlet(np.ones(size)) - 0.5 / size

    C, Q = np.zeros((n, m)), np.zeros((m, n))
    for j, known in enumerate(np.sort(rng.integers(1, n, m))):
        Q[j, :known], C[known:, j] = weights(known), weights(n - known)
    return Wiring(centred(n - 1), C, Q, centred(rng.integers(2)) / 2, rng.random() < 0.3)


def planted(rng, n, lipschitz):
    """An inclusion, its solution x*, and values of the Fᵢ and Bⱼ there that sum to zero."""
    solution = rng.normal(size=(BATCH, DIM))
    values = rng.normal(size=(BATCH, n + lipschitz.shape[1], DIM))
    values -= values.mean(1, keepdims=True)
    x, forces = torch.tensor(solution), torch.tensor(values).unbind(1)

    def resolvent(force):
        G = rng.normal(size=(DIM, DIM))
        centred = [L1(0.3), Box(-0.5, 0.1), LinearMonotone(G - G.T)][rng.integers(3)]
        return lambda point, step: x + centred(point - step * force - x, step)

    def forward(force, L):
        # A clipped projection is 1-cocoercive and no more, so the bound has no slack to hide in.
        basis = torch.tensor(np.linalg.qr(rng.normal(size=(DIM, DIM - 1)))[0])
        return Forward(lambda p: force + L[:, None] * ((p - x) @ basis).clamp(-2, 2) @ basis.T, L)

    resolvents = list(map(resolvent, forces[:n]))
    forwards = list(map(forward, forces[n:], torch.tensor(lipschitz.T)))
    return Inclusion(resolvents, forwards, dim=DIM, batch=BATCH), solution, values


@dataclass(frozen=True)
class Audit:
    """The terms of both inequalities for one instance, with one entry for each iteration k."""

    cost: np.ndarray  # the left of (tiaojian), for the deviations that iteration k used
    budget: np.ndarray  # ξₖ₋₁·l²ₖ₋₁, and 0 at a start or restart
    before: np.ndarray  # ‖zᵏ − z*‖²
    after: np.ndarray  # ‖zᵏ⁺¹ − z*‖² + l²ₖ

    def verify(self):
        assert (self.cost <= self.budget * (1 + 1e-9) + 1e-24).all()
        assert (self.after <= (self.before + self.budget) * (1 + 1e-9) + 1e-20).all()


def audit(trace, i, solution, values):
    s, fresh = trace.scheme, [0, *trace.restarts[i]]
    arrays = trace.x, trace.z, trace.u, trace.v, trace.gamma, trace.xi, s.M, s.S, s.C, s.lipschitz
    x, z, u, v, gamma, xi, M, S, C, L = (array[i].numpy() for array in arrays)
    assert ((gamma >= 1e-6) & (gamma < 1)).all()
    assert np.isfinite(u).all()

    def squared(vectors):
        return np.sum(vectors**2, axis=(1, 2))

    g, n = gamma[:, None, None], len(M)
    following = z - g * (M.T @ x)
    continued = np.setdiff1d(range(len(z)), fresh)
    np.testing.assert_allclose(z[continued], following[continued - 1], rtol=1e-12, atol=1e-12)
    l_squared = (1 - gamma) / gamma * squared(-g * (M.T @ x) + g / (1 - g) * v)
    budget = np.roll(xi * l_squared, 1)
    budget[fresh] = 0

    cost = gamma / (1 - gamma) * squared(v)
    if s.theta == math.inf:
        assert not u.any()
    else:
        cost += gamma * (1 + s.theta) / 2 * squared(np.sqrt(L)[:, None] * u)

    # With every xᵢ = x*, the iteration's own equation is linear in z*.
    rows = np.tril(S, -1).sum(1) + np.diag(S) / 2
    target = values[:n] + C @ values[n:] + np.outer(rows, solution)
    fixed = np.linalg.lstsq(M, target)[0]
    np.testing.assert_allclose(M @ fixed, target, atol=1e-9)
    return Audit(cost, budget, squared(z - fixed), squared(following - fixed) + l_squared)


def audits(seed, policy, safeguard, theta=None, lipschitz=None):
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    n, m = rng.integers(2, 6), rng.integers(0, 4) if lipschitz is None else len(lipschitz)
    spread = 10 ** rng.uniform(-1, 1, (BATCH, m))
    lipschitz = spread * (rng.random((BATCH, m)) < 0.8 if lipschitz is None else lipschitz)
    problem, solution, values = planted(rng, n, lipschitz)
    solver = Solver(
        random_wiring(rng, n, m),
        gamma=rng.uniform(0.02, 0.98, ITERATIONS),
        scale=10 ** rng.uniform(-1, 1),
        theta=theta or 10 ** rng.uniform(-1, 2),
        xi=rng.choice([0, 0.5, 0.9, 0.999999], ITERATIONS, p=[0.1, 0.2, 0.2, 0.5]),
        policy=policy,
        safeguard=safeguard,
    )
    trace = solver.solve(problem, tol=0, max_iterations=ITERATIONS, record=True).trace
    assert trace.x.shape[1] == ITERATIONS
    if safeguard == "scale":
        np.testing.assert_array_equal(trace.gamma, [solver.gamma] * BATCH)
    assert (trace.gamma.numpy() <= solver.gamma).all()
    return [audit(trace, i, solution[i], values[i]) for i in range(BATCH)]


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("repeat", range(3))
def test_both_bounds_hold_at_every_iteration(repeat, policy, safeguard):
    seed = 3 * list(POLICIES).index(policy) + repeat
    for instance in audits(seed, POLICIES[policy], safeguard):
        instance.verify()


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
@pytest.mark.parametrize("policy", ["huge", "sometimes nan", "uphill", "only u"])
@pytest.mark.parametrize(
    ("theta", "lipschitz"), [(math.inf, [1, 1]), (math.inf, [0, 1]), (2.0, [0, 1]), (2.0, [0, 0])]
)
def test_both_bounds_hold_with_zero_constants_and_infinite_theta(
    theta, lipschitz, policy, safeguard
):
    for instance in audits(100, POLICIES[policy], safeguard, theta, lipschitz):
        instance.verify()


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
@pytest.mark.parametrize("policy", ["huge", "only u"])
def test_a_proposal_that_is_too_large_spends_the_whole_budget(policy, safeguard):
    for instance in audits(101, POLICIES[policy], safeguard, lipschitz=[1, 1]):
        np.testing.assert_allclose(instance.cost[:10], instance.budget[:10], rtol=1e-8)


def test_the_audit_catches_a_safeguard_that_is_too_generous(monkeypatch):
    monkeypatch.setattr("fbdev.unrolled.safeguard.MARGIN", 30.0)
    for instance in audits(102, uphill, "scale"):
        assert (instance.cost > instance.budget).any()
        assert (instance.after > instance.before + instance.budget).any()


@pytest.mark.parametrize(("safeguard", "size"), [("scale", 1e-6), ("adaptive", 3.0)])
def test_a_proposal_that_can_fit_is_not_changed(safeguard, size):
    problem, _, _ = planted(np.random.default_rng(0), 3, np.ones((BATCH, 2)))

    def policy(iterate):
        return Proposal(size + 0 * iterate.u, size + 0 * iterate.r)

    solver = Solver(theta=2.0, policy=policy, safeguard=safeguard)
    trace = solver.solve(problem, tol=0, max_iterations=2, record=True).trace
    assert (trace.u[:, 1] == size).all()
    assert (trace.v[:, 1] == size).all()
    assert ((trace.gamma[:, 1] < solver.gamma) == (safeguard == "adaptive")).all()
