"""Cocoercive operators, which a splitting evaluates directly.

A constant computed here carries no gradient: it sets the steps, and the solution does not depend
on it. A matrix is anything that `LinearMap` takes, or a `LinearMap`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.maps import LinearMap, as_map
from fbdev.operators.matrices import as_row_values
from fbdev.operators.parameters import Values, as_scalar, as_vector, fit, store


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


@dataclass(frozen=True, eq=False)
class _OnMatrix:
    _map: LinearMap = field(repr=False)
    lipschitz: Tensor

    @property
    def matrix(self) -> Tensor | LinearMap:
        """The tensor, if the matrix is dense."""
        return self._map.given


@dataclass(frozen=True, eq=False, init=False)
class QuadraticGradient(_OnMatrix):
    """The gradient of the convex ½·xᵀ·matrix·x + linearᵀx. L is the largest eigenvalue.

    A sparse or matrix-free matrix must be symmetric.
    """

    linear: Tensor

    def __init__(self, matrix: Any, linear: Values = 0.0) -> None:
        A = as_map(matrix)
        store(self, _map=A.symmetric, linear=as_row_values(linear, "linear", A))
        store(self, lipschitz=A.largest_eigenvalue)

    def __call__(self, point: Tensor) -> Tensor:
        return self._map.apply(point) + fit(self.linear, point, "linear")


@dataclass(frozen=True, eq=False, init=False)
class LeastSquares(_OnMatrix):
    """The gradient of ½‖matrix·x − target‖². L = ‖matrix‖₂²."""

    target: Tensor

    def __init__(self, matrix: Any, target: Values) -> None:
        A = as_map(matrix)
        store(self, _map=A, target=as_row_values(target, "target", A), lipschitz=A.squared_norm)

    def __call__(self, point: Tensor) -> Tensor:
        prediction = self._map.apply(point)
        return self._map.adjoint(prediction - fit(self.target, prediction, "target"))


@dataclass(frozen=True, eq=False, init=False)
class Huber(_OnMatrix):
    """The gradient of Σ h((matrix·x − target)ᵢ). L = ‖matrix‖₂².

    h(e) is e²/2 for |e| ≤ delta, and delta·(|e| − delta/2) beyond.
    """

    target: Tensor
    delta: Tensor

    def __init__(self, matrix: Any, target: Values, delta: Values = 1.0) -> None:
        A = as_map(matrix)
        store(self, _map=A, target=as_row_values(target, "target", A), lipschitz=A.squared_norm)
        store(self, delta=as_vector(delta, "delta", nonnegative=True, finite=False))

    def __call__(self, point: Tensor) -> Tensor:
        prediction = self._map.apply(point)
        error = prediction - fit(self.target, prediction, "target")
        delta = fit(self.delta, prediction, "delta")
        return self._map.adjoint(error.clamp_min(-delta).clamp_max(delta))


@dataclass(frozen=True, eq=False, init=False)
class Logistic(_OnMatrix):
    """The gradient of Σ log(1 + exp(sᵢ)) − labelsᵢ·sᵢ, with s = matrix·x. L = ‖matrix‖₂²/4.

    Labels are 0 or 1, or probabilities.
    """

    labels: Tensor

    def __init__(self, matrix: Any, labels: Values) -> None:
        A = as_map(matrix)
        y = as_row_values(labels, "labels", A)
        if ((y < 0) | (y > 1)).any():
            raise InputError("labels must lie in [0, 1]; for labels of ±1, pass (labels + 1) / 2")
        store(self, _map=A, labels=y, lipschitz=A.squared_norm / 4)

    def __call__(self, point: Tensor) -> Tensor:
        probability = self._map.apply(point).sigmoid()
        return self._map.adjoint(probability - fit(self.labels, probability, "labels"))
