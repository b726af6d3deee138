"""One iteration of frugal forward-backward splitting with deviations, batched and differentiable.

xᵢ = J_{dᵢFᵢ}( dᵢ·[ (M(z+v))ᵢ − Σ_{j<i} Sᵢⱼxⱼ − Σⱼ Cᵢⱼ Bⱼ((Qx)ⱼ + uⱼ) ] ),   dᵢ = 2/Sᵢᵢ
r  = Mᵀx,   z⁺ = z − γr,   l² = γ/(1−γ)·‖v − (1−γ)r‖²
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.method.policies import Iterate, Policy, Proposal
from fbdev.method.schemes import Scheme
from fbdev.operators.protocols import checked_like, evaluate
from fbdev.unrolled.inclusion import Inclusion, UnitFree
from fbdev.unrolled.safeguard import Admitted, admit


@dataclass(frozen=True)
class State:
    """What an iteration starts from. z and v are (B, n−1, dim), u is (B, m, dim)."""

    z: Tensor
    u: Tensor
    v: Tensor
    gamma: Tensor
    age: Tensor
    last_y: Tensor
    last_r: Tensor
    memory: tuple[Tensor, ...] = ()

    def detach(self) -> "State":
        """The same state with its history of gradients cut."""
        tensors = (getattr(self, field.name).detach() for field in fields(self)[:-1])
        return State(*tensors, memory=tuple(item.detach() for item in self.memory))  # type: ignore[misc]


class Sweep(NamedTuple):
    """One evaluation of every operator at the point y."""

    y: Tensor
    x: Tensor
    r: Tensor
    points: list[Tensor]  # what each resolvent was applied to


class Aim(NamedTuple):
    """The watchdog's proposal, in place of the policy's: evaluate `y` next, with u = 0."""

    where: Tensor  # (B,): the instances that it applies to
    y: Tensor


class Iteration:
    """A scheme applied to an inclusion, with an optional policy behind the safeguard."""

    def __init__(
        self, inclusion: Inclusion, scheme: Scheme, policy: Policy | None, adaptive: bool
    ) -> None:
        self.inclusion, self.scheme = inclusion, scheme
        self.policy, self.adaptive = policy, adaptive
        self.d = 2 / scheme.S.diagonal(dim1=1, dim2=2)[..., None]
        self.u_unit = (_stiffness(scheme).detach()[:, None] + scheme.lipschitz).rsqrt()[..., None]
        # Slicing once, here, halves the size of an unrolled graph.
        self._steps = self.d.unbind(1)
        self._S, self._C, self._Q = (_nonzero_rows(A) for A in (scheme.S, scheme.C, scheme.Q))

    def start(self, gamma: float | Tensor, z: Tensor | None = None) -> State:
        """A state with no deviations and no past, at the problem's start or 0 unless told."""
        if z is None and self.inclusion.structure:
            z = self.inclusion.structure.start(self.scheme)
        batch, n, m = len(self.d), len(self._S), len(self._Q)
        zero = self.d.new_zeros(batch, n - 1, self.inclusion.dim)
        u, age = zero.new_zeros(batch, m, zero.shape[2]), zero.new_zeros(batch)
        return State(zero if z is None else z, u, zero, gamma + age, age, zero, zero)

    def sweep(self, y: Tensor, u: Tensor) -> Sweep:
        """Evaluate every operator once, at y = z + v."""
        x: list[Tensor] = []
        points: list[Tensor] = []
        forwards: dict[int, Tensor] = {}
        for i, total in enumerate((self.scheme.M @ y).unbind(1)):
            for j, S_ij in self._S[i]:
                if j < i:
                    total = total - S_ij * x[j]
            for j, C_ij in self._C[i]:
                if j not in forwards:
                    point = sum((Q_jl * x[node] for node, Q_jl in self._Q[j]), u[:, j])
                    forwards[j] = evaluate(self.inclusion.forwards[j], f"B{j + 1}", point)
                total = total - C_ij * forwards[j]
            points.append(self._steps[i] * total)
            resolvent = self.inclusion.resolvents[i]
            x.append(evaluate(resolvent, f"Resolvent {i + 1}", points[i], self._steps[i]))
        stacked = torch.stack(x, 1)
        return Sweep(y, stacked, self.scheme.M.mT @ stacked, points)

    def residual(self, x: Tensor, u: Tensor, curvature: Tensor) -> Tensor:
        """The problem's own stopping measure, or else `residual`."""
        own = self.inclusion.structure
        return own.residual(x, self.scheme) if own else residual(x, u, self.scheme, curvature)

    def answer(self, x: Tensor) -> Tensor:
        """The answer that the resolvents' outputs (B, n, dim) stand for."""
        own = self.inclusion.structure
        return own.answer(x[:, -1]) if own else x[:, -1, : self.inclusion.answer_dim]

    def error(self, x: Tensor, solutions: Tensor) -> Tensor:
        """How far that answer is from the known solutions, (B,). Only a loss may ask."""
        own = self.inclusion.structure
        if isinstance(own, UnitFree):
            return own.error(x, self.scheme, solutions)
        return (self.answer(x) - solutions).norm(dim=1)

    def advance(
        self, state: State, sweep: Sweep, gamma: float | Tensor, xi: float, aim: Aim | None = None
    ) -> tuple[State, Admitted]:
        """Update z, then choose the next deviations.

        `gamma` is the next scheduled γ, and `xi` is this iteration's ξ.
        """
        g, r = state.gamma[:, None, None], sweep.r
        z = state.z - g * r
        zero = torch.zeros_like(state.age)
        if self.policy is None:
            memory, kept = (
                state.memory,
                Admitted(state.u, state.v, gamma + zero, zero, zero > 0, zero > 0),
            )
        else:
            l_squared = (g / (1 - g) * (state.v - (1 - g) * r).square()).sum((1, 2))
            proposal = self.policy(self._iterate(state, sweep, z, gamma))
            u, v, memory = _checked(proposal, state)
            if aim is not None:
                where = aim.where[:, None, None]
                u, v = torch.where(where, 0, u), torch.where(where, aim.y - z, v)
            kept = admit(u, v, xi * l_squared, gamma + zero, self.scheme, self.adaptive)
        return State(z, kept.u, kept.v, kept.gamma, state.age + 1, sweep.y, r, memory), kept

    def _iterate(self, state: State, sweep: Sweep, z: Tensor, gamma: float | Tensor) -> Iterate:
        x, hints, known = sweep.x, self.inclusion.hints, (state.age > 0)[:, None, None]
        return Iterate(
            # Copies, so that a policy that writes in place cannot reach the answer or the trace.
            x=x.clone(),
            r=sweep.r.clone(),
            u=state.u.clone(),
            step=known * (sweep.y - state.last_y),
            change=known * (sweep.r - state.last_r),
            lag=sweep.y - z,
            age=state.age.clone(),
            gamma=gamma,
            u_unit=self.u_unit,
            hints=lambda: hints(x.detach()) if hints else x.detach()[:, :0],
            memory=state.memory,
            structure=self.inclusion.structure,
        )


