"""The quadratic with its rows, in PyTorch: the twin of `kernels.data` and `kernels.system`."""

from typing import NamedTuple

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.program.form import Form

LARGEST_SPARSE = 3000  # coordinates. This engine is dense, and a larger problem must not become so.


class Factor(NamedTuple):
    """The Cholesky factor of the system without its rows. It has no gradient."""

    L: Tensor
    free: Tensor  # 1 for a variable in the system, and 0 for one that stays
    failed: Tensor  # (B,): where L is only the identity

    def solve(self, side: Tensor) -> Tensor:
        half = torch.linalg.solve_triangular(self.L, (self.free * side)[..., None], upper=False)
        return self.free * torch.linalg.solve_triangular(self.L.mT, half, upper=True)[..., 0]


class Quadratic:
    """Vectors are (B, ·). A *point* is a value and a multiplier for each coordinate."""

    def __init__(self, form: Form, device: torch.device | None) -> None:
        if len(form.pattern[0]) > LARGEST_SPARSE:
            raise InputError(
                f"The PyTorch engine holds dense matrices, so it takes a sparse program of at most "
                f"{LARGEST_SPARSE} variables and rows, not {form.dim}. Train on smaller ones: the "
                "network serves every size."
            )
        arrays = *form.dense(), form.diagonal, form.q
        others, self.A, diagonal, self.q = (torch.tensor(a, device=device) for a in arrays)
        self.P, self.n = others + diagonal.diag_embed(), form.n

    def complete(self, x: Tensor, prices: Tensor) -> tuple[Tensor, Tensor]:
        """The point with this x and these multipliers of the rows."""
        own = -self.q - _times(x, self.P) - _times(prices, self.A)
        return torch.cat([x, _times(x, self.A.mT)], 1), torch.cat([own, prices], 1)

    def defect(self, w: Tensor, multiplier: Tensor) -> tuple[Tensor, Tensor]:
        """The dual residual of a point, and its rows' primal residual."""
        n = self.n
        tied, balanced = self.complete(w[:, :n], multiplier[:, n:])
        return (balanced - multiplier)[:, :n], (w - tied)[:, n:]

    @torch.no_grad()
    def factorise(self, curvature: Tensor, free: Tensor) -> Factor:
        own, rows = curvature[:, : self.n], curvature[:, self.n :]
        matrix = self.P + self.A.mT @ (rows[..., None] * self.A)
        matrix *= free[:, None] * free[..., None]
        matrix.diagonal(dim1=1, dim2=2).add_(torch.where(free > 0, own, 1))
        L, failed = torch.linalg.cholesky_ex(matrix)
        if failed.any():
            L[failed > 0] = torch.eye(self.n).to(L)
        return Factor(L, free, failed > 0)

    def minimise(
        self,
        point: tuple[Tensor, Tensor],
        defect: tuple[Tensor, Tensor],
        curvature: Tensor,
        factor: Factor,
    ) -> tuple[Tensor, Tensor]:
        """The optimum if each piece were a parabola of this curvature through `point`."""
        (w, multiplier), (f, b), n = point, defect, self.n
        own, rows = curvature[:, :n], curvature[:, n:]
        with torch.no_grad():
            move = factor.solve(f + _times(rows * b, self.A))
        change = rows * (_times(move, self.A.mT) - b)
        if torch.is_grad_enabled():  # One step of refinement has the solution's derivative.
            more = factor.solve(f - own * move - _times(move, self.P) - _times(change, self.A))
            move, change = move + more, change + rows * _times(more, self.A.mT)
        return self.complete(w[:, :n] + move, multiplier[:, n:] + change)


def _times(vector: Tensor, matrix: Tensor) -> Tensor:
    return (vector[:, None] @ matrix)[:, 0]
