"""Runs solvers on the same unseen instances: any named ones, or networks and their baselines."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product

import numpy as np
from tqdm import tqdm

from fbdev.errors import InputError
from fbdev.evaluation.curves import Curves, Method, measure, stopping_tolerance
from fbdev.evaluation.fista import Fista
from fbdev.evaluation.timing import NEVER, clock, seconds
from fbdev.evaluation.tuning import tune
from fbdev.families import Family, Instances, as_instances, held_out
from fbdev.method.newton import Newton
from fbdev.method.policies import Anderson, Momentum
from fbdev.solver import Problem, Solver
from fbdev.support.checks import require

PLAIN, NETWORK, FISTA = "plain", "network", "restarted FISTA"


@dataclass(frozen=True)
class Trial:
    """How many instances of each case, for the report and for tuning, and when one is solved.

    Baselines are tuned for `tol`. The report also gives each of `tolerances`.
    """

    instances: int = 50
    tuning_instances: int = 20
    tol: float = 1e-8
    max_iterations: int = 1000
    tolerances: Sequence[float] = ()

    def __post_init__(self) -> None:
        for name in ("instances", "tuning_instances", "max_iterations"):
            require(f"evaluation.{name}", getattr(self, name), int, 1, 100_000)
        require("evaluation.tol", self.tol, float, 1e-10, 1)
        if isinstance(self.tolerances, str) or not isinstance(self.tolerances, Sequence):
            raise InputError(
                f"evaluation.tolerances must be a list, like [1e-4,1e-6], not {self.tolerances!r}."
            )
        for tol in self.tolerances:
            require("evaluation.tolerances", tol, float, 1e-10, 1)
        object.__setattr__(self, "tolerances", tuple(self.tolerances))

    @property
    def levels(self) -> list[float]:
        """Every tolerance that is reported, the loosest first."""
        return sorted({self.tol, *self.tolerances}, reverse=True)


@dataclass(frozen=True, eq=False)
class Result:
    """One method on one case. Times are for each instance, which shares them with its batch.

    `seconds` is the time of a solve that the method ends by its own rule. `clocks`, of the shape
    of `curves.errors`, is the time of one that ends at each iteration.
    """

    solver: Method
    curves: Curves
    seconds: float
    clocks: np.ndarray

    def at(self, tol: float) -> Curves:
        return replace(self.curves, tol=tol)

    def seconds_to(self, tol: float) -> np.ndarray:
        """Each instance's time until its error is below `tol`, or until the limit."""
        return self.clocks[np.arange(len(self.clocks)), self.at(tol).counts - 1]


@dataclass
class Comparison:
    """`results[checkpoint][method][case]`.

    `seeds` names groups of checkpoints that differ only in their training seed.
    """

    trial: Trial
    results: dict[str, dict[str, dict[str, Result]]] = field(default_factory=dict)
    seeds: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def blocks(self) -> dict[str, dict[str, dict[str, list[Result]]]]:
        """`results` with each group as one block. A baseline that its seeds share is there once."""
        group_of = {name: group for group, names in self.seeds.items() for name in names}
        blocks: dict[str, dict[str, dict[str, list[Result]]]] = {}
        for name, methods in self.results.items():
            block = blocks.setdefault(group_of.get(name, name), {})
            for method, cases in methods.items():
                for case, result in cases.items():
                    results = block.setdefault(method, {}).setdefault(case, [])
                    if result not in results:
                        results.append(result)
        return blocks


Problems = Sequence[Problem | Instances]


def compare_solvers(
    solvers: Mapping[str, Method],
    cases: Mapping[str, Problems] | Problems,
    trial: Trial = Trial(),
    name: str = "Solvers",
) -> Comparison:
    """Run each solver, as it is, on a list of problems or on several named lists.

    For the error in place of the residual, give problems as `Instances(problem, solutions)`.
    """
    named = cases if isinstance(cases, Mapping) else {"Problems": cases}
    batches = {case: _batches(case, problems) for case, problems in named.items()}
    if not solvers or not batches:
        raise InputError("A comparison needs at least one solver and one problem.")
    for method, solver in solvers.items():
        if not hasattr(solver, "solve"):
            raise InputError(f"{method!r} must be a solver, with a `solve` method: {solver!r}.")
    methods: dict[str, dict[str, Result]] = {method: {} for method in solvers}
    for case in batches:
        results = _run(list(solvers.values()), case, batches[case], trial)
        for method, result in zip(solvers, results, strict=True):
            methods[method][case] = result
    return Comparison(trial, {name: methods})


