"""What an engine returns, and what the user gets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fbdev.schemes import Array, Scheme


def to_numpy(array: Array) -> np.ndarray:
    return array.detach().cpu().numpy() if hasattr(array, "detach") else np.asarray(array)


@dataclass(frozen=True, eq=False)
class Trace:
    """Every iteration as it was run: enough to replay it and to audit the safeguard.

    The shapes are for one instance and K iterations. A batch adds a leading axis, and an
    instance that stopped early repeats its last iteration.
    """

    x: Array  # (K, n, dim)
    z: Array  # (K, n−1, dim)
    v: Array  # (K, n−1, dim)
    u: Array  # (K, m, dim)
    gamma: Array  # (K,)
    xi: Array  # (K,): xi[k]·l² of iteration k bounds the deviations of iteration k+1
    restarts: list[Any]  # the iterations that the watchdog began afresh
    scheme: Scheme

    def converted(self, convert: Callable[[Array], Array], batched: bool) -> "Trace":
        def each(*arrays: Array) -> list[Array]:
            return [convert(array if batched else array[0]) for array in arrays]

        s, rows = self.scheme, [0] * len(self.x)
        C, Q = (A if len(A) == len(rows) else A[rows] for A in (s.C, s.Q))
        M, S, C, Q, lipschitz = each(s.M, s.S, C, Q, s.lipschitz)
        x, z, v, u, gamma, xi = each(self.x, self.z, self.v, self.u, self.gamma, self.xi)
        restarts = self.restarts if batched else self.restarts[0]
        return Trace(x, z, v, u, gamma, xi, restarts, Scheme(M, S, C, Q, s.theta, lipschitz))


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of a solve. For a batch, the first five fields have a leading axis.

    `converged` says that `residual`, which has the units of x, reached the tolerance. `gap`
    bounds how far a portfolio's objective is above the optimum; other problems have none.
    """

    x: Array
    converged: Any
    iterations: Any
    residual: Any
    gap: Any
    engine: str
    trace: Trace | None = field(repr=False)
    _run: "Run" = field(repr=False)

    @property
    def message(self) -> str:
        """The outcome in words, with a remedy if there is one."""
        failed = ~to_numpy(self.converged).reshape(-1)
        if not failed.any():
            return "Converged."
        which = f"{failed.sum()} of {len(failed)} instances: " if len(failed) > 1 else ""
        worst = to_numpy(self.residual).reshape(-1)[failed].max()
        if not np.isfinite(worst):
            return f"{which}An operator gave NaN or infinity. Check it and its Lipschitz constant."
        if self._run.tol == 0:
            return f"{which}tol=0 ran every iteration. The residual is {worst:.1e}."
        if worst <= self._run.tol:
            return f"{which}No feasible point was found near the last iterate. Lower tol."
        return (
            f"{which}Stopped at max_iterations with a residual of {worst:.1e}. Raise "
            "max_iterations or tol. If the residual does not fall, there may be no solution."
        )


class Run(NamedTuple):
    """An engine's last iteration for each instance, with a leading batch axis."""

    x: Array  # (B, n, dim)
    y: Array  # (B, n−1, dim)
    duals: Array  # (B, n, dim): the element of Fᵢ(xᵢ) that each resolvent found
    iterations: Array
    residual: Array
    scheme: Scheme
    trace: Trace | None
    tol: float
    engine: str

    def solution(
        self,
        x: Array,
        batched: bool,
        convert: Callable[[Array], Array] = lambda array: array,
        converged: Array = None,
        gap: Array = None,
    ) -> Solution:
        """Wrap the answer `x` (B, dim). One instance loses its batch axis."""

        def figure(values: Array) -> Any:
            return convert(values) if batched else values.item()

        return Solution(
            x=x if batched else x[0],
            converged=figure(self.residual <= self.tol if converged is None else converged),
            iterations=figure(self.iterations),
            residual=figure(self.residual),
            gap=None if gap is None else figure(gap),
            engine=self.engine,
            trace=self.trace and self.trace.converted(convert, batched),
            _run=self,
        )
