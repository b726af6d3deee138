"""The named schemes against their textbook recursions, written in NumPy, iterate by iterate.

A recursion takes the resolvents J, the forward operators B, the step t and its own variables w.
It gives the resolvents' outputs x, and the direction in which w moves with the relaxation λ.
"""

import math

import numpy as np
import pytest
import torch

import fbdev
from fbdev.operators import Forward

DIM, ITERATIONS = 5, 25
STEP, GAMMA, LARGEST = 0.6, 0.8, 2.0  # t, γ and the largest Lⱼ


def operators(n, m):
    """Kinked and rotating resolvents in turn, and forward operators with unequal constants."""
    rng = np.random.default_rng([n, m])

    def kinked(centre):
        return lambda p, t: p - np.clip((p - centre) * (1 + t / 2) / (1 + t), -t, t)

    def rotating(G, centre):
        A = G - G.T + 0.1 * np.eye(DIM)
        return lambda p, t: np.linalg.solve(np.eye(DIM) + t * A, p + t * centre)

    def smooth(G, centre, L):
        G = G / np.linalg.norm(G, 2)
        return lambda x: L * G.T @ np.tanh(G @ x - centre)

    def draw():
        return rng.normal(size=(DIM, DIM)), rng.normal(size=DIM)

    J = [rotating(*draw()) if i % 2 else kinked(draw()[1]) for i in range(n)]
    return J, [smooth(*draw(), LARGEST / (j + 1)) for j in range(m)]


def trace_of(solver, J, B, iterations=ITERATIONS):
    def batched(function):
        return lambda point, *step: torch.tensor(function(point[0].numpy(), *map(float, step)))[
            None
        ]

    forwards = [Forward(batched(b), LARGEST / (j + 1)) for j, b in enumerate(B)]
    problem = fbdev.Inclusion([batched(resolvent) for resolvent in J], forwards, dim=DIM)
    return solver.solve(problem, tol=0, max_iterations=iterations, record=True).trace


def douglas_rachford(J, B, t, w):
    first = J[0](w[0], t)
    second = J[1](2 * first - w[0], t)
    return [first, second], second - first


def davis_yin(J, B, t, w):
    first = J[0](w[0], t)
    second = J[1](2 * first - w[0] - t * B[0](first), t)
    return [first, second], second - first


def ryu(J, B, t, w):
    first = J[0](w[0], t)
    second = J[1](first + w[1], t)
    third = J[2](first - w[0] + second - w[1], t)
    return [first, second, third], np.array([third - first, third - second])


def malitsky_tam(J, B, t, w):
    x = [J[0](w[0], t)]
    for i in range(1, len(w)):
        x.append(J[i](w[i] - w[i - 1] + x[-1], t))
    x.append(J[-1](x[0] + x[-1] - w[-1], t))
    return x, np.diff(x, axis=0)


def ring(J, B, t, w):
    x = [J[0](w[0], t)]
    for i in range(1, len(w)):
        x.append(J[i](w[i] - w[i - 1] + x[-1] - t * B[i - 1](x[-1]), t))
    x.append(J[-1](x[0] + x[-1] - w[-1] - t * B[-1](x[-1]), t))
    return x, np.diff(x, axis=0)


def sequential(J, B, t, w):
    x = [J[0](w[0], t)]
    for i in range(1, len(w)):
        x.append(J[i](x[-1] + (w[i] - w[i - 1] - t * B[i - 1](x[-1])) / 2, t / 2))
    x.append(J[-1](2 * x[-1] - w[-1] - t * B[-1](x[-1]), t))
    return x, np.diff(x, axis=0)


def parallel(J, B, t, w):
    hub = J[0](w.mean(0), t / len(w))
    spokes = [J[i + 1](2 * hub - w[i] - t * B[i](hub), t) for i in range(len(w))]
    return [hub, *spokes], np.array(spokes) - hub