def compare(
    networks: Mapping[str, Solver],
    family: Family,
    plain: Solver = Solver(),  # noqa: B008 - it is frozen
    trial: Trial = Trial(),
    seed: int = 0,
    *,
    seeds: Mapping[str, Sequence[str]] | None = None,
) -> Comparison:
    """Put each network beside `plain`'s settings on its own scheme, and beside tuned baselines.

    Baselines are tuned for each case on validation instances, never on those that are reported.
    `seeds` names groups of networks that differ only in their training seed.
    """
    if unknown := {name for names in (seeds or {}).values() for name in names} - set(networks):
        raise InputError(f"seeds names networks that were not given: {sorted(unknown)}.")
    test = held_out(family, trial.instances, seed, "test")
    validation = held_out(family, trial.tuning_instances, seed, "validation")

    @cache  # Networks on one scheme share its baselines.
    def tuned(solver: Solver, case: str) -> Solver:
        others = rivals(solver, case)
        what = "the plain step" if solver.policy is None else type(solver.policy).__name__
        tqdm.write(f"Tuning {what} on {case}...", sys.stderr)

        def progress(tried: int, best: Curves) -> None:
            bar.set_postfix_str(f"{tried} settings, best {best.counts.mean():.1f} iterations")

        return tune(solver, validation[case], trial.tol, trial.max_iterations, others, progress)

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
        return [replace(tuned(replace(solver, policy=None), case), policy=policy)]

    problems = [batches[0].problem for batches in test.values()]
    jobs = [
        (name, method, case, solver)
        for name, network in networks.items()
        for method, solver in _methods(network, plain, problems).items()
        for case in test
    ]
    with tqdm(jobs, "Tuning", leave=False, disable=None) as bar:
        chosen = {
            (name, method, case): tuned(solver, case) if method.startswith("tuned") else solver
            for name, method, case, solver in bar
        }
    measured = {}
    for case, batches in test.items():
        solvers = list(dict.fromkeys(s for (*_, its), s in chosen.items() if its == case))
        measured[case] = dict(zip(solvers, _run(solvers, case, batches, trial), strict=True))

    comparison = Comparison(trial, seeds=seeds or {})
    for (name, method, case), solver in chosen.items():
        cases = comparison.results.setdefault(name, {}).setdefault(method, {})
        cases[case] = measured[case][solver]
    return comparison


def _methods(network: Solver, plain: Solver, problems: Sequence[Problem]) -> dict[str, Method]:
    plain = replace(plain, scheme=network.scheme, splitting=network.splitting)
    if network.splitting == "lifted":  # Its metric sets the steps, so there is nothing to tune.
        anderson, newton = replace(plain, policy=Anderson()), replace(plain, policy=Newton())
        return {PLAIN: plain, "Anderson": anderson, "Newton()": newton, NETWORK: network}
    fista = Fista(network.chosen_splitting)
    return {
        PLAIN: plain,
        "zero deviations": replace(network, policy=None),
        "tuned plain": replace(plain, relative=True),
        "tuned momentum": replace(plain, relative=True, policy=Momentum(0.2)),
        "Anderson": replace(plain, policy=Anderson()),
        "tuned Anderson": replace(plain, relative=True, policy=Anderson()),
        **({FISTA: fista} if all(map(fista.applies_to, problems)) else {}),
        NETWORK: network,
    }


def _batches(case: str, problems: Problems) -> list[Instances]:
    if isinstance(problems, Instances) or not isinstance(problems, Sequence) or not problems:
        raise InputError(f"{case!r} must be a list of problems that is not empty.")
    batches = [as_instances(each, f"The list {case!r}") for each in problems]
    if len({solutions is None for _, solutions in batches}) > 1:
        raise InputError(f"In {case!r}, give the solutions of all the problems or of none.")
    return batches


def _run(
    solvers: Sequence[Method], case: str, batches: Sequence[Instances], trial: Trial
) -> list[Result]:
    """The solvers take turns on each batch, so that a change in the machine's load hits all."""
    parts: list[list[Result]] = [[] for _ in solvers]
    turns = list(product(batches, zip(solvers, parts, strict=True)))
    for batch, (solver, results) in tqdm(turns, f"Measuring {case}", leave=False, disable=None):
        results.append(_on_batch(solver, batch, trial, budget=1 / len(batches)))
    return [_joined(results) for results in parts]


def _on_batch(solver: Method, batch: Instances, trial: Trial, budget: float) -> Result:
    limit = trial.max_iterations
    curves = replace(measure(solver, [batch], trial.levels[-1], limit), tol=trial.tol)
    size = len(curves.errors)
    counts = [int(replace(curves, tol=tol).counts.max()) for tol in trial.levels]
    # The search for a risk cap moves on only when one of its solves has met the tolerance.
    searches = getattr(batch.problem, "max_risk", None) is not None
    stop = stopping_tolerance(batch, trial.levels[-1]) if searches else NEVER
    shares = clock(solver, batch.problem, counts, limit, budget, stop) / size
    to_stop = seconds(solver, batch.problem, trial.tol, limit, budget) / size
    return Result(solver, curves, to_stop, np.tile(shares, (size, 1)))


def _joined(parts: Sequence[Result]) -> Result:
    errors = [part.curves.errors for part in parts]
    return Result(
        parts[0].solver,
        replace(parts[0].curves, errors=np.concatenate(errors)),
        float(np.average([part.seconds for part in parts], weights=list(map(len, errors)))),
        np.concatenate([part.clocks for part in parts]),
    )
