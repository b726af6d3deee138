"""Gradients of a solution with respect to the problem's data, by implicit differentiation.

A solution is x(y, data) at a root of r(y, data). Differentiating the root costs one linear solve,
takes no memory per iteration, and does not depend on the policy that found it.
"""

import warnings

import numpy as np
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.support.autodiff import refuse_vmap
from fbdev.unrolled import gmres
from fbdev.unrolled.iteration import Iteration

ROUNDING = 1e-12  # the share of a gradient that may be left of it where it should cancel


def attach_implicit_gradient(iteration: Iteration, y: Tensor, x: Tensor) -> Tensor:
    """Give `x`, found at the fixed point `y`, the gradient of the exact solution."""
    u = iteration.start(0.0).u
    r = iteration.sweep(y, u).r
    if not r.requires_grad:
        return x
    moved = y - (r - r.detach())  # Equal to y. The hook applies (∂r/∂y)⁻ᵀ on the way back.
    differentiable = iteration.sweep(moved, u).x
    incoming = y.new_zeros(len(y))  # the norm of each instance's gradient in x

    def measure(gradient: Tensor | None) -> None:
        if gradient is not None:
            refuse_vmap(gradient)
            incoming.copy_(gradient.detach().flatten(1).norm(dim=1))

    if differentiable.requires_grad:
        differentiable.register_hook(measure)
    moved.register_hook(lambda gradient: _solve_adjoint(iteration, y, u, gradient, incoming))
    return x + (differentiable - differentiable.detach())


def warn_if_unconverged(x: Tensor, converged: Tensor | bool) -> None:
    """Warn in any backward pass that reaches an instance of `x` that is not a solution."""
    failed = ~torch.as_tensor(converged, device=x.device).reshape(-1)

    def warn(gradient: Tensor | None) -> None:
        if gradient is None:
            return
        refuse_vmap(gradient)
        if used := (failed & gradient.reshape(len(failed), -1).any(1)).nonzero()[:, 0].tolist():
            where = f" in {len(used)} instances, the first being {used[0]}" if x.ndim > 1 else ""
            warnings.warn(
                f"The solve did not converge{where}, so its gradient is not that of a solution. "
                "Raise max_iterations, leave such instances out of the loss, or solve with tol=0 "
                "to differentiate the iterations themselves.",
                RuntimeWarning,
                stacklevel=2,
            )

    if failed.any():
        x.register_hook(warn)


def _solve_adjoint(
    iteration: Iteration, y: Tensor, u: Tensor, gradient: Tensor | None, incoming: Tensor
) -> Tensor | None:
    if gradient is None:
        return None
    refuse_vmap(gradient)
    if torch.is_grad_enabled():
        raise InputError(
            "A solution has first derivatives only. For create_graph=True, solve with tol=0, "
            "which differentiates through the iterations."
        )
    with torch.enable_grad():
        y = y.detach().requires_grad_()
        r = iteration.sweep(y, u).r

    def transposed_jacobian(vector: np.ndarray) -> np.ndarray:
        (product,) = torch.autograd.grad(r, y, y.new_tensor(vector).view_as(y), retain_graph=True)
        return product.flatten(1).cpu().numpy()

    target = gradient.detach().flatten(1).cpu().numpy()
    adjoint, failed = gmres.solve(transposed_jacobian, target, 1e-10)
    # At a vertex x does not move with y. The target is then rounding, and so is the true adjoint.
    noise = np.linalg.norm(target[failed], axis=1) <= ROUNDING * incoming.cpu().numpy()[failed]
    adjoint[failed[noise]], failed = 0, failed[~noise]
    if len(failed):
        where = f" in {len(failed)} instances, the first being {failed[0]}" if len(y) > 1 else ""
        warnings.warn(
            f"The gradient is inexact{where}: the solution is not unique, or not differentiable "
            "here.",
            RuntimeWarning,
            stacklevel=2,
        )
    return y.new_tensor(adjoint).view_as(y)
