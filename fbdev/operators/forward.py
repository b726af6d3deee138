"""Cocoercive operators, which a splitting evaluates directly.

A constant computed here carries no gradient: it sets the steps, and the solution does not depend
on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.matrices import (
    as_matrix,
    as_row_values,
    fit_matrix,
    require_monotone,
    symmetric_part,
    times,
)
from fbdev.operators.parameters import Values, as_scalar, as_vector, fit, store

# A computed eigenvalue may fall short by a rounding error, and the constant must not.
ROUND_UP = 1 + 1e-12


@dataclass(frozen=True, eq=False, init=False)
class Forward:
    """Any function of the points that is 1/lipschitz-cocoercive.

    The gradient of a convex function qualifies, with its Lipschitz constant. The constant is taken
    on trust; `check_forward` tests it.
    """

    function: Callable[[Tensor], Tensor]
    lipschitz: Tensor

    def __init__(self, function: Callable[[Tensor], Tensor], lipschitz: Values) -> None:
        constant = as_scalar(lipschitz, "lipschitz", nonnegative=True).squeeze()
        store(self, function=function, lipschitz=constant)

    def __call__(self, point: Tensor) -> Tensor:
        return self.function(point)


@dataclass(frozen=True, eq=False, init=False)
class QuadraticGradient:
    """The gradient of the convex ½·xᵀ·matrix·x + linearᵀx. L is the largest eigenvalue."""

    matrix: Tensor
    linear: Tensor
    lipschitz: Tensor

    def __init__(self, matrix: Values, linear: Values = 0.0) -> None:
        A = symmetric_part(as_matrix(matrix, square=True))
        eigenvalues = torch.linalg.eigvalsh(A.detach())
        require_monotone(eigenvalues, A)
        store(self, matrix=A, linear=as_row_values(linear, "linear", A))
        store(self, lipschitz=ROUND_UP * eigenvalues[..., -1].squeeze())

    def __call__(self, point: Tensor) -> Tensor:
        return times(fit_matrix(self.matrix, point), point) + fit(self.linear, point, "linear")


@dataclass(frozen=True, eq=False, init=False)
class LeastSquares:
    """The gradient of ½‖matrix·x − target‖². L = ‖matrix‖₂²."""

    matrix: Tensor
    target: Tensor
    lipschitz: Tensor

    def __init__(self, matrix: Values, target: Values) -> None:
        A = as_matrix(matrix)
        store(self, matrix=A, target=as_row_values(target, "target", A), lipschitz=_squared_norm(A))

    def __call__(self, point: Tensor) -> Tensor:
        A = fit_matrix(self.matrix, point)
        prediction = times(A, point)
        return times(A.mT, prediction - fit(self.target, prediction, "target"))


@dataclass(frozen=True, eq=False, init=False)
class Huber:
    """The gradient of Σ h((matrix·x − target)ᵢ). L = ‖matrix‖₂².

    h(e) is e²/2 for |e| ≤ delta, and delta·(|e| − delta/2) beyond.
    """

    matrix: Tensor
    target: Tensor
    delta: Tensor
    lipschitz: Tensor

    def __init__(self, matrix: Values, target: Values, delta: Values = 1.0) -> None:
        A = as_matrix(matrix)
        store(self, matrix=A, target=as_row_values(target, "target", A), lipschitz=_squared_norm(A))
        store(self, delta=as_vector(delta, "delta", nonnegative=True, finite=False))

    def __call__(self, point: Tensor) -> Tensor:
        A = fit_matrix(self.matrix, point)
        prediction = times(A, point)
        error = prediction - fit(self.target, prediction, "target")
        delta = fit(self.delta, prediction, "delta")
        return times(A.mT, error.clamp_min(-delta).clamp_max(delta))


@dataclass(frozen=True, eq=False, init=False)
class Logistic:
    """The gradient of Σ log(1 + exp(sᵢ)) − labelsᵢ·sᵢ, with s = matrix·x. L = ‖matrix‖₂²/4.

    Labels are 0 or 1, or probabilities.
    """

    matrix: Tensor
    labels: Tensor
    lipschitz: Tensor

    def __init__(self, matrix: Values, labels: Values) -> None:
        A = as_matrix(matrix)
        y = as_row_values(labels, "labels", A)
        if ((y < 0) | (y > 1)).any():
            raise InputError("labels must lie in [0, 1]; for labels of ±1, pass (labels + 1) / 2")
        store(self, matrix=A, labels=y, lipschitz=_squared_norm(A) / 4)

    def __call__(self, point: Tensor) -> Tensor:
        A = fit_matrix(self.matrix, point)
        probability = times(A, point).sigmoid()
        return times(A.mT, probability - fit(self.labels, probability, "labels"))


def _squared_norm(matrix: Tensor) -> Tensor:
    """An upper bound on ‖matrix‖₂², from the smaller Gram matrix, which is cheaper than an SVD."""
    A = matrix.detach()
    gram = A.mT @ A if A.shape[-1] <= A.shape[-2] else A @ A.mT
    return ROUND_UP * torch.linalg.eigvalsh(gram)[..., -1].squeeze()
