"""A scheme, a step and a policy, ready to solve problems."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from fbdev import wirings
from fbdev.errors import InputError, SchemeError
from fbdev.method.policies import Policy
from fbdev.method.request import Request
from fbdev.method.schedules import Schedule, tabulate
from fbdev.method.schemes import Array, Scheme, Wiring
from fbdev.method.solution import Solution
from fbdev.method.steps import Steps

if TYPE_CHECKING:
    from fbdev.unrolled.inclusion import Inclusion


class Problem(Protocol):
    """What a solver asks of a problem. `Inclusion` and `Portfolio` follow it.

    A problem that has kernels or a certificate of its own also has `answer(request)`, which runs
    an engine and gives the `Solution`.
    """

    def inclusion(self, splitting: str | None) -> Inclusion:
        """The operators, for the PyTorch engine."""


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
    splitting: how a portfolio is split: "five-operator", "two-resolvent" or "lifted". The default
        is the first, or the second if the scheme takes no forward operators.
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

        `warm_start` is an earlier `Solution` or a guess of x. Where two resolvents have a kink or
        a bound at x, only a `Solution` says how they balance. `engine` is "numba", "torch", or
        "auto": Numba on the CPU, when the policy is built in and no gradient is needed.
        """
        if not hasattr(problem, "inclusion"):
            raise InputError(
                f"Expected a Program, a Portfolio or an Inclusion, not {type(problem).__name__}."
            )
        given, (last, request) = (tol, max_iterations, record, engine), self._last[0]
        if type(tol) is not float or type(max_iterations) is not int or given != last:
            request = self._request(*given)
            self._last[0] = given, request
        if warm_start is not None:
            request = request.starting(warm_start)
        if hasattr(problem, "answer"):
            solution = problem.answer(request)
        else:
            from fbdev.general.run import answer

            solution = answer(problem.inclusion(request.splitting), request)
        kind = type(solution.x)
        if kind is not np.ndarray and hasattr(kind, "grad_fn") and solution.x.requires_grad and tol:
            from fbdev.unrolled.gradients import warn_if_unconverged

            warn_if_unconverged(solution.x, solution.converged)
        return solution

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
        return self._steps.assemble(n, lipschitz, curvature, learned)

    def __getstate__(self) -> dict[str, Any]:
        """The settings alone: cached arrays could come back read-only, which kernels refuse."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self.scheme, self.scale, self.theta, self.relative)

    @cached_property
    def _schedules(self) -> tuple[np.ndarray, np.ndarray]:
        return tabulate("gamma", self.gamma, 1), tabulate("xi", self.xi, 1)

    @cached_property
    def _last(self) -> list[Any]:
        """The last solve's arguments and request, which the next one usually repeats."""
        return [(None, None)]

    def _request(self, tol: float, max_iterations: int, record: bool, engine: str) -> Request:
        if engine not in ("auto", "numba", "torch"):
            raise InputError(f"engine must be 'auto', 'numba' or 'torch', not {engine!r}.")
        if not (isinstance(tol, (float, Real)) and 0 <= tol < math.inf):
            raise InputError(f"tol must be a finite number >= 0, not {tol!r}.")
        if not (isinstance(max_iterations, (int, Integral)) and 1 <= max_iterations < 2**62):
            raise InputError(f"max_iterations must be a positive integer, not {max_iterations!r}.")
        gamma, xi = self._schedules
        if callable(self.gamma) or callable(self.xi):
            gamma = tabulate("gamma", self.gamma, max_iterations)
            xi = tabulate("xi", self.xi, max_iterations)
        return Request(
            steps=self._steps,
            gamma=gamma,
            xi=xi,
            policy=self.policy,
            adaptive=self.safeguard == "adaptive",
            splitting=self.chosen_splitting,
            tol=float(tol),
            max_iterations=int(max_iterations),
            record=record,
            warm_start=None,
            engine=engine,
        )
