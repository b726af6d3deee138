"""One run of the lifted splitting, on either engine."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fbdev.compiled import engine
from fbdev.compiled.interrupts import runner
from fbdev.compiled.iteration import Matrices
from fbdev.compiled.policies import Rule
from fbdev.network import Network
from fbdev.network.steering import Steering
from fbdev.newton import Newton
from fbdev.portfolio.kernels.data import Data
from fbdev.portfolio.lifted.kernels import passes
from fbdev.portfolio.lifted.kernels.steering import Guide
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.result import Outcome
from fbdev.request import Request
from fbdev.solution import Trace, to_numpy
from fbdev.steps import Steps

_NO_WEIGHTS = np.zeros((0, 0), np.float32)
_UNGUIDED = Guide(np.zeros((0, 2)), _NO_WEIGHTS, _NO_WEIGHTS)
FOLLOW: Any = object()  # in place of a policy: see `kernels.path`
_PLAIN_STEP = Rule(active=True)  # what is proposed if the Newton system is singular


class Compiled(NamedTuple):
    """The Numba engine."""

    @staticmethod
    def runs(policy: Any) -> bool:
        kind = type(policy)
        return kind in (Steering, Newton) or (kind is not Network and bool(engine.rule_of(policy)))

    def __call__(self, data: Data, request: Request, start: Start) -> Outcome:
        policy: Any = request.policy
        if type(policy) is Steering:
            rule, guide = _PLAIN_STEP, Guide(*policy.packed)
        elif policy is FOLLOW:
            rule, guide = Rule(), _UNGUIDED._replace(follows=True)
        elif type(policy) is Newton:
            rule, guide = _PLAIN_STEP, Guide(policy.factors, _NO_WEIGHTS, _NO_WEIGHTS)
        else:
            rule, guide = engine.rule_of(policy) or _PLAIN_STEP, _UNGUIDED
        batch, n = start.x.shape
        dim, method = n + data.limits.shape[1], (_matrices(request.steps), rule, guide)
        settings, order = engine.settings_of(request), data.risk.shape[1] + dim - n
        over_batch = runner(settings, rule, batch, dim, dim * order * (0.5 + order / 50))

        def call(recorded: int) -> passes.Outputs:
            out = passes.Outputs(
                start.x.copy(),
                start.prices.copy(),
                np.empty(batch, np.int64),
                np.empty(batch),
                np.empty((batch, dim)),
                np.empty((batch, recorded, engine.trace_width(2, 0, dim))),
            )
            over_batch(passes.solve, batch, dim, data, *method, settings, start.known, out)
            return out

        out, trace = call(0), None
        if request.record:  # The first run tells how much room the trace needs.
            out = call(out.iterations.max())
            scheme = request.steps.assemble(2, np.empty((batch, 0)), np.ones(batch))
            lifted = engine.trace_of(out.trace, out.iterations, scheme, dim)
            trace = _with_weights(lifted, (lifted.x / out.roots[:, None, None])[..., :n])
        return Outcome(out.x, out.prices, out.iterations, out.residual, trace, "numba")


class Torch(NamedTuple):
    """The PyTorch engine. Gradients reach `given` through the iterations."""

    given: Mapping[str, Any]
    covariance: Any = None

    def __call__(self, data: Data, request: Request, start: Start) -> Outcome:
        import torch

        from fbdev import driver
        from fbdev.portfolio.lifted.inclusion import Lifted
        from fbdev.portfolio.tensors import Tensors

        with torch.set_grad_enabled(request.tol == 0 and torch.is_grad_enabled()):
            form = Lifted(Tensors(data, self.given, self.covariance), start, request.policy)
            run = driver.run(form.inclusion(), request)
            x, prices = form.read(run)
            trace = run.trace and _with_weights(run.trace, form.answer(run.trace.x))
        weights, iterations, residual = (
            to_numpy(a).copy() for a in (x, run.iterations, run.residual)
        )
        return Outcome(weights, prices, iterations, residual, trace, "torch", x)


@lru_cache(8)
def _matrices(steps: Steps) -> Matrices:
    return engine.of_first(steps.pair)


def _with_weights(lifted: Trace, weights: Any) -> Trace:
    # There is no u, so any θ is right. A finite one keeps an audit's 0·θ a number.
    lifted = replace(lifted, scheme=replace(lifted.scheme, theta=1.0))
    return replace(lifted, x=weights, lifted=lifted)
