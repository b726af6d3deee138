"""g(Kx), which has no resolvent of its own, as two terms that do.

With a new variable y = cKx, it is g(y/c) on y alone, and the subspace y = cKx. The factor c makes
the run independent of the units of K. Douglas–Rachford on these two terms is ADMM.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import scipy.sparse
import torch
from torch import Tensor
from torch.nn.functional import pad

from fbdev.errors import InputError
from fbdev.operators.calculus import Blocks
from fbdev.operators.linear import SquaredError
from fbdev.operators.maps import LinearMap, as_map
from fbdev.operators.parameters import store
from fbdev.operators.penalties import Zero
from fbdev.operators.protocols import ForwardOperator, Resolvent, checked_like
from fbdev.support.checks import require


@dataclass(frozen=True, eq=False, init=False)
class Composed:
    """g(matrix·x), where `resolvent` is that of g. It goes among an `Inclusion`'s resolvents.

    For a monotone G in place of ∂g, it is matrixᵀ·G(matrix·x). The new variable is matrix·x in
    units in which the matrix has the norm `balance`. That changes the iterations, not the answer.
    """

    resolvent: Resolvent
    matrix: LinearMap
    balance: float

    def __init__(self, resolvent: Resolvent, matrix: Any, balance: float = 1.0) -> None:
        if not callable(resolvent) or isinstance(resolvent, Composed):
            raise InputError(
                "Composed takes the resolvent of g, and then one matrix: for g(ABx), pass A @ B"
            )
        require("balance", balance, float, 1e-6, 1e6)
        store(self, resolvent=resolvent, matrix=as_map(matrix), balance=balance)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        raise InputError(
            "Composed has no resolvent of its own. List it directly among an Inclusion's "
            "resolvents, and put Shifted, Scaled or Blocks inside it"
        )

    @property
    def factor(self) -> float:
        return self.balance / (float(self.matrix.squared_norm.max()) ** 0.5 or 1.0)


class Extension:
    """From x to (x, y₁, …, yₖ), with a new variable for each `Composed` among `resolvents`.

    `resolvents` becomes the projection that ties each y to x, followed by the plain resolvents,
    of which the last also serves every y. So the last still gives the answer.
    """

    def __init__(self, resolvents: Sequence[Resolvent], dim: int) -> None:
        terms = [each for each in resolvents if isinstance(each, Composed)]
        plain = [each for each in resolvents if not isinstance(each, Composed | Zero)]
        for term in terms:
            if term.matrix.shape[-1] != dim:
                raise InputError(
                    f"Composed has a matrix of shape {term.matrix.shape}, but dim is {dim}"
                )
        sizes, factors = [t.matrix.shape[-2] for t in terms], [t.factor for t in terms]
        self.dim, self.extra = dim, sum(sizes)
        if len(terms) == 1:  # The user's own map keeps its factorisation for their next problem.
            self._graph = _Graph(terms[0].matrix, factors[0])
        else:
            self._graph = _Graph(_stacked([term.matrix for term in terms], factors), 1.0)
        *others, last = plain or [Zero()]
        on_y = [_Stretched(t.resolvent, factor) for t, factor in zip(terms, factors, strict=True)]
        self.resolvents: list[Resolvent] = [
            self._graph,
            *(Blocks([other, Zero()], [dim, self.extra]) for other in others),
            Blocks([last, *on_y], [dim, *sizes]),
        ]

    def extend(self, x: Tensor) -> Tensor:
        return self._graph.above(x)

    def forward(self, operator: ForwardOperator) -> ForwardOperator:
        return _Padded(operator, self.dim, self.extra, operator.lipschitz)

    def hints(self, hints: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
        return _Padded(hints, self.dim, self.extra)


def _stacked(maps: Sequence[LinearMap], factors: Sequence[float]) -> LinearMap:
    """The matrices times their factors, one above the other, in the form that they share."""
    pairs = list(zip(factors, maps, strict=True))
    if all(A.sparse is not None for A in maps):
        return LinearMap(scipy.sparse.vstack([factor * A.sparse for factor, A in pairs]))
    # Unlike a product, the sum saves no tensor that the first backward pass would free.
    dense = [torch.add(0.0, A.dense, alpha=factor) for factor, A in pairs if A.dense is not None]
    batches = {len(A) for A in dense if A.ndim == 3}
    if batches and (len(dense) < len(maps) or len(batches - {1}) > 1):
        raise InputError(
            "If one Composed has a matrix for each instance, the matrices must all be dense, and "
            "for batches of one size"
        )
    if len(dense) == len(maps):
        batch = (max(batches),) if batches else ()
        return LinearMap(torch.cat([A.expand(*batch, -1, -1) for A in dense], -2))
    stack = _Stack(pairs)
    norm = math.hypot(*(factor * float(A.squared_norm.max()) ** 0.5 for factor, A in pairs))
    shape = sum(A.shape[-2] for A in maps), maps[0].shape[-1]
    return LinearMap.from_functions(
        stack.apply, stack.adjoint, shape, norm=norm, device=maps[0].device
    )


@dataclass(frozen=True)
class _Stack:
    pairs: Sequence[tuple[float, LinearMap]]

    def apply(self, x: Tensor) -> Tensor:
        return torch.cat([factor * A.apply(x) for factor, A in self.pairs], 1)

    def adjoint(self, y: Tensor) -> Tensor:
        parts = zip(self.pairs, y.split([A.shape[-2] for _, A in self.pairs], 1), strict=True)
        return torch.stack([factor * A.adjoint(part) for (factor, A), part in parts]).sum(0)


class _Graph:
    """The projection on y = factor·matrix·x."""

    def __init__(self, matrix: LinearMap, factor: float) -> None:
        self.matrix, self.factor, self.squares = matrix, factor, SquaredError(matrix, 0.0)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        x, y = point.tensor_split([self.matrix.shape[-1]], 1)
        right = x + self.factor * self.matrix.adjoint(y)
        return self.above(self.squares(right, torch.full_like(x[:, :1], self.factor**2)))

    def above(self, x: Tensor) -> Tensor:
        return torch.cat([x, self.factor * self.matrix.apply(x)], 1)


@dataclass(frozen=True)
class _Stretched:
    """g(y / factor)."""

    resolvent: Resolvent
    factor: float

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        inner = point / self.factor
        output = self.resolvent(inner, step / self.factor**2)
        return self.factor * checked_like(inner, output, "The resolvent in Composed")


@dataclass(frozen=True, eq=False)
class _Padded:
    """A function of the first `dim` coordinates, whose value is zero on the `extra` ones."""

    function: Callable[[Tensor], Tensor]
    dim: int
    extra: int
    lipschitz: float | Tensor = 0.0

    def __call__(self, point: Tensor) -> Tensor:
        value = self.function(point[..., : self.dim].contiguous())
        if not isinstance(value, Tensor) or value.shape[-1:] != (self.dim,):
            raise InputError(f"A forward operator or hints must give tensors (…, {self.dim}).")
        return pad(value, (0, self.extra))
