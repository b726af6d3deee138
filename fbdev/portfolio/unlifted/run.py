"""Solves a portfolio by the five-operator or the two-resolvent splitting."""

from collections.abc import Callable

import numpy as np

from fbdev.compiled import engine
from fbdev.compiled.interrupts import attempts
from fbdev.compiled.jit import over_batch
from fbdev.compiled.loop import Results, Settings
from fbdev.compiled.policies import Rule
from fbdev.errors import CheckpointError, InputError
from fbdev.method.request import Guess, Request, guess_from
from fbdev.method.solution import Run, Solution, to_numpy
from fbdev.network import Network
from fbdev.portfolio.model.certificate import Outcome, sharpen
from fbdev.portfolio.model.feasibility import is_unbounded
from fbdev.portfolio.model.findings import UNBOUNDED
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.result import report
from fbdev.portfolio.model.terms import CURVATURE, DEFAULTS, RIDGE, RISK_AVERSION
from fbdev.portfolio.unlifted.kernels import tags
from fbdev.portfolio.unlifted.kernels.hints import HINTS
from fbdev.portfolio.unlifted.kernels.prices import conclude
from fbdev.portfolio.unlifted.kernels.sweep import solve
from fbdev.portfolio.unlifted.kernels.tags import Program
from fbdev.portfolio.unlifted.spectrum import largest_eigenvalues
from fbdev.portfolio.unlifted.warm import guess_from_weights

# The arguments of `Portfolio` that these splittings serve. Any other must keep its default.
SERVED = {
    "covariance",
    "expected_returns",
    "holdings",
    "risk_aversion",
    "ridge",
    "linear_cost",
    "impact_cost",
    "lower",
    "upper",
    "groups",
    "max_turnover",
    "errors",
}


def split(problem: Packed, splitting: str | None) -> Program:
    others = (name for name in DEFAULTS if name not in SERVED and not _is_default(problem, name))
    if name := problem.extension or next(others, ""):
        raise InputError(
            f"The {splitting or 'five-operator'} splitting cannot serve {name}. Use "
            "fbdev.solve, or a Solver with splitting='lifted'."
        )
    data, layers = problem.data, problem.data.layers(len(problem.groups))
    resolvents = tags.resolvents(splitting, len(layers), problem.max_turnover is not None)
    if splitting == "two-resolvent":
        return Program(data, resolvents, layers, np.empty((len(data.assets), 0)))
    # The forward operators are risk_aversion·Λx − r and ridge·x.
    terms = data.terms.copy()
    constants = terms.take([RISK_AVERSION, RIDGE], 1)
    constants[:, 0] *= largest_eigenvalues(data)
    terms[:, CURVATURE] += constants[:, 0] / 4  # A forward step feels λmax as well.
    return Program(data._replace(terms=terms), resolvents, layers, constants)


def answer(problem: Packed, program: Program, request: Request) -> Solution:
    guess, policy = _guess(problem, program, request), request.policy
    if isinstance(policy, Network):
        _require_fit(policy, program)
    rule = engine.rule_of(policy)
    if rule is not None and problem.compiles(request):
        run = _run_compiled(program, request, rule, guess)
        ending: tuple[np.ndarray, ...] = (run.x, run.duals, run.iterations, run.residual)
        iterate = None
    else:
        engine.refuse_if_asked(request)
        from fbdev.portfolio.unlifted.inclusion import as_inclusion
        from fbdev.unrolled import driver

        run = driver.run(as_inclusion(problem, program), request, guess)
        tensors, iterate = (run.x, run.duals, run.iterations, run.residual), run.x[:, -1]
        ending = tuple(np.array(to_numpy(tensor), order="C") for tensor in tensors)

    data, (batch, _, dim) = problem.data, run.x.shape
    out = np.empty((batch, 4, dim)), np.empty((batch, 4)), data.no_prices()
    over_batch(conclude, batch, dim, tuple(data), *program[1:3], (*ending, run.tol), out)
    outcome = Outcome(*out, run.engine, run.trace, iterate)
    sharpen(data, outcome, run.tol)
    if run.tol > 0 and max(outcome.gap.tolist()) == np.inf:  # A finite gap shows a bound.
        doubtful = np.flatnonzero(outcome.gap == np.inf).tolist()
        rays = [b for b in doubtful if is_unbounded(data.take(b))]
        outcome.residual[rays] = np.inf
        outcome = outcome._replace(findings=dict.fromkeys(rays, UNBOUNDED))
    return report(problem, outcome, run.tol, run)


def _is_default(problem: Packed, name: str) -> bool:
    value, usual = getattr(problem, name), DEFAULTS[name]
    return value is usual or (type(value) in (int, float, tuple) and value == usual)


def _guess(problem: Packed, program: Program, request: Request) -> Guess | None:
    start = request.warm_start
    if start is None or (isinstance(start, Solution) and start._run is not None):
        return guess_from(start)
    return guess_from_weights(program, problem.start(start))


def _require_fit(network: Network, program: Program) -> None:
    try:
        network.architecture.require(len(program.resolvents), program.lipschitz.shape[1], HINTS)
    except CheckpointError as error:
        if program.resolvents.max() < tags.TURNOVER:
            raise
        raise CheckpointError(
            f"{error} Groups and a turnover cap add resolvents. fbdev.solve serves them all."
        ) from None


def _run_compiled(program: Program, request: Request, rule: Rule, guess: Guess | None) -> Run:
    data, resolvents, layers, lipschitz = program
    (batch, m), n, dim = lipschitz.shape, len(resolvents), data.assets.shape[2]
    scheme = request.steps.assemble(n, lipschitz, data.terms[:, CURVATURE])
    start = np.zeros((batch, n - 1, dim)) if guess is None else guess.start(scheme, dim)
    method = tuple(engine.matrices_of(scheme)), tuple(rule)
    arguments = batch, dim, tuple(data), resolvents, layers, method

    def call(settings: Settings, spread: Callable[..., None], recorded: int) -> Results:
        results = Results(
            np.empty((batch, n, dim)),
            start.reshape(batch, -1).copy(),
            np.empty((batch, n, dim)),
            np.empty(batch, np.int64),
            np.empty(batch),
            np.empty((batch, recorded, engine.trace_width(n, m, dim))),
        )
        spread(solve, *arguments, tuple(settings), tuple(results))
        return results

    size, work = (n - 1) * dim, dim * data.risk.shape[1] / 2
    for settings, spread in attempts(engine.settings_of(request), rule, batch, size, work):
        results = call(settings, spread, 0)
        if max(results.iterations.tolist()) < settings.max_iterations:
            break
    if request.record:  # The first run tells how much room the trace needs.
        results = call(settings, spread, results.iterations.max())
    x, y, duals, iterations, residual, rows = results
    trace = engine.trace_of(rows, iterations, scheme, dim) if request.record else None
    y = y.reshape(start.shape)
    return Run(x, y, duals, iterations, residual, scheme, trace, request.tol, "numba")
