"""Generated programs from control, finance and operations."""

import numpy as np
from scipy import linalg, sparse

from fbdev.families.programs.draws import Draw, differences
from fbdev.program import Program
from fbdev.terms import Abs, Between, Outside, Square, Term


def control(d: Draw) -> Program:
    """A chain of masses on springs, with the states eliminated, and limits on the positions."""
    masses = max(round(6 * d.scale**0.473 * 1.5 ** (d.variety * d.shapes.uniform(-1, 1))), 2)
    steps = max(round(15 * d.scale**0.387 * 1.5 ** (d.variety * d.shapes.uniform(-1, 1))), 3)
    A, B = chain_of_masses(masses, d.near(0.5, 2))
    powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    response = np.sum([np.kron(np.eye(steps, k=-k), powers[k] @ B) for k in range(steps)], 0)
    drift = np.vstack(powers[1:]) @ d.rng.uniform(-1, 1, 2 * masses) * d.near(1, 2)
    positions = np.arange(len(drift)) % (2 * masses) < masses
    G, force = response[positions], d.near(0.5, 3)
    P = response.T @ response + d.near(0.1, 10) * np.eye(G.shape[1])
    q = response.T @ drift
    # The limit is a little beyond what some admissible forces achieve, so it can be met.
    push = np.linalg.lstsq(G, -drift[positions], rcond=0.01)[0].clip(-force, force)
    free = np.abs(G @ push + drift[positions]).reshape(steps, masses)
    limit = np.maximum(free + 0.02, d.near(0.6, 1.5) * free.max()).ravel()
    lower, upper = -limit - drift[positions], limit - drift[positions]
    terms: list[Term] = [Between(-force, force), Between(lower, upper, A=G)]
    if d.sometimes(0.25):
        cost, room = d.near(10, 10), 0.3 * limit
        terms[1] = Outside(lower + room, upper - room, cost, cost, A=G)
    if d.sometimes(0.2):
        terms.append(Abs(weight=d.near(0.3, 5)))
    return Program(P, q, terms)


def tracking(d: Draw) -> Program:
    """Control of a random plant with its states as variables, and its dynamics as equations."""
    states, steps = int(d.shapes.integers(2, 7)), d.size(12)
    inputs = int(d.shapes.integers(1, states + 1))
    A = np.eye(states) + d.near(0.2, 2) * d.normal(states, states) / np.sqrt(states)
    A /= np.abs(np.linalg.eigvals(A)).max() * d.rng.uniform(0.99, 1.1)
    B = d.near(0.3, 3) * d.normal(states, inputs)
    moves = sparse.eye_array(steps * states) - sparse.kron(sparse.eye_array(steps, k=-1), A)
    dynamics = sparse.hstack([moves, -sparse.kron(sparse.eye_array(steps), B)], format="csr")
    start = d.normal(states)
    first, drift = np.zeros(steps * states), [start := A @ start for _ in range(steps)]
    first[:states] = drift[0]
    limit = np.r_[
        np.tile(1.05 * np.abs(drift).max(0), steps), np.full(steps * inputs, d.near(1, 3))
    ]
    weight = np.r_[np.ones(steps * states), np.full(steps * inputs, d.near(0.1, 10))]
    target = np.r_[np.tile(d.normal(states), steps), np.zeros(steps * inputs)]
    terms = [Square(target, weight), Between(-limit, limit), Between(first, first, A=dynamics)]
    return Program(terms=terms)


def cvar(d: Draw) -> Program:
    """The mean of the worst tenth of the losses, less the mean return. The last variable is VaR."""
    n = d.size(25)
    scenarios, tail = max(d.size(200), 2 * n), d.near(0.1, 2)
    returns = 0.01 * d.features(scenarios, n, 0.3) * d.rng.uniform(0.5, 2, n) + 0.001 * d.normal(n)
    losses, weights = np.c_[-returns, -np.ones(scenarios)], np.r_[np.ones(n), 0]
    terms = [
        Outside(None, 0, above=1 / (tail * scenarios), A=losses),
        Between(
            np.r_[np.zeros(n), -np.inf], np.r_[np.full(n, 4 / n), np.inf] if d.sometimes() else None
        ),
        Between(1, 1, A=weights),
    ]
    return Program(None, np.r_[-d.near(1, 5) * returns.mean(0), 1], terms)


def allocation(d: Draw) -> Program:
    """Mean and variance on a simplex, with factors, sectors and perhaps costs of trading."""
    n = d.size(80, least=8)
    loadings, own = d.normal(1 + n // 10, n) * d.near(0.5, 3), d.rng.uniform(0.2, 1, n)
    sectors = (np.arange(n) % 4 == np.arange(4)[:, None]).astype(float)
    terms = [
        Square(A=loadings),
        Square(weight=own),
        Between(0, 1 / n + d.near(6, 3) / n),
        Between(1, 1, A=np.ones(n)),
        Between(0.15, 0.3, A=sectors),
    ]
    gain = d.near(5, 10) / n
    if d.sometimes():
        terms.append(Abs(d.rng.dirichlet(np.ones(n)), gain * d.near(0.3, 4)))
    return Program(None, -gain * d.normal(n), terms)


def flow(d: Draw) -> Program:
    """The cheapest flow through a ring with shortcuts, with capacities and congestion."""
    nodes = d.size(40, least=5)
    tails = np.r_[np.arange(nodes), d.rng.integers(nodes, size=2 * nodes)]
    heads = (tails + np.r_[np.ones(nodes, int), d.rng.integers(-5, 5, 2 * nodes) | 1]) % nodes
    arcs = np.arange(len(tails))
    signs = np.repeat([1.0, -1.0], len(arcs))
    balance = sparse.csr_array((signs, (np.r_[heads, tails], np.r_[arcs, arcs])))[1:]
    capacity = d.rng.uniform(1, 3, len(arcs))
    demand = balance @ (capacity * d.rng.uniform(0, 0.8, len(arcs)))
    terms = [
        Square(weight=d.near(0.3, 5) / capacity),
        Between(0, capacity),
        Between(demand, demand, A=balance),
    ]
    return Program(None, d.rng.uniform(0.2, 2, len(arcs)), terms)


def storage(d: Draw) -> Program:
    """A battery that trades on daily prices, with wear and limits on power, ramps and charge."""
    n = d.size(72, least=8)
    prices = np.sin(np.arange(n) * np.pi / 12 + d.rng.uniform(0, 7)) + d.near(0.3, 2) * d.normal(n)
    held, capacity = d.rng.uniform(0.2, 0.8), d.near(4, 2)
    terms = [
        Square(weight=d.near(0.2, 3)),
        Abs(weight=d.near(0.15, 2)),
        Between(-1, 1),
        Between(-held * capacity, (1 - held) * capacity, A=np.tri(n)),
        Between(-0.8, 0.8, A=differences(n, 1)),
    ]
    return Program(None, prices, terms)


def chain_of_masses(masses: int, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The sampled dynamics. A little over half of the masses have a motor."""
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    motors = np.eye(masses)[:, np.linspace(0, masses - 1, masses // 2 + 1).round().astype(int)]
    rates = np.zeros((2 * masses + motors.shape[1],) * 2)
    rates[:masses, masses : 2 * masses] = np.eye(masses)
    rates[masses : 2 * masses] = np.c_[springs, 0 * springs, motors]
    sampled = linalg.expm(period * rates)[: 2 * masses]
    return sampled[:, : 2 * masses], sampled[:, 2 * masses :]