def residual(x: Tensor, u: Tensor, scheme: Scheme, curvature: Tensor) -> Tensor:
    """The stopping measure (B,), in the units of x. It is zero only at a solution.

    It bounds the resolvents' disagreement and u together. Short steps make the resolvents agree
    anywhere, so it grows by as much as the shortest step falls short of 1/curvature.
    """
    stiffness = _stiffness(scheme)
    spread = (x[..., :-1, :] - x[..., -1:, :]).square().sum((-2, -1))
    deviation = (scheme.lipschitz * u.square().sum(-1)).sum(-1) / stiffness
    # The floor keeps the gradient finite where a solution is reached exactly.
    return (spread + deviation).clamp(min=1e-300).sqrt() * (stiffness / curvature).clamp(min=1)


def _stiffness(scheme: Scheme) -> Tensor:
    """The inverse of the shortest step."""
    return scheme.S.diagonal(dim1=-2, dim2=-1).amax(-1) / 2


def _nonzero_rows(matrix: Tensor) -> list[list[tuple[int, Tensor]]]:
    """For each row of a batch of matrices, its used columns with their (B, 1) entries."""
    used = (matrix != 0).any(0).tolist()
    return [
        [(j, matrix[:, i, j, None]) for j, is_used in enumerate(row) if is_used]
        for i, row in enumerate(used)
    ]


def _checked(proposal: Proposal, state: State) -> Proposal:
    if not isinstance(proposal, Proposal):
        raise InputError(f"A policy must return a Proposal(u, v), not {type(proposal)}.")
    u, v = (
        checked_like(state.u, proposal.u, "The policy's u"),
        checked_like(state.v, proposal.v, "The policy's v"),
    )
    return Proposal(u, v, proposal.memory)
