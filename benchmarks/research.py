"""General problems: what a network adds to an iteration, and whether it saves time."""

import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import fbdev
from benchmarks import fista
from benchmarks.timing import header, interleaved, milliseconds, row
from fbdev.checkpoint import EXPORT
from fbdev.evaluation.curves import measure
from fbdev.evaluation.tuning import tune
from fbdev.families import Instances, generator
from fbdev.families.covariance import CovarianceSelection
from fbdev.families.deblurring import Deblurring
from fbdev.families.games import MatrixGames
from fbdev.families.lasso import Lasso
from fbdev.models.cnn import DeviationCNN
from fbdev.network import freeze
from fbdev.operators import Forward
from fbdev.support.constants import PATIENCE

ERROR, INSTANCES, TUNING_INSTANCES = 1e-6, 30, 10
LIMIT, FISTA_LIMIT = 2_000, 20_000  # A failure is charged this many iterations.
STRIDES = [2 ** (k / 3) for k in range(-1, 10)]  # FISTA's steps to choose from, in units of 1/L


class Contest(NamedTuple):
    title: str
    family: Any
    fista: Callable[[Any], fista.Method] | None


CONTESTS = {  # by the name of the experiment
    "lasso": Contest("Lasso", Lasso(), fista.for_lasso),
    "covariance-selection": Contest(
        "Covariance selection", CovarianceSelection(), fista.for_covariance
    ),
    "deblurring": Contest("Deblurring", Deblurring(), fista.for_deblurring),
    "game": Contest("Games", MatrixGames(), None),
}


class Entry(NamedTuple):
    """One method on one instance. `solve` stops after `iterations`."""

    iterations: int
    reached: bool
    solve: Callable[[], object]


def main(runs: Path) -> None:
    torch.set_num_threads(1)
    networks = {name: _trained(name, runs) for name in CONTESTS}
    with threadpool_limits(1), torch.no_grad():
        iteration_cost()
        header(
            f"Time to {ERROR:g} on {INSTANCES} unseen generated problems",
            *("Problem", "Method", "Median iterations", "Median ms", "Mean ms", "Failures"),
            "Fastest on",
        )
        for name, contest in CONTESTS.items():
            time_to_answer(contest, networks[name])


def iteration_cost() -> None:
    """From the iterations after the first that come before the watchdog may set a policy aside."""
    header(
        "A 500 × 1,000 lasso with your own functions",
        *("Loop", "First iteration (ms)", "Each further one (ms)", "Ratio"),
    )
    family = Lasso()
    A, b = torch.tensor(family.matrix), torch.tensor(family.observe(1, generator(0, "test")))
    weight, lipschitz = float(family.penalties(b)), np.linalg.norm(family.matrix, 2) ** 2

    def gradient(x: torch.Tensor) -> torch.Tensor:
        return (x @ A.T - b) @ A

    def shrink(point: torch.Tensor, step: torch.Tensor | float) -> torch.Tensor:
        return torch.nn.functional.softshrink(point, float(step) * weight)

    def bare(iterations: int) -> None:
        x = A.new_zeros(1, family.columns)
        for _ in range(iterations):
            x = shrink(x.sub(gradient(x), alpha=1 / lipschitz), 1 / lipschitz)

    def ours(policy: Any, engine: str = "numba") -> Callable[..., Any]:
        solver = fbdev.Solver("forward-backward", theta=3.0, policy=policy)
        return partial(solver.solve, problem, 0, engine=engine)

    problem = fbdev.Inclusion([shrink], [Forward(gradient, lipschitz)], dim=family.columns)
    torch.manual_seed(0)
    network = freeze(DeviationCNN(resolvents=2, forwards=1, hints=0))
    if not ours(network)(1 + PATIENCE, record=True).trace.u[1:].any(-1).all():
        raise RuntimeError("The network did not run in every iteration.")
    loops = {
        "Bare proximal gradient in PyTorch": bare,
        "fbdev, plain": ours(None),
        "fbdev with Anderson": ours(fbdev.Anderson()),
        "fbdev with the default CNN": ours(network),
        'The same with `engine="torch"`': ours(network, "torch"),
    }
    calls = {(name, k): partial(loops[name], k) for name in loops for k in (1, 1 + PATIENCE)}
    rounds = [interleaved(calls) for _ in range(10)]
    seconds = {key: statistics.median(each[key] for each in rounds) for key in calls}
    further = {name: (seconds[name, 1 + PATIENCE] - seconds[name, 1]) / PATIENCE for name in loops}
    for name, each in further.items():
        ratio = each / next(iter(further.values()))
        row([name, milliseconds(seconds[name, 1]), milliseconds(each), f"{ratio:.2f}×"])


