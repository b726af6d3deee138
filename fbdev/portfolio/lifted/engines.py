"""One run of the lifted splitting, on either engine."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fbdev.compiled import engine
from fbdev.compiled.interrupts import attempts
from fbdev.compiled.policies import Rule
from fbdev.method.newton import Newton
from fbdev.method.request import Request
from fbdev.method.solution import Trace, to_numpy
from fbdev.method.steps import Steps
from fbdev.network import Network
from fbdev.network.steering import Steering
from fbdev.portfolio.lifted.kernels import passes
from fbdev.portfolio.lifted.kernels.steering import Guide
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.model.certificate import Outcome, certify
from fbdev.portfolio.model.kernels.certificate import ITERATE, ITERATIONS
from fbdev.portfolio.model.kernels.data import Data

FIRST_RUN = 30  # passes. A market needs far fewer, so a network that has not finished is lost.
FOLLOW: Any = object()  # in place of a policy: see `kernels.path`
_NO_WEIGHTS = np.zeros((0, 0), np.float32)
_NO_RECORD = np.empty((1, 0)), np.empty((1, 0, 0))


def is_compiled(policy: Any) -> bool:
    kind = type(policy)
    return kind in (Steering, Newton) or (kind is not Network and bool(engine.rule_of(policy)))


def run_compiled(data: Data, request: Request, start: Start) -> Outcome:
    batch, n = start.x.shape
    vectors, figures = np.empty((batch, 4, n)), np.empty((batch, 4))
    rule, method = _method_of(request.steps, request.policy)
    dim = n + data.limits.shape[1]
    order = data.risk.shape[1] + dim - n  # of the largest system
    work = dim * order * (0.5 + order / 50)
    for settings, over_batch in attempts(engine.settings_of(request), rule, batch, dim, work):
        vectors[:, ITERATE], prices = start.x, start.prices.copy()
        arguments = batch, n, tuple(data), method, tuple(settings), start.known
        over_batch(passes.solve, *arguments, (vectors, figures, prices, *_NO_RECORD))
        limit = settings.max_iterations
        if limit == request.max_iterations or limit not in figures[:, ITERATIONS]:
            break
    outcome = Outcome(vectors, figures, prices)
    if not request.record:
        return outcome

    # That run told how much room the trace needs.
    iterations = outcome.iterations
    rows = np.empty((batch, iterations.max(), engine.trace_width(2, 0, dim)))
    vectors[:, ITERATE], prices[:], roots = start.x, start.prices, np.empty((batch, dim))
    over_batch(passes.solve, *arguments, (vectors, figures, prices, roots, rows))
    scheme = request.steps.assemble(2, np.empty((batch, 0)), np.ones(batch))
    lifted = engine.trace_of(rows, iterations, scheme, dim)
    return outcome._replace(trace=_with_weights(lifted, (lifted.x / roots[:, None, None])[..., :n]))


@lru_cache(16)
def _method_of(steps: Steps, policy: Any) -> tuple[Rule, tuple[Any, ...]]:
    # A Newton policy's rule is what it proposes if its system is singular: the plain step.
    rule, guide = Rule(active=True), Guide(np.zeros((0, 2)), _NO_WEIGHTS, _NO_WEIGHTS)
    if type(policy) is Steering:
        guide = Guide(*policy.packed)
    elif type(policy) is Newton:
        guide = guide._replace(factors=policy.factors)
    elif policy is FOLLOW:
        rule, guide = Rule(), guide._replace(follows=True)
    else:
        rule = engine.rule_of(policy) or rule
    return rule, (tuple(engine.of_first(steps.pair)), tuple(rule), tuple(guide))


class Torch(NamedTuple):
    """The PyTorch engine. Gradients reach `given` through the iterations."""

    given: Mapping[str, Any]
    covariance: Any = None

    def __call__(self, data: Data, request: Request, start: Start) -> Outcome:
        import torch

        from fbdev.portfolio.lifted.inclusion import Lifted
        from fbdev.portfolio.model.tensors import Tensors
        from fbdev.unrolled import driver

        with torch.set_grad_enabled(request.tol == 0 and torch.is_grad_enabled()):
            form = Lifted(Tensors(data, self.given, self.covariance), start, request.policy)
            run = driver.run(form.inclusion(), request)
            x, prices = form.read(run)
            trace = run.trace and _with_weights(run.trace, form.answer(run.trace.x))
        last = map(to_numpy, (x, run.iterations, run.residual))
        return certify(data, Outcome.of(*last, prices, "torch", trace, x), request.tol)


def _with_weights(lifted: Trace, weights: Any) -> Trace:
    # There is no u, so any θ is right. A finite one keeps an audit's 0·θ a number.
    lifted = replace(lifted, scheme=replace(lifted.scheme, theta=1.0))
    return replace(lifted, x=weights, lifted=lifted)
