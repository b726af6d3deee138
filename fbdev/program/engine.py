"""One run of the compiled engine on a program's standard form."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fbdev.compiled import engine
from fbdev.compiled.interrupts import attempts
from fbdev.compiled.policies import Rule
from fbdev.errors import InputError
from fbdev.method.newton import PROGRAM_NEWTON, Newton
from fbdev.method.policies import Iterate, Proposal
from fbdev.method.request import Request
from fbdev.method.steps import Steps
from fbdev.network import Network
from fbdev.network.steering import ProgramSteering
from fbdev.program.form import Form
from fbdev.program.kernels import passes
from fbdev.program.kernels.steering import Guide
from fbdev.support.constants import NEWTON_PASSES

_NO_WEIGHTS, _NO_TRACE = np.zeros((0, 0), np.float32), np.empty((1, 0, 0))
_NO_GUIDE = Guide(np.zeros((0, 2)), _NO_WEIGHTS, _NO_WEIGHTS)


@dataclass(frozen=True)
class Careful:
    """The interior-point policy from the first pass. Otherwise it follows a Newton policy."""

    def __call__(self, iterate: Iterate) -> Proposal:
        raise InputError("The careful policy solves a Program, in the compiled engine.")


class Start(NamedTuple):
    """x and the rows' multipliers, in arrays that have a place for every coordinate: (B, dim)."""

    w: np.ndarray
    multipliers: np.ndarray


class Outcome(NamedTuple):
    """The last point of J₂ in each instance, and how its run ended. See `passes.Results`."""

    w: np.ndarray
    multipliers: np.ndarray
    proof: np.ndarray
    root: np.ndarray
    figures: np.ndarray
    trace: np.ndarray
    residuals: np.ndarray


def is_compiled(policy: Any) -> bool:
    kind = type(policy)
    built_in = kind is not Network and engine.rule_of(policy) is not None
    return built_in or kind in (ProgramSteering, Newton, Careful)


def for_programs(policy: Any) -> Any:
    """The constants that a `Newton` leaves at their defaults become those tuned for programs."""
    if type(policy) is not Newton:
        return policy
    given = {field.name: (getattr(policy, field.name), field.default) for field in fields(policy)}
    return replace(PROGRAM_NEWTON, **{name: v for name, (v, usual) in given.items() if v != usual})


def passes_before_care(form: Form, request: Request) -> int:
    """How many steps a Newton policy takes. Without a kink it has nothing to decide."""
    if request.tol == 0:  # That asks for the policy's own passes, however many.
        return request.max_iterations
    return NEWTON_PASSES if form.kinked else 0


def run_compiled(
    form: Form, request: Request, start: Start | None, newton_passes: int | None = None
) -> Outcome:
    rule, method, usual = _method_of(request.steps, request.policy)
    if newton_passes is None:
        newton_passes = passes_before_care(form, request) if usual > 0 else usual
    batch, dim, method = form.batch, form.dim, (*method, newton_passes)

    def run(over_batch: Any, settings: Any, trace: np.ndarray) -> Outcome:
        vectors = np.zeros((4, batch, dim))
        if start is not None:
            vectors[:2] = start
        records = np.zeros((batch, 3)), trace, np.empty(trace.shape[:2])
        out = vectors[0], vectors[1], vectors[2], vectors[3], *records
        over_batch(passes.solve, batch, dim, form[:5], form.pattern, method, tuple(settings), out)
        return Outcome(*out)

    for settings, over_batch in attempts(
        engine.settings_of(request), rule, batch, dim, _work(form)
    ):
        outcome = run(over_batch, settings, _NO_TRACE)
        longest = int(max(outcome.figures[:, 0].tolist()))
        if longest < settings.max_iterations:
            break
    if request.record:  # That run told how much room the trace needs.
        return run(over_batch, settings, np.empty((batch, longest, engine.trace_width(2, 0, dim))))
    return outcome


@lru_cache(16)
def _method_of(steps: Steps, policy: Any) -> tuple[Rule, tuple[Any, ...], int]:
    """The loop's rule, the first fields of `passes.Method`, and its usual last one."""
    rule, guide, newton_passes = Rule(active=True), _NO_GUIDE, NEWTON_PASSES
    if type(policy) is ProgramSteering:
        guide = Guide(*policy.packed)
    elif type(policy) is Newton:
        guide = guide._replace(factors=for_programs(policy).factors)
    elif type(policy) is Careful:
        newton_passes = 0
    else:
        rule, newton_passes = engine.rule_of(policy) or rule, -1
    return rule, (tuple(engine.of_first(steps.pair)), tuple(rule), tuple(guide)), newton_passes


def _work(form: Form) -> float:
    """About how many nanoseconds the linear algebra of a pass takes."""
    if len(form.pattern[0]):
        return len(form.pattern[-1]) ** 2 / form.dim + 10 * len(form.pattern[-1])
    order = form.n if form.P[0].size else min(form.n, form.dim - form.n)
    return order * form.dim * (1 + order / 20)
