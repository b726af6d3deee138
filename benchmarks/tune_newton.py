"""`python -m benchmarks.tune_newton` finds the default constants of `fbdev.Newton`.

It minimises the score that the benchmarks report: the geometric mean of each mandate's mean passes.
The markets are generated, small and large. Some are those that the `portfolio` network trains on.
The others are plain ones, as constants that suit only hard markets are poor on easy ones.
"""

from contextlib import suppress
from functools import cache
from statistics import geometric_mean

import numpy as np
from scipy.optimize import differential_evolution

import fbdev
from fbdev.families import generator
from fbdev.portfolio.desks import Desks
from fbdev.portfolio.generated.draws import log_uniform
from fbdev.portfolio.generated.mandates import MANDATES, mandate
from fbdev.portfolio.generated.markets import generate_returns

# The logarithms of ahead, behind, floor and stiffness, for an asset and for a row; then of reach.
BOUNDS = np.log([(0.05, 20)] * 4 + [(1e-4, 0.3)] * 2 + [(0.1, 10)] * 2 + [(3, 500)])
SIZES = {(24, 100): 40, (200, 450): 12}  # how many markets of each kind


def policy(logs: np.ndarray) -> fbdev.Newton:
    *pairs, reach = (float(f"{value:.2g}") for value in np.exp(logs))
    return fbdev.Newton(*zip(pairs[::2], pairs[1::2], strict=True), reach)


@cache
def cases() -> list[list[fbdev.Portfolio]]:
    """The problems of each mandate, size and kind of market."""
    rng, found = generator(0, "train"), []
    for size, count in SIZES.items():
        desks = Desks(assets=size).cases(count, rng, "train").values()
        found += [[instances.problem for instances in each] for each in desks]
        plain: dict[str, list[fbdev.Portfolio]] = {name: [] for name in MANDATES}
        for _ in range(count):
            n = round(log_uniform(rng, *size))
            returns = generate_returns(round(n * log_uniform(rng, 1, 5)), n, rng)
            book = returns, rng.dirichlet(np.full(n, 2.0)), rng.integers(8, size=n)
            for name, problems in plain.items():
                with suppress(fbdev.InputError):
                    problems.append(fbdev.Portfolio(**mandate(name, *book)))
        found += plain.values()
    return found


def passes(logs: np.ndarray) -> float:
    solver = fbdev.Solver("douglas-rachford", splitting="lifted", policy=policy(logs))
    counts = [[solver.solve(p, 1e-8, 100).iterations for p in each] for each in cases()]
    return geometric_mean(np.mean(each) for each in counts)


def main() -> None:
    ahead, behind, floor, (reach, _), stiffness = fbdev.Newton().factors
    today = np.log([*ahead, *behind, *floor, *stiffness, reach])
    print(f"{passes(today):.3f} passes: {policy(today)}", flush=True)

    def show(intermediate_result) -> None:
        print(f"{intermediate_result.fun:.3f} passes: {policy(intermediate_result.x)}", flush=True)

    population = np.random.default_rng(0).normal(today, 0.7, (30, len(today)))
    options = {"maxiter": 35, "tol": 0, "polish": False, "seed": 0, "updating": "deferred"}
    differential_evolution(
        passes, BOUNDS, init=population, x0=today, workers=-1, callback=show, **options
    )


if __name__ == "__main__":
    main()
