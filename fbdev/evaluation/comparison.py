"""Runs networks and their baselines on the same unseen instances."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import torch
from tqdm import tqdm

from fbdev.checks import require
from fbdev.evaluation.curves import Curves, measure
from fbdev.evaluation.tuning import tune
from fbdev.families import Family, Instances, held_out
from fbdev.policies import Anderson, Momentum
from fbdev.solver import Solver

PLAIN, NETWORK = "plain", "network"


@dataclass(frozen=True)
class Trial:
    """How many instances of each case, for the report and for tuning, and when one is solved."""

    instances: int = 50
    tuning_instances: int = 20
    tol: float = 1e-8
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        for name in ("instances", "tuning_instances", "max_iterations"):
            require(f"evaluation.{name}", getattr(self, name), int, 1, 100_000)
        require("evaluation.tol", self.tol, float, 1e-10, 1)


@dataclass(frozen=True)
class Result:
    """One method on one case. `seconds` is for each instance, solved in batches."""

    solver: Solver
    curves: Curves
    seconds: float


@dataclass
class Comparison:
    """`results[checkpoint][method][case]`."""

    trial: Trial
    results: dict[str, dict[str, dict[str, Result]]] = field(default_factory=dict)


def compare(
    networks: Mapping[str, Solver],
    family: Family,
    plain: Solver = Solver(),  # noqa: B008 - it is frozen
    trial: Trial = Trial(),
    seed: int = 0,
) -> Comparison:
    """Put each network beside `plain`'s settings on its own scheme, and beside tuned baselines.

    Baselines are tuned for each case on validation instances, never on those that are reported.
    """
    test = held_out(family, trial.instances, seed, "test")
    validation = held_out(family, trial.tuning_instances, seed, "validation")
    limits = trial.tol, trial.max_iterations
    comparison = Comparison(trial)

    @cache  # Networks on one scheme share its baselines.
    def run(solver: Solver, tuned: bool, case: str) -> Result:
        chosen = tune(solver, validation[case], *limits, rivals(solver, case)) if tuned else solver
        curves = measure(chosen, test[case], *limits)
        return Result(chosen, curves, _time(chosen, test[case], trial) / len(curves.errors))

    def rivals(solver: Solver, case: str) -> list[Solver]:
        """For the plain scheme, the networks' own steps. For a policy, the tuned plain step."""
        if solver.policy is None:
            alike = (n for n in networks.values() if n.scheme == solver.scheme)
            return [
                replace(solver, gamma=n.gamma, scale=n.scale, theta=n.theta, relative=n.relative)
                for n in alike
                if n.splitting == solver.splitting and isinstance(n.gamma, float)
            ]
        policy = Momentum(0.0) if isinstance(solver.policy, Momentum) else solver.policy
        return [replace(run(replace(solver, policy=None), True, case).solver, policy=policy)]

    jobs = [
        (name, method, solver, case)
        for name, network in networks.items()
        for method, solver in _methods(network, plain).items()
        for case in test
    ]
    for name, method, solver, case in tqdm(jobs, "Evaluating", leave=False, disable=None):
        result = run(solver, method.startswith("tuned"), case)
        comparison.results.setdefault(name, {}).setdefault(method, {})[case] = result
    return comparison


def _methods(network: Solver, plain: Solver) -> dict[str, Solver]:
    plain = replace(plain, scheme=network.scheme, splitting=network.splitting)
    return {
        PLAIN: plain,
        "zero deviations": replace(network, policy=None),
        "tuned plain": replace(plain, relative=True),
        "tuned momentum": replace(plain, relative=True, policy=Momentum(0.2)),
        "Anderson": replace(plain, policy=Anderson()),
        "tuned Anderson": replace(plain, relative=True, policy=Anderson()),
        NETWORK: network,
    }


@torch.no_grad()
def _time(solver: Solver, batches: Sequence[Instances], trial: Trial) -> float:
    """The best of three runs, or of fewer if they are slow."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 1:
        start = time.perf_counter()
        for problem, _ in batches:
            solver.solve(problem, trial.tol, trial.max_iterations)
        times.append(time.perf_counter() - start)
    return min(times)
