"""What an engine returns, and what the user gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from fbdev.method.schemes import Array, Scheme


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
    lifted: "Trace | None" = None  # the run itself, if x is only a part of what it iterated on
    residual: Array = None  # (K,): a program's stopping measure

    def converted(self, convert: Callable[[Array], Array], batched: bool) -> "Trace":
        def each(*arrays: Array) -> list[Array]:
            return [convert(array if batched else array[0]) for array in arrays]

        s, rows = self.scheme, [0] * len(self.x)
        C, Q = (A if len(A) == len(rows) else A[rows] for A in (s.C, s.Q))
        M, S, C, Q, lipschitz = each(s.M, s.S, C, Q, s.lipschitz)
        x, z, v, u, gamma, xi = each(self.x, self.z, self.v, self.u, self.gamma, self.xi)
        restarts = self.restarts if batched else self.restarts[0]
        lifted = self.lifted and self.lifted.converted(convert, batched)
        residual = None if self.residual is None else each(self.residual)[0]
        scheme = Scheme(M, S, C, Q, s.theta, lipschitz)
        return Trace(x, z, v, u, gamma, xi, restarts, scheme, lifted, residual)


class Status(StrEnum):
    """How a solve ended."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"  # no point meets the limits
    UNBOUNDED = "unbounded"  # the objective falls without end
    MAX_ITERATIONS = "max_iterations"  # the tolerance was not reached
    INVALID = "invalid"  # the data or an operator gave NaN or infinity


class Finding(Protocol):
    """What a problem found out about an instance that it did not solve."""

    @property
    def status(self) -> Status: ...

    @property
    def cause(self) -> str: ...


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of a solve. For a batch, the first five fields have a leading axis.

    `converged` says that `residual`, which has the units of x, reached the tolerance. `gap`
    bounds how far a portfolio's objective is above the optimum; other problems have none.
    `breaches` says by how much each of a portfolio's soft limits is missed, by name.
    """

    x: Array
    converged: Any
    iterations: Any
    residual: Any
    gap: Any
    engine: str
    trace: Trace | None = field(repr=False)
    _tol: float = field(repr=False)
    _run: "Run | None" = field(default=None, repr=False)
    _prices: Any = field(default=None, repr=False)  # whatever has `named()`
    _findings: Mapping[int, Finding] = field(default_factory=dict, repr=False)  # by instance
    _labels: Sequence[Any] | None = field(default=None, repr=False)  # of the instances
    breaches: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def status(self) -> Any:
        """A `Status`, or for a batch an array of them."""
        converged, residual = to_numpy(self.converged), to_numpy(self.residual)
        each = np.empty(converged.shape, object)
        each[...] = Status.MAX_ITERATIONS
        each[~np.isfinite(residual)] = Status.INVALID
        each[converged] = Status.SOLVED
        for index, finding in self._findings.items():
            each.flat[index] = finding.status
        return each if each.ndim else each.item()

    @property
    def causes(self) -> dict[Any, str]:
        """Why each instance that is not solved is not: by its label, or else by its position."""
        residuals = to_numpy(self.residual).reshape(-1)
        return {
            self._label(b): self._findings[b].cause
            if b in self._findings
            else self._shortfall(residuals[b])
            for b in np.flatnonzero(~to_numpy(self.converged)).tolist()
        }

    @property
    def multipliers(self) -> dict[str, Any]:
        """Each limit's price, by name: how fast the objective falls as the limit is raised.

        It is zero if the limit does not bind, and negative if it binds from below. A problem
        that names no limits has none.
        """
        return {} if self._prices is None else self._prices.named()

    @property
    def message(self) -> str:
        """The outcome in words, with a remedy if there is one."""
        failed = ~to_numpy(self.converged).reshape(-1)
        if not failed.any():
            return "Converged."
        which = f"{failed.sum()} of {len(failed)} instances: " if len(failed) > 1 else ""
        if self._findings:
            return which + self._first_causes(len(failed), failed.sum() - len(self._findings))
        return which + self._shortfall(to_numpy(self.residual).reshape(-1)[failed].max())

    def _label(self, instance: int) -> Any:
        return instance if self._labels is None else self._labels[instance]

    def _shortfall(self, residual: float) -> str:
        if not np.isfinite(residual):
            return "An operator gave NaN or infinity. Check it and its Lipschitz constant."
        if self._tol == 0:
            return f"tol=0 ran every iteration. The residual is {residual:.1e}."
        if residual <= self._tol:
            return "No feasible point was found near the last iterate. Lower tol."
        return (
            f"Stopped at max_iterations with a residual of {residual:.1e}. Raise "
            "max_iterations or tol. If the residual does not fall, there may be no solution."
        )

    def _first_causes(self, batch: int, others: int, shown: int = 5) -> str:
        found = sorted(self._findings.items())
        causes = [f"Instance {self._label(b)}: " * (batch > 1) + f.cause for b, f in found[:shown]]
        more = len(found[shown:]) + others
        return " ".join(causes) + (f" See `status` for the other {more}." if more else "")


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

    def solution(self, batched: bool) -> Solution:
        """The last resolvent's output is the answer. One instance loses its batch axis."""
        figures = self.residual <= self.tol, self.iterations, self.residual
        converged, iterations, residual = (each if batched else each.item() for each in figures)
        x = self.x[:, -1] if batched else self.x[0, -1]
        trace = self.trace and self.trace.converted(lambda array: array, batched)
        return Solution(
            x, converged, iterations, residual, None, self.engine, trace, self.tol, self
        )
