"""A solver's error at every iteration, and the counts that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from fbdev.families import Instances
from fbdev.iteration import residual
from fbdev.schemes import Scheme
from fbdev.solution import to_numpy
from fbdev.solver import Solver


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


@torch.no_grad()
def measure(solver: Solver, batches: Sequence[Instances], tol: float, limit: int) -> Curves:
    """The solver stops by its own rule, well past `tol`, and only its trace is compared with x*."""
    rows = []
    for problem, solutions in batches:
        trace = solver.solve(
            problem, max(tol / (10 if solutions is None else 1e4), 1e-13), limit, True
        ).trace
        assert trace is not None
        x = torch.as_tensor(trace.x)
        if solutions is not None:
            errors = (x[..., -1, :] - torch.as_tensor(solutions).to(x)[..., None, :]).norm(dim=-1)
        else:
            s, u = trace.scheme, torch.as_tensor(trace.u)
            scheme = Scheme(
                s.M, torch.as_tensor(s.S), s.C, s.Q, s.theta, torch.as_tensor(s.lipschitz)
            )
            curvature = problem.inclusion(solver.chosen_splitting).constants()[1]
            errors = residual(x.movedim(-3, 0), u.movedim(-3, 0), scheme, curvature).movedim(0, -1)
        curve = np.atleast_2d(np.nan_to_num(to_numpy(errors), nan=np.inf)).clip(1e-17, 1e17)
        rows.append(np.pad(curve, ((0, 0), (0, limit - curve.shape[1])), "edge"))
    return Curves(np.concatenate(rows), tol, "residual" if solutions is None else "error")
