"""Sampled tests of what the convergence theorem assumes about each operator.

B is 1/L-cocoercive if ‖Bx − By‖² ≤ L·⟨Bx − By, x − y⟩ for all x and y. A resolvent is firmly
nonexpansive, which is the case L = 1. A failure is a counterexample; a pass is only evidence.
"""

from collections.abc import Callable
from itertools import product

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.parameters import TINY, Values, as_scalar, as_sizes, as_vector, fit
from fbdev.operators.protocols import ForwardOperator, Resolvent

SCALES = (1e-4, 1e-2, 1.0, 1e2)
STEPS = (1e-2, 1.0, 1e2)
ROUNDS = 30
ROUNDING = 1e-10  # The error allowed in an operator's value, relative to the magnitudes involved.
TOLERANCE = 1e-6  # The relative amount by which a measured constant may exceed the declared one.


@torch.no_grad()
def check_resolvent(
    resolvent: Resolvent, dim: int, *, batch: int = 1, around: Values = 0.0, seed: int = 0
) -> None:
    """Raise `InputError` if samples near `around` show that `resolvent` is not firmly nonexpansive.

    `batch` is the number of instances that the resolvent's parameters describe.
    """
    centre, generator = _centre(around, batch, dim), torch.Generator().manual_seed(seed)
    one = centre.new_ones(batch, 1)
    for step in STEPS:

        def at_step(point: Tensor, step: float = step) -> Tensor:
            return resolvent(point, step * one)

        measured, instance = _measure(at_step, one, centre, generator).max(0)
        if measured > 1 + TOLERANCE:
            raise InputError(
                f"the resolvent is not firmly nonexpansive: at step {step:g}, instance "
                f"{int(instance)} has ‖Jx − Jy‖² / ⟨Jx − Jy, x − y⟩ = {float(measured):.6g} > 1"
            )


@torch.no_grad()
def check_forward(
    operator: ForwardOperator, dim: int, *, batch: int = 1, around: Values = 0.0, seed: int = 0
) -> Tensor:
    """Raise `InputError` if samples near `around` show that `operator.lipschitz` is too small.

    Otherwise return the measured constants (batch,), which bound the true ones from below.
    """
    centre, generator = _centre(around, batch, dim), torch.Generator().manual_seed(seed)
    declared = as_scalar(operator.lipschitz, "lipschitz", nonnegative=True)
    declared = fit(declared, centre, "lipschitz").expand(batch, 1)
    measured = _measure(operator, declared, centre, generator)
    worst = int((measured / (declared + TINY)).argmax())
    found, claimed = float(measured[worst]), float(declared[worst])
    if found > claimed * (1 + TOLERANCE):
        message = f"instance {worst} declares {claimed:.6g}, but needs at least {found:.6g}"
        if found > 1e6 * claimed:
            message += (
                ". The operator may not be cocoercive at all; a skew map needs a resolvent, "
                "LinearMonotone. For g(Kx), use Composed(g, K)"
            )
        raise InputError(f"lipschitz is too small: {message}")
    return measured.squeeze(1)


def _centre(around: Values, batch: int, dim: int) -> Tensor:
    point = as_vector(around, "around")
    zeros = point.new_zeros(as_sizes((batch, dim), "batch and dim"))
    return zeros + fit(point, zeros, "around")


def _measure(
    function: Callable[[Tensor], Tensor],
    declared: Tensor,
    centre: Tensor,
    generator: torch.Generator,
) -> Tensor:
    """The largest ‖Bx − By‖² / ⟨Bx − By, x − y⟩ found for each instance, as a column.

    A random pair in many dimensions sees only the average curvature. So y − x follows a power
    iteration: once on B, which finds the largest curvature, and once on B − L/2·I, whose norm
    exceeds L/2 exactly when the claim is false, which also finds negative curvature.
    """

    def draw() -> Tensor:
        return torch.randn(centre.shape, generator=generator, dtype=centre.dtype, device="cpu").to(
            centre
        )

    largest = torch.zeros_like(declared)
    for scale, shift in product(SCALES, (torch.zeros_like(declared), declared / 2)):
        x, direction = centre + scale * draw(), draw()
        Bx = _evaluate(function, x)
        for _ in range(ROUNDS):
            y = x + scale * direction / _norm(direction)
            By = _evaluate(function, y)
            dx, dB = y - x, By - Bx
            # Rounding always counts in the operator's favour.
            noise = ROUNDING * (_norm(Bx) + _norm(By) + declared * (_norm(x) + scale))
            inner = (dB * dx).sum(1, keepdim=True) + noise * _norm(dx)
            change = (_norm(dB) - noise).relu()
            ratio = torch.where(change > 0, change.square() / inner.relu(), 0.0)
            largest = torch.maximum(largest, ratio)
            direction = dB - shift * dx
            direction = torch.where(_norm(direction) > noise, direction, draw())
    return largest


def _evaluate(function: Callable[[Tensor], Tensor], point: Tensor) -> Tensor:
    argument = point.clone()
    value = function(argument)
    if not isinstance(value, Tensor) or (value.shape, value.dtype) != (point.shape, point.dtype):
        raise InputError(f"the operator must return a float64 tensor of shape {tuple(point.shape)}")
    if not torch.equal(argument, point):
        raise InputError("the operator overwrites its argument")
    if not value.isfinite().all():
        raise InputError("the operator returns NaN or infinity at a finite point")
    return value.clone()  # It may write its next value into the same tensor.


def _norm(vectors: Tensor) -> Tensor:
    return torch.linalg.vector_norm(vectors, dim=1, keepdim=True)
