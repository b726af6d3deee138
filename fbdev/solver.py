"""A scheme, a step and a policy, ready to solve problems."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from fbdev import sfb, wirings
from fbdev.compiled import engine as compiled
from fbdev.errors import InputError, SchemeError
from fbdev.policies import Policy
from fbdev.request import Guess, Request
from fbdev.schedules import Schedule, tabulate
from fbdev.schemes import Array, Scheme, Wiring
from fbdev.solution import Run, Solution, to_numpy

if TYPE_CHECKING:
    from fbdev.compiled.data import Program
    from fbdev.inclusion import Inclusion


class Problem(Protocol):
    """What a solver asks of a problem. `Inclusion` and `Portfolio` follow it."""

    def inclusion(self, splitting: str | None) -> Inclusion:
        """The operators, for the PyTorch engine."""

    def program(self, splitting: str | None) -> Program | None:
        """The operators for the compiled engine, or None if it cannot serve."""

    def guess(self, x: Any, splitting: str | None) -> Guess:
        """A user's starting point as an array, with the forces that it suggests, if any."""

    def report(self, run: Run, splitting: str | None) -> Solution:
        """The answer in the problem's own terms."""


@dataclass(frozen=True)
class Solver:
    """Frugal forward-backward splitting, with deviations from `policy` (None: no deviations).

    scheme: a name in `fbdev.wirings.NAMED`, a `Wiring`, or a whole `Scheme`, which brings its
        own S and θ.
    gamma, xi: the relaxation γ and the share ξ of the budget; constants or schedules.
    scale: multiplies MMᵀ, so a larger scale means shorter steps. If `relative`, it is in units
        of the problem's curvature.
    theta: ∞ forbids u. A finite θ shortens the steps and makes room for u.
    safeguard: "scale" shrinks a proposal that is too large; "adaptive" first lowers γ.
    splitting: how a portfolio is split: "five-operator" or "two-resolvent". The default is the
        first, unless the scheme takes no forward operators.
    """

    scheme: str | Wiring | Scheme = "agfb"
    gamma: Schedule = 0.9
    scale: float = 1.0
    _: KW_ONLY
    theta: float = math.inf
    xi: Schedule = 0.99
    policy: Policy | None = None
    safeguard: str = "adaptive"
    splitting: str | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        scheme = self.scheme
        if not isinstance(scheme, Wiring | Scheme) and str(scheme) not in wirings.NAMED:
            raise SchemeError(f"Unknown scheme {scheme!r}. Choose from {', '.join(wirings.NAMED)}.")
        if isinstance(scheme, Scheme) and (self.scale != 1 or self.relative):
            raise SchemeError("A whole Scheme fixes its own steps. Pass a Wiring to use scale.")
        if not (isinstance(self.scale, Real) and 0 < self.scale < math.inf):
            raise SchemeError(f"scale must be a positive number, not {self.scale!r}.")
        if not (isinstance(self.theta, Real) and self.theta > 0):
            raise SchemeError(f"Assumption 3.1 fails: theta must be positive, not {self.theta!r}.")
        if self.safeguard not in ("scale", "adaptive"):
            raise InputError(f"safeguard must be 'scale' or 'adaptive', not {self.safeguard!r}.")
        if not isinstance(self.splitting, str | None) or self.relative not in (True, False):
            raise InputError("splitting must be a name or None, and relative must be a bool.")
        if isinstance(self.policy, type) or not (self.policy is None or callable(self.policy)):
            raise InputError(f"policy must be callable, like fbdev.Anderson(): {self.policy!r}.")
        self._schedules  # noqa: B018 - refuses a bad gamma or xi now

    def solve(
        self,
        problem: Problem,
        tol: float = 1e-8,
        max_iterations: int = 10_000,
        record: bool = False,
        *,
        warm_start: Any = None,
        engine: str = "auto",
    ) -> Solution:
        """Iterate until each instance's residual is at most `tol`; tol=0 runs all iterations.

        `warm_start` is an earlier `Solution` or a guess of x. `engine` is "numba", "torch", or
        "auto": Numba when it knows the operators and the policy, and no gradient is needed.
        """
        if not hasattr(problem, "report"):
            raise InputError(f"Expected a Portfolio or an Inclusion, not {type(problem).__name__}.")
        if engine not in ("auto", "numba", "torch"):
            raise InputError(f"engine must be 'auto', 'numba' or 'torch', not {engine!r}.")
        splitting = self.chosen_splitting
        guess = Guess.after(warm_start._run) if isinstance(warm_start, Solution) else warm_start
        if guess is not None and not isinstance(guess, Guess):
            guess = problem.guess(guess, splitting)
        request = self._request(tol, max_iterations, record, guess)

        compiles = engine != "torch" and compiled.knows(self.policy)
        if compiles and (program := problem.program(splitting)) is not None:
            return problem.report(compiled.run(self, program, request), splitting)
        if engine == "numba":
            raise InputError(
                "The Numba engine runs portfolios on the CPU, with the built-in policies and "
                "without gradients. Use engine='auto'."
            )
        from fbdev import driver

        return problem.report(driver.run(self, problem.inclusion(splitting), request), splitting)

    @cached_property
    def chosen_splitting(self) -> str | None:
        """`splitting`, or the one that the scheme implies; None leaves it to the problem."""
        scheme = self.scheme
        if isinstance(scheme, str):
            forwards = scheme not in ("douglas-rachford", "malitsky-tam", "ryu")
        else:
            forwards = len(scheme.Q) > 0
        return self.splitting or (None if forwards else "two-resolvent")

    def assemble(
        self, n: int, lipschitz: Array, curvature: Array, learned: tuple[Any, Any] | None = None
    ) -> Scheme:
        """Each instance's scheme. Training passes its own (scale, theta) as `learned`."""
        m = lipschitz.shape[1]
        scale, theta = learned or (self.scale, self.theta)
        scale = scale * (curvature if self.relative else curvature / curvature)
        if self.scheme == "sfb+":
            each = [sfb.best_wiring(n, row) for row in to_numpy(lipschitz)]
            if any(wiring is not each[0] for wiring in each):
                rows = zip(each, scale[:, None], lipschitz[:, None], strict=True)
                return _concatenate([wiring.assemble(s, theta, L) for wiring, s, L in rows])
            return each[0].assemble(scale, theta, lipschitz)
        wiring = wirings.named(self.scheme, n, m) if isinstance(self.scheme, str) else self.scheme
        if (len(wiring.M), len(wiring.Q)) != (n, m):
            raise SchemeError(
                f"The scheme is for {len(wiring.M)} resolvents and {len(wiring.Q)} forward "
                f"operators, but the problem has {n} and {m}. 'agfb' and 'sfb+' fit any problem."
            )
        if isinstance(wiring, Scheme):
            return _repeat(wiring, lipschitz)
        return wiring.assemble(scale, theta, lipschitz)

    @cached_property
    def _schedules(self) -> tuple[np.ndarray, np.ndarray]:
        return tabulate("gamma", self.gamma, 1), tabulate("xi", self.xi, 1)

    def _request(
        self, tol: float, max_iterations: int, record: bool, guess: Guess | None
    ) -> Request:
        if not (isinstance(tol, (float, Real)) and 0 <= tol < math.inf):
            raise InputError(f"tol must be a finite number >= 0, not {tol!r}.")
        if not (isinstance(max_iterations, (int, Integral)) and 1 <= max_iterations < 2**62):
            raise InputError(f"max_iterations must be a positive integer, not {max_iterations!r}.")
        gamma, xi = self._schedules
        if callable(self.gamma) or callable(self.xi):
            gamma = tabulate("gamma", self.gamma, max_iterations)
            xi = tabulate("xi", self.xi, max_iterations)
        return Request(float(tol), int(max_iterations), record, gamma, xi, guess)


def _repeat(scheme: Scheme, lipschitz: Array) -> Scheme:
    """The user's own scheme for each instance, checked against the largest constants."""
    replace(scheme, lipschitz=to_numpy(lipschitz).max(0)).check()
    matrices = (scheme.M, scheme.S, scheme.C, scheme.Q)
    convert = getattr(lipschitz, "new_tensor", np.ascontiguousarray)
    M, S, C, Q = (convert(np.array([to_numpy(A)] * len(lipschitz), float)) for A in matrices)
    return Scheme(M, S, C, Q, scheme.theta, lipschitz)


def _concatenate(schemes: list[Scheme]) -> Scheme:
    if isinstance(schemes[0].S, np.ndarray):
        join: Any = np.concatenate
    else:
        from torch import cat as join
    names = ("M", "S", "C", "Q", "lipschitz")
    return replace(schemes[0], **{key: join([getattr(s, key) for s in schemes]) for key in names})
