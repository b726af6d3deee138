"""A closed control loop with warm starts, beside DAQP's and OSQP's own.

Random pushes disturb the control family's chain of masses. Every solver meets the same states.
"""

from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from itertools import product
from typing import NamedTuple

import daqp
import numpy as np
import osqp

import fbdev
from benchmarks.programs.field import ACCURACY, error, reference
from benchmarks.programs.forms import primal
from benchmarks.programs.instances import CLOCK
from benchmarks.programs.peers import ITERATIONS, daqp_arrays, osqp_arrays
from benchmarks.timing import header, milliseconds, row, timed
from fbdev.families import generator
from fbdev.families.programs.planning import chain_of_masses
from fbdev.terms import Between

PLANTS = (6, 15), (14, 30)  # masses, and steps of the horizon
FORCE, POSITION, PUSH = 0.5, 1.0, 0.15
STEPS, REPEATS = 100, 3


class Step(NamedTuple):
    """What changes with the state: q, and the limits of the forces and then the positions."""

    q: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


Controller = Callable[[Step], tuple[np.ndarray, int]]  # to the plan and the iterations


def closed_loop(
    masses: int, horizon: int, steps: int
) -> tuple[fbdev.Program, list[Step], list[np.ndarray]]:
    """The program at rest, and each step's data and exact plan.

    A push after which no plan keeps the limits is halved until one does.
    """
    rng, (A, B) = generator(0, "test"), chain_of_masses(masses, 0.5)
    powers = [np.linalg.matrix_power(A, k) for k in range(horizon + 1)]
    response = sum(np.kron(np.eye(horizon, k=-k), powers[k] @ B) for k in range(horizon))
    positions, n = np.arange(len(response)) % (2 * masses) < masses, response.shape[1]
    terms = [Between(-FORCE, FORCE), Between(-POSITION, POSITION, response[positions], "positions")]
    problem = fbdev.Program(response.T @ response + 0.1 * np.eye(n), np.zeros(n), terms)
    state, data, plans = np.zeros(2 * masses), [], []
    for k in range(steps):
        push = (
            np.r_[np.zeros(masses), rng.standard_normal(masses)] * PUSH * (4 if k % 20 == 0 else 1)
        )
        for share in 0.5 ** np.arange(20):
            drift = np.vstack(powers[1:]) @ (state + share * push)
            limits = (
                np.r_[np.full(n, s * FORCE), s * POSITION - drift[positions]] for s in (-1, 1)
            )
            step = Step(response.T @ drift, *limits)
            if fbdev.solve(now := _replaced(problem, step)).converged:
                break
        data.append(step)
        plans.append(reference(now, dense=True))
        state = A @ (state + share * push) + B @ plans[-1][: B.shape[1]]
    return problem, data, plans


def with_fbdev(problem: fbdev.Program, warm: bool) -> Controller:
    last = None

    def control(step: Step) -> tuple[np.ndarray, int]:
        nonlocal last
        last = fbdev.solve(_replaced(problem, step), warm_start=last if warm else None)
        return last.x, last.iterations

    return control


def with_daqp(problem: fbdev.Program) -> Controller:
    model = daqp.Model()
    model.setup(*daqp_arrays(primal(problem)))

    def control(step: Step) -> tuple[np.ndarray, int]:
        model.update(f=step.q, blower=step.lower, bupper=step.upper)
        x, _, _, info = model.solve()
        return x, info["iterations"]

    return control


def with_osqp(problem: fbdev.Program, eps: float, polishing: bool) -> Controller:
    solver, n = osqp.OSQP(algebra="builtin"), len(problem.q)
    settings = {"eps_abs": eps, "eps_rel": eps, "polishing": polishing, "max_iter": ITERATIONS}
    P, q, A, low, high = osqp_arrays(primal(problem))
    order = np.roll(np.arange(len(low)), n)  # The bounds come first in a step.
    solver.setup(
        P, q, A[order].sorted_indices(), low[order], high[order], verbose=False, **settings
    )

    def control(step: Step) -> tuple[np.ndarray, int]:
        solver.update(q=step.q, l=step.lower, u=step.upper)
        result = solver.solve(raise_error=False)
        return result.x, result.info.iter

    return control


def main(count: int = STEPS) -> None:
    for masses, horizon in PLANTS:
        problem, data, plans = closed_loop(masses, horizon, count)
        with redirect_stdout(StringIO()):  # OSQP remarks on its polishing, even when it is quiet.
            runs = _race(problem, data, plans)
        header(
            f"A closed loop of {count} steps, {len(problem.q)} variables × {masses * horizon} rows",
            *("Solver", "Mean iterations", "Mean ms", "Slowest step, ms", "Largest error"),
        )
        for name, repeats in runs.items():
            seconds = np.median([[seconds for _, seconds in run] for run in repeats], axis=0)
            found, iterations = zip(*(answer for answer, _ in repeats[0]), strict=True)
            times = milliseconds(seconds.mean()), milliseconds(seconds.max())
            row(
                [name, f"{np.mean(iterations):.1f}", *times, f"{max(map(error, found, plans)):.0e}"]
            )


def _race(problem: fbdev.Program, data: list[Step], plans: list[np.ndarray]) -> dict[str, list]:
    """By solver, each repeat's answers and times. OSQP gets its loosest accurate tolerance."""
    builders = {
        "fbdev, `replace` and a warm start": partial(with_fbdev, problem, warm=True),
        "fbdev, `replace` alone": partial(with_fbdev, problem, warm=False),
        "DAQP, `update`": partial(with_daqp, problem),
    }
    for polishing in (False, True):
        for eps in 10.0 ** -np.arange(3, 8):
            build = partial(with_osqp, problem, eps, polishing)
            if _is_accurate(build(), data, plans):
                break
        builders[f"OSQP, `update`, at {eps:.0e}" + ", polished" * polishing] = build
    runs: dict[str, list] = {name: [] for name in builders}
    for _, (name, build) in product(range(REPEATS), builders.items()):
        control = build()
        runs[name].append([timed(partial(control, step), CLOCK) for step in data])
    return runs


def _is_accurate(control: Controller, data: list[Step], plans: list[np.ndarray]) -> bool:
    return all(error(control(s)[0], x) <= ACCURACY for s, x in zip(data, plans, strict=True))


def _replaced(problem: fbdev.Program, step: Step) -> fbdev.Program:
    n = len(step.q)
    return problem.replace(q=step.q, positions={"lower": step.lower[n:], "upper": step.upper[n:]})
