"""A solve as a PyTorch layer. Gradients come from the optimality conditions at the answer.

Near the answer each piece is a parabola of some curvature K: infinite where the answer rests on a
corner or a bound, and 0 where the piece is straight. One solve of the Newton system, with ∂L/∂x as
its right-hand side, gives the adjoint u and the adjoint multipliers ν. ∂L/∂θ is then that of

    −uᵀ(Px + q) − Σ over the terms of ( λᵀAu + νᵀAx − νᵀ(what s rests on) + (Au)ᵀ(the slope at s) )

with everything held fixed but the data θ.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fbdev.method.solution import Solution, to_numpy
from fbdev.program.form import product, transposed_product
from fbdev.program.kernels.preparation import solve_adjoint
from fbdev.program.reading import Part, Sparse
from fbdev.program.result import Answer, Share
from fbdev.program.unrolled.pieces import FAR


def as_layer(solution: Solution, P: Any, q: Any, tensors: list[Tensor]) -> Solution:
    """The solution in tensors, on the device of the first of the program's `tensors`."""
    answer: Answer = solution._prices
    convert = partial(torch.as_tensor, device=tensors[0].device)
    x = convert(to_numpy(solution.x))
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
        x = _Implicit.apply(x, solution, P, q, *tensors)
    if isinstance(solution.x, Tensor):  # It has come through a policy that is being trained.
        x = x + (solution.x - solution.x.detach()).to(x)
    each = ("converged", "iterations", "residual") if answer.batched else ()
    figures: dict[str, Any] = {name: convert(getattr(solution, name)) for name in each}
    return replace(solution, x=x, _prices=answer._replace(convert=convert), **figures)


class _Implicit(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, x: Tensor, solution: Solution, P: Any, q: Any, *tensors: Tensor
    ) -> Tensor:
        context.known = solution, P, q, tensors
        context.save_for_backward(*tensors)  # PyTorch then notices a change in place.
        return x.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        (solution, P, q, originals), _ = context.known, context.saved_tensors
        copies = {id(t): t.detach().cpu().double().requires_grad_() for t in originals}
        with torch.enable_grad():
            total = _surrogate(solution._prices, np.atleast_2d(to_numpy(upstream)), P, q, copies)
            found = torch.autograd.grad(total, list(copies.values()), allow_unused=True)
        left = dict(zip(copies, found, strict=True))  # A tensor that is given twice gets it once.
        gradients = [(t, left.pop(id(t), None)) for t in originals]
        own = (
            None if not t.requires_grad else torch.zeros_like(t) if g is None else g.to(t)
            for t, g in gradients
        )
        return None, None, None, None, *own


def _surrogate(
    answer: Answer, upstream: np.ndarray, P: Any, q: Any, copies: dict[int, Tensor]
) -> Tensor:
    n = answer.form.n
    (u, changes), x = _adjoint(answer, upstream), answer.w[:, :n]
    total = torch.zeros((), dtype=torch.float64, requires_grad=True)
    if id(q) in copies:
        total = total - (copies[id(q)] * torch.tensor(u)).sum()
    if id(P) in copies:
        total = total - (_pairing(u, copies[id(P)], x) + _pairing(x, copies[id(P)], u)) / 2
    for part, place, share in zip(answer.parts, answer.places, answer.shares(), strict=True):
        move = product(part.A, u)
        held = (
            np.zeros(move.shape) if place is None else np.where(share.holds, changes[:, place], 0)
        )
        each = zip(part.term.values, part.values, strict=True)
        values = [
            copies.get(id(getattr(part.term, name)), torch.tensor(v, dtype=torch.float64))
            for name, v in each
        ]
        total = total + _through_piece(part, share, values, move, held)
        if id(part.term.A) in copies:
            A, change = copies[id(part.term.A)], held + _curvature(part, share) * move
            total = total - _pairing(share.multiplier, A, u) - _pairing(change, A, x)
    return total


def _adjoint(answer: Answer, upstream: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """u, and ν for every coordinate."""
    form, n = answer.form, answer.form.n
    curvatures, vectors = np.zeros((2, *answer.w.shape))
    for part, place, share in zip(answer.parts, answer.places, answer.shares(), strict=True):
        if place is not None:
            curvatures[:, place] += np.where(share.holds, np.inf, _curvature(part, share))
    vectors[:, :n] = upstream
    solve_adjoint(form[:5], form.pattern, curvatures, vectors)
    u = vectors[:, :n].copy()
    # A variable at rest passes on whatever the others leave of the gradient.
    rest = upstream - form.diagonal * u
    for (dense, starts, columns, values), y in ((form.P, u), (form.A, vectors[:, n:])):
        matrix = Sparse(starts, columns, values, (y.shape[1], n)) if len(starts) else dense
        rest -= transposed_product(matrix, y) if matrix.shape[-1] else 0
    vectors[:, :n] = rest
    return u, vectors


def _curvature(part: Part, share: Share) -> np.ndarray:
    """Of a term at s, apart from its corners and bounds."""
    piece = part.piece
    if piece.curvature is None:
        return np.zeros(share.s.shape)
    return np.where(np.abs(share.multiplier) < piece.above, piece.curvature, 0)


def _through_piece(
    part: Part, share: Share, values: list[Tensor], move: np.ndarray, held: np.ndarray
) -> Tensor:
    finite = (value.clamp(-FAR, FAR) for value in values)
    piece, known, s = part.term.piece(*finite), part.piece, share.s

    def weighted(weights: np.ndarray, value: Any) -> Tensor:
        """Σ weights·value, where a value with no weight may be infinite."""
        value = torch.as_tensor(value).expand(weights.shape)
        return (torch.tensor(weights) * torch.where(torch.tensor(weights != 0), value, 0)).sum()

    left, right = (known.low, known.high) if known.lower is None else (known.lower, known.upper)
    on_right = (s >= right) & ((s > left) | (share.multiplier > 0))
    ends = (piece.low, piece.high) if known.lower is None else (piece.lower, piece.upper)
    total = weighted(held * ~on_right, ends[0]) + weighted(held * on_right, ends[1])
    if known.lower is not None:
        return total
    rounded = np.zeros(s.shape, bool)
    if known.curvature is not None:
        idle = known.curvature == 0  # See `Huber.piece`.
        rounded = np.abs(s - known.low) * (known.curvature + idle) < known.above
        if not np.isinf(known.above).all():
            slope = piece.above * piece.curvature / (piece.curvature + torch.tensor(idle))
            piece = piece._replace(below=slope, above=slope)
        total = total - weighted(move * rounded, piece.curvature * (torch.tensor(s) - piece.low))
    straight = move * ~(rounded | share.holds)
    return (
        total
        - weighted(straight * on_right, piece.above)
        + weighted(straight * (s <= left) * ~on_right, piece.below)
    )


def _pairing(left: np.ndarray, matrix: Tensor, right: np.ndarray) -> Tensor:
    """Σ over the batch of leftᵀ·matrix·right. A sparse one has only its own entries."""
    a, b = torch.tensor(left), torch.tensor(right)
    if matrix.layout != torch.strided:
        entries = matrix.to_sparse_coo().coalesce()
        i, j = entries.indices()
        return (a[:, i] * entries.values() * b[:, j]).sum()
    return ((a[:, None] @ torch.atleast_2d(matrix))[:, 0] * b).sum()