# The relaxation λ of each recursion lies between 0 and `limit`. The solver has λ = γ·limit and
# scale = limit/t.
@pytest.mark.parametrize(
    ("name", "recursion", "n", "m", "limit"),
    [
        ("douglas-rachford", douglas_rachford, 2, 0, 2),
        ("davis-yin", davis_yin, 2, 1, 2 - STEP * LARGEST / 2),
        ("ryu", ryu, 3, 0, 1),
        *[("malitsky-tam", malitsky_tam, n, 0, 1) for n in (3, 4, 6)],
        *[("ring", ring, n, n - 1, 1 - STEP * LARGEST / 2) for n in (3, 4, 6)],
        *[("sequential", sequential, n, n - 1, 2 - STEP * LARGEST / 2) for n in (2, 3, 6)],
        *[("parallel", parallel, n, n - 1, 2 - STEP * LARGEST / 2) for n in (2, 3, 6)],
    ],
)
def test_a_named_scheme_follows_its_textbook_recursion(name, recursion, n, m, limit):
    J, B = operators(n, m)
    trace = trace_of(fbdev.Solver(name, GAMMA, scale=limit / STEP), J, B)

    w = np.zeros((n - 1, DIM))
    for k in range(ITERATIONS):
        x, direction = recursion(J, B, STEP, w)
        np.testing.assert_allclose(trace.x[k], x, rtol=0, atol=1e-12)
        w = w + GAMMA * limit * direction
    assert np.abs(w).max() > 0.01


def test_forward_backward_is_the_proximal_gradient_method():
    J, B = operators(1, 1)
    limit = 2 - STEP * LARGEST / 2
    trace = trace_of(fbdev.Solver("forward-backward", 1 / limit, scale=limit / STEP), J, B)

    x = np.zeros(DIM)
    for k in range(ITERATIONS):
        x = J[0](x - STEP * B[0](x), STEP)
        np.testing.assert_allclose(trace.x[k, -1], x, rtol=0, atol=1e-12)


@pytest.mark.parametrize("t", [0.3, 1.0, 2.5])
def test_douglas_rachford_with_deviations_follows_equations_qin_and_norm(t):
    iterations = 10  # The watchdog, which the equations lack, first acts after these.
    rng = np.random.default_rng(0)
    J, _ = operators(2, 0)
    lambdas, xis = rng.uniform(0.4, 1.8, iterations + 1), rng.uniform(0.3, 0.99, iterations)
    wishes = rng.normal(size=(iterations, DIM)) * np.resize([10, 1e-3, 10], iterations)[:, None]
    bar = math.sqrt(2 * t)

    def policy(iterate):
        return fbdev.Proposal(iterate.u, torch.tensor(wishes[int(iterate.age)] / bar)[None, None])

    solver = fbdev.Solver(
        "douglas-rachford", lambdas / 2, 2 / t, xi=xis, policy=policy, safeguard="scale"
    )
    trace = trace_of(solver, J, [], iterations)
    np.testing.assert_allclose(trace.scheme.M, math.sqrt(2 / t) * np.array([[1], [-1]]))

    z, v, shrunk = np.zeros(DIM), np.zeros(DIM), []
    for k, wish in enumerate(wishes):
        now, following = lambdas[k : k + 2]
        first = J[0](z + v, t)
        second = J[1](2 * first - (z + v), t)
        np.testing.assert_allclose(trace.x[k], [first, second], rtol=0, atol=1e-10)
        np.testing.assert_allclose(bar * trace.z[k, 0], z, rtol=0, atol=1e-10)
        np.testing.assert_allclose(bar * trace.v[k, 0], v, rtol=0, atol=1e-10)

        z = z - now * (first - second)
        right = xis[k] * now * (2 - now) * np.sum((second - first + v / (2 - now)) ** 2)
        left = following / (2 - following) * np.sum(wish**2)
        v = wish * min(1, math.sqrt(right / left))
        shrunk.append(left > right)
    assert set(shrunk) == {True, False}
