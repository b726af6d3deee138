"""`python -m benchmarks.tune_newton` finds the default constants of `fbdev.Newton`.

It minimises the score that the benchmarks report: the geometric mean of each mandate's mean passes.
The markets are generated, of the kind that the `portfolio` network trains on, small and large.
"""

from statistics import geometric_mean

import numpy as np
from scipy.optimize import differential_evolution

import fbdev
from fbdev.families import Instances, generator
from fbdev.portfolio.desks import Desks

# The logarithms of ahead, behind, floor and stiffness, for an asset and for a row; then of reach.
BOUNDS = np.log([(0.05, 10)] * 4 + [(1e-4, 0.3)] * 2 + [(0.1, 10)] * 2 + [(3, 500)])


def policy(logs: np.ndarray) -> fbdev.Newton:
    *pairs, reach = (float(f"{value:.2g}") for value in np.exp(logs))
    return fbdev.Newton(*zip(pairs[::2], pairs[1::2], strict=True), reach)


def passes(logs: np.ndarray, mandates: list[list[Instances]]) -> float:
    solver = fbdev.Solver("douglas-rachford", splitting="lifted", policy=policy(logs))
    counts = [[solver.solve(p, 1e-8, 100).iterations for p, _ in each] for each in mandates]
    return geometric_mean(np.mean(each) for each in counts)


def main() -> None:
    rng, sizes = generator(0, "train"), {(24, 100): 60, (200, 450): 24}  # how many markets of each
    mandates = [
        case
        for size in sizes
        for case in Desks(assets=size).cases(sizes[size], rng, "train").values()
    ]

    def show(intermediate_result) -> None:
        print(f"{intermediate_result.fun:.3f} passes: {policy(intermediate_result.x)}", flush=True)

    options = {"popsize": 5, "maxiter": 35, "tol": 0, "polish": False, "seed": 0}
    ahead, behind, floor, (reach, _), stiffness = fbdev.Newton().factors
    today = np.log([*ahead, *behind, *floor, *stiffness, reach])
    differential_evolution(passes, BOUNDS, (mandates,), callback=show, x0=today, **options)


if __name__ == "__main__":
    main()
