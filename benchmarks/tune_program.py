"""`python -m benchmarks.tune_program` finds the constants of `fbdev.Newton()` for programs.

It minimises the geometric mean of each kind's mean passes, with the careful policy's counted too.
The programs are generated as the `program` network's are, and of the kinds that it trains on.
"""

from functools import cache
from statistics import geometric_mean

import numpy as np
from scipy.optimize import differential_evolution

import fbdev
from benchmarks.tune_newton import policy
from fbdev.families import generator
from fbdev.families.programs.kinds import BENCHMARKED, TRAINED, generate
from fbdev.method.newton import PROGRAM_NEWTON

# The logarithms of ahead, behind, floor and stiffness, for a variable and for a row; then of reach.
BOUNDS = np.log([(0.02, 300)] * 4 + [(1e-5, 10)] * 2 + [(0.003, 300)] * 2 + [(1, 1e4)])
SCALES = 0.5, 0.8, 1.0, 1.5, 3.0


@cache
def cases() -> list[list[fbdev.Program]]:
    """Each kind with its full variety, and the benchmarked ones also in their usual form."""
    rng = generator(0, "train")
    groups = [(kind, 1.0) for kind in TRAINED] + [(kind, 0.0) for kind in BENCHMARKED]
    return [[generate(kind, 1, rng, s, variety)[0] for s in SCALES] for kind, variety in groups]


def passes(logs: np.ndarray) -> float:
    solver = fbdev.Solver("douglas-rachford", splitting="lifted", policy=policy(logs))
    counts = [[solver.solve(p, 1e-8, 100).iterations for p in each] for each in cases()]
    return geometric_mean(np.mean(each) for each in counts)


def main() -> None:
    ahead, behind, floor, (reach, _), stiffness = PROGRAM_NEWTON.factors
    today = np.log([*ahead, *behind, *floor, *stiffness, reach])
    print(f"{passes(today):.3f} passes: {policy(today)}", flush=True)

    def show(intermediate_result) -> None:
        print(f"{intermediate_result.fun:.3f} passes: {policy(intermediate_result.x)}", flush=True)

    population = np.random.default_rng(0).normal(today, 1.2, (30, len(today)))
    options = {"maxiter": 23, "tol": 0, "polish": False, "seed": 0}
    differential_evolution(passes, BOUNDS, init=population, x0=today, callback=show, **options)


if __name__ == "__main__":
    main()
