"""`python -m benchmarks.tune_newton` finds the default constants of `fbdev.Newton`.

It minimises the geometric mean of the passes on the generated problems that the `portfolio`
network trains on, and on the named mandates that it is validated on.
"""

import numpy as np
from scipy.optimize import differential_evolution

import fbdev
from fbdev.families import generator
from fbdev.portfolio.desks import Desks

# The logarithms of ahead, behind, floor and stiffness, for an asset and for a row; then of reach.
BOUNDS = np.log([(0.05, 10)] * 4 + [(1e-4, 0.3)] * 2 + [(0.1, 10)] * 2 + [(3, 300)])


def policy(logs: np.ndarray) -> fbdev.Newton:
    *pairs, reach = (float(f"{value:.2g}") for value in np.exp(logs))
    return fbdev.Newton(*zip(pairs[::2], pairs[1::2], strict=True), reach)


def passes(logs: np.ndarray, problems: list[fbdev.Portfolio]) -> float:
    solver = fbdev.Solver("douglas-rachford", splitting="lifted", policy=policy(logs))
    counts = [solver.solve(problem, max_iterations=100).iterations for problem in problems]
    return float(np.exp(np.log(np.concatenate(counts)).mean()))


def main() -> None:
    desks, rng = Desks(), generator(0, "train")
    batches = [desks.sample(6, rng, "train") for _ in range(40)]
    batches += [batch for case in desks.cases(18, rng, "train").values() for batch in case]
    problems = [batch.problem for batch in batches]

    def show(intermediate_result) -> None:
        print(f"{intermediate_result.fun:.3f} passes: {policy(intermediate_result.x)}", flush=True)

    options = {"popsize": 5, "maxiter": 40, "tol": 0, "polish": False, "seed": 0}
    differential_evolution(passes, BOUNDS, (problems,), callback=show, **options)


if __name__ == "__main__":
    main()