def time_to_answer(contest: Contest, network: fbdev.Solver) -> None:
    family = contest.family
    methods = {
        "learned": partial(_splitting, network, family),
        "tuned Anderson": partial(_splitting, _tuned_anderson(network, family), family),
    }
    if contest.fista:
        methods["restarted FISTA"] = _tuned_fista(contest.fista(family), family)
    entries = [
        {name: method(*instance) for name, method in methods.items()}
        for instance in _instances(family, INSTANCES, "test")
    ]
    times = [interleaved({name: each[name].solve for name in methods}) for each in entries]
    for name in methods:
        seconds = [each[name] for each in times]
        iterations, reached, _ = zip(*(each[name] for each in entries), strict=True)
        averages = map(milliseconds, (statistics.median(seconds), statistics.mean(seconds)))
        count, wins = statistics.median(iterations), sum(min(t, key=t.get) == name for t in times)
        row([contest.title, name, f"{count:,.0f}", *averages, reached.count(False), wins])


def _trained(experiment: str, runs: Path) -> fbdev.Solver:
    folder = runs / experiment
    if not (folder / EXPORT).exists():
        settings = f"experiment={experiment}", f"hydra.run.dir='{folder}'"
        command = [sys.executable, "-m", "fbdev", "train", *settings]
        subprocess.run(command, stdout=sys.stderr, check=True)
    return fbdev.load(folder)


def _instances(family: Any, count: int, split: Any) -> list[tuple[np.ndarray, Any]]:
    """Each instance's data, and its solution or None. Both draws take the same random numbers."""
    solutions = family.sample(count, generator(0, split), split).solutions
    data = family.observe(count, generator(0, split))
    return [
        (data[i], None if solutions is None else np.asarray(solutions[i])) for i in range(count)
    ]


def _splitting(solver: fbdev.Solver, family: Any, data: np.ndarray, solution: Any) -> Entry:
    curves = measure(solver, [Instances(family.problem(data[None]), solution)], ERROR, LIMIT)
    count = int(curves.counts[0])
    return Entry(
        count, not curves.failed[0], lambda: solver.solve(family.problem(data[None]), 0, count)
    )


def _tuned_anderson(network: fbdev.Solver, family: Any) -> fbdev.Solver:
    """The search starts from the network's own step."""
    start = fbdev.Solver(
        network.scheme, network.gamma, network.scale, policy=fbdev.Anderson(), relative=True
    )
    batch = family.sample(TUNING_INSTANCES, generator(0, "validation"), "validation")
    return tune(start, [batch], ERROR, LIMIT)


def _tuned_fista(method: fista.Method, family: Any) -> Callable[..., Entry]:
    """From the shortest step up, until an instance fails that a shorter step solved."""
    instances, totals, most = _instances(family, TUNING_INSTANCES, "validation"), {}, 0
    for stride in STRIDES:
        entries = [_fista(method, stride, *instance) for instance in instances]
        if (solved := sum(entry.reached for entry in entries)) < most:
            break
        totals[stride], most = sum(entry.iterations for entry in entries), solved
    return partial(_fista, method, min(totals, key=totals.get))


def _fista(method: fista.Method, stride: float, data: np.ndarray, solution: np.ndarray) -> Entry:
    count, reached = FISTA_LIMIT, False
    for k, x in enumerate(islice(method.start(data, stride), FISTA_LIMIT), 1):
        if (error := np.linalg.norm(method.answer(data, x) - solution)) < ERROR:
            count, reached = k, True
        if not ERROR <= error < 1e6:
            break
    return Entry(count, reached, lambda: next(islice(method.start(data, stride), count - 1, None)))
