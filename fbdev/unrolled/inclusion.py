"""The general problem: find x with 0 ∈ (F₁ + … + Fₙ + B₁ + … + Bₘ)(x)."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.method.policies import Iterate, Proposal
from fbdev.method.schemes import Scheme
from fbdev.operators import Composed, Zero
from fbdev.operators.composed import Extension
from fbdev.support.checks import require

# (point (B, dim), step (B, 1)) -> the resolvent of step·F at the point.
Resolvent = Callable[[Tensor, Tensor], Tensor]


class Cocoercive(Protocol):
    """A map (B, dim) -> (B, dim) that is 1/`lipschitz`-cocoercive."""

    @property
    def lipschitz(self) -> float | Tensor: ...

    def __call__(self, point: Tensor, /) -> Tensor: ...


class Structure(Protocol):
    """What a problem adds if it has coordinates of its own, and a Newton step on them."""

    def start(self, scheme: Scheme) -> Tensor:
        """The first z, (B, n−1, dim)."""

    def residual(self, x: Tensor, scheme: Scheme) -> Tensor:
        """The stopping measure (B,) of the resolvents' outputs."""

    def answer(self, x: Tensor) -> Tensor:
        """What the user asked for, from an output (…, dim) with the batch first."""

    def propose(self, iterate: Iterate, policy: Any) -> Proposal:
        """The Newton step, with the factors that `policy.steer` gives."""


@runtime_checkable
class UnitFree(Protocol):
    """A structure that has more to tell training than distances in the user's units."""

    def error(self, x: Tensor, scheme: Scheme, solutions: Tensor) -> Tensor:
        """In place of ‖x − x*‖, (B,)."""

    def follow(self, y: Tensor) -> Tensor:
        """y, which has no gradient, as a function of the policy's metric."""


@dataclass(frozen=True, eq=False)
class Inclusion:
    """Resolvents of maximally monotone Fᵢ, and cocoercive Bⱼ that are evaluated directly.

    The answer is the output of the last resolvent, so put there the constraint that must hold
    exactly. A single resolvent is preceded by the zero operator, as the method needs n ≥ 2.
    A term g(Kx) goes among the resolvents as `Composed(g, K)`.

    `batch` is the number of instances, or None for one instance without a batch axis.
    `curvature`, a number or (B,), is the operators' typical slope: it gives the residual the
    units of x, and `Solver(relative=True)` measures its scale in it. It defaults to 1, or to a
    smaller positive ΣLⱼ; with neither, a solve measures whether the operators are much fainter.
    `hints` maps the iterates (B, n, dim) to extra inputs for a network, (B, channels, dim).
    """

    resolvents: Sequence[Resolvent]
    forwards: Sequence[Cocoercive] = ()
    _: KW_ONLY
    dim: int
    batch: int | None = None
    curvature: float | Tensor | None = None
    hints: Callable[[Tensor], Tensor] | None = None
    device: torch.device | str = "cpu"
    structure: Structure | None = None
    # With a `Composed`, a solve runs on a longer problem, which knows how it extends this one.
    _extended: "Inclusion | None" = field(default=None, init=False, repr=False)
    extension: Extension | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.resolvents, Sequence) and isinstance(self.forwards, Sequence)):
            raise InputError("resolvents and forwards must each be a list of operators.")
        if not self.resolvents or not all(map(callable, [*self.resolvents, *self.forwards])):
            raise InputError("An inclusion needs at least one resolvent, and callable operators.")
        if not all(hasattr(forward, "lipschitz") for forward in self.forwards):
            raise InputError(
                "A forward operator needs a `lipschitz` attribute: wrap a function as "
                "fbdev.operators.Forward(function, lipschitz)."
            )
        require("dim", self.dim, int, 1)
        require("batch", 1 if self.batch is None else self.batch, int, 1)
        if len(self.resolvents) == 1:
            object.__setattr__(self, "resolvents", (Zero(), *self.resolvents))
        if any(isinstance(resolvent, Composed) for resolvent in self.resolvents):
            object.__setattr__(self, "_extended", self._extend())

    @property
    def answer_dim(self) -> int:
        """How many of the coordinates, from the first, the user asked for."""
        return self.extension.dim if self.extension else self.dim

    def _extend(self) -> "Inclusion":
        extension = Extension(self.resolvents, self.dim)
        extended = replace(
            self,
            resolvents=extension.resolvents,
            forwards=[extension.forward(forward) for forward in self.forwards],
            dim=self.dim + extension.extra,
            hints=self.hints and extension.hints(self.hints),
        )
        object.__setattr__(extended, "extension", extension)
        return extended

    def constants(self) -> tuple[Tensor, Tensor]:
        """The Lⱼ, (B, m), and the curvature, (B,). The answer depends on neither: no gradient."""
        columns = [self._per_instance("lipschitz", forward.lipschitz) for forward in self.forwards]
        if self.curvature is None:
            total = sum(columns, self._per_instance("curvature", 0.0))
            curvature = torch.where(total > 0, total.clamp(max=1), 1)
        else:
            curvature = self._per_instance("curvature", self.curvature)
        if not curvature.all():
            raise InputError("curvature must be positive.")
        return torch.stack([curvature, *columns], 1)[:, 1:], curvature

    def _per_instance(self, name: str, value: float | Tensor) -> Tensor:
        values = torch.as_tensor(value, dtype=torch.float64, device=self.device).detach().flatten()
        if len(values) not in (1, self.batch):
            raise InputError(f"{name} has {len(values)} values, but batch is {self.batch}.")
        if not (values.isfinite() & (values >= 0)).all():
            raise InputError(f"{name} must be finite and not negative, but is {value}.")
        return values.expand(self.batch or 1)

    def inclusion(self, splitting: str | None = None) -> "Inclusion":
        """The `Problem` protocol of fbdev.solver."""
        return self._extended or self
