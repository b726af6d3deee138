"""A solver's error at every iteration, and the counts that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.evaluation.fista import Iterates
from fbdev.families import Instances
from fbdev.method.schemes import Scheme
from fbdev.method.solution import Solution, Trace, to_numpy
from fbdev.solver import Problem
from fbdev.unrolled.iteration import residual
from fbdev.unrolled.probes import stopping_slope


class Method(Protocol):
    """A `Solver`, `Fista`, or anything else that solves as they do."""

    def solve(
        self, problem: Problem, tol: float, max_iterations: int, record: bool, /
    ) -> Solution | Iterates: ...


@dataclass(frozen=True, eq=False)
class Curves:
    """`errors` is (instances, limit): ‖xₙ − x*‖, or the residual where x* is not known."""

    errors: np.ndarray
    tol: float
    quantity: str = "error"

    @property
    def failed(self) -> np.ndarray:
        return self.errors.min(1) >= self.tol

    @property
    def counts(self) -> np.ndarray:
        """Passes until the error is below `tol`. A failure counts as the limit."""
        return np.where(self.failed, self.errors.shape[1], (self.errors < self.tol).argmax(1) + 1)

    @property
    def score(self) -> float:
        """The mean count, smoothed to break ties, and raised by how far failures fell short."""
        digits = np.log10(np.minimum.accumulate(self.errors, 1) / self.tol).clip(-1, 16)
        soft_counts = (digits + 0.5).clip(0, 1).sum(1)
        return float(np.mean(soft_counts + digits[:, -1].clip(0) * self.errors.shape[1] / 2))


def stopping_tolerance(batch: Instances, tol: float) -> float:
    """At this tolerance of its own, a solver is well past an error of `tol`."""
    return max(tol / (10 if batch.solutions is None else 1e4), 1e-13)


@torch.no_grad()
def measure(solver: Method, batches: Sequence[Instances], tol: float, limit: int) -> Curves:
    """The solver stops by its own rule, and only its trace is compared with x*."""
    rows = []
    for batch in batches:
        problem, solutions = batch
        solution = solver.solve(problem, stopping_tolerance(batch, tol), limit, True)
        if solutions is None:
            errors = _residuals(solver, problem, solution)
        else:
            x = _answers(solution)
            errors = (x - torch.as_tensor(solutions).to(x)[..., None, :]).norm(dim=-1)
        curve = np.atleast_2d(np.nan_to_num(to_numpy(errors), nan=np.inf)).clip(1e-17, 1e17)
        rows.append(np.pad(curve, ((0, 0), (0, limit - curve.shape[1])), "edge"))
    return Curves(np.concatenate(rows), tol, "residual" if solutions is None else "error")


def _answers(solution: Solution | Iterates) -> Tensor:
    """What the solver would have returned after each iteration, (…, K, dim)."""
    if isinstance(solution, Iterates):
        return solution.x
    x = torch.as_tensor(_whole_trace(solution).x)[..., -1, :]
    # A trace also has the variables of any `Composed`. A user's solver may give only a trace.
    return x[..., : getattr(solution, "x", x).shape[-1]]


def _residuals(solver: Method, problem: Problem, solution: Solution | Iterates) -> Tensor:
    if isinstance(solution, Iterates):
        return solution.residuals
    trace = _whole_trace(solution)
    if trace.residual is not None:
        return torch.as_tensor(trace.residual)
    if trace.lifted:  # The resolvents' disagreement, brought from the metric to the units of x.
        x, w = torch.as_tensor(trace.x), torch.as_tensor(trace.lifted.x)
        unit = x.norm(dim=(-2, -1)) / w[..., : x.shape[-1]].norm(dim=(-2, -1))
        return unit.nan_to_num(1) * (w[..., 0, :] - w[..., 1, :]).norm(dim=-1)
    s, x, u = trace.scheme, torch.as_tensor(trace.x), torch.as_tensor(trace.u)
    scheme = Scheme(s.M, torch.as_tensor(s.S), s.C, s.Q, s.theta, torch.as_tensor(s.lipschitz))
    inclusion = problem.inclusion(getattr(solver, "chosen_splitting", None))
    slope = stopping_slope(inclusion, *inclusion.constants())
    return residual(x.movedim(-3, 0), u.movedim(-3, 0), scheme, slope).movedim(0, -1)


def _whole_trace(solution: Solution) -> Trace:
    trace = solution.trace
    if trace is None or trace.x.shape[-3] < to_numpy(solution.iterations).max():
        raise InputError("To be compared, a solver must record every iteration in its trace.")
    return trace
