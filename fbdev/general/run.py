"""Solves an `Inclusion`: finds its start and the units of its residual, and picks an engine."""

import warnings
from contextlib import suppress
from dataclasses import replace

import torch
from torch import Tensor

from fbdev.compiled import internals
from fbdev.compiled.engine import refuse_if_asked, rule_of
from fbdev.general import callbacks
from fbdev.method.request import Guess, Request, checked_start, guess_from
from fbdev.method.solution import Run, Solution, to_numpy
from fbdev.operators import Zero
from fbdev.support import autodiff
from fbdev.unrolled import driver
from fbdev.unrolled.inclusion import Inclusion
from fbdev.unrolled.probes import stopping_slope, with_forces


def answer(inclusion: Inclusion, request: Request) -> Solution:
    autodiff.refuse_active_modes()
    lipschitz, curvature = inclusion.constants()
    guess = _guess(inclusion, request, lipschitz, curvature)
    slope = stopping_slope(inclusion, lipschitz, curvature)
    run, rule = None, rule_of(request.policy)
    compiles = request.engine != "torch" and curvature.is_cpu and inclusion.structure is None
    compiles &= request.engine == "numba" or not internals.config.DISABLE_JIT
    if rule is not None and compiles and not autodiff.in_transform():
        with suppress(callbacks.GradientNeeded):
            run = callbacks.run(inclusion, request, rule, guess, (lipschitz, curvature, slope))
    if run is None:
        refuse_if_asked(request)
        run = driver.run(inclusion, request, guess, slope)
    if slope is not curvature and request.tol > 0:
        _warn_if_faint(run, slope, curvature)
    solution = run.solution(batched=inclusion.batch is not None)
    return replace(solution, x=solution.x[..., : inclusion.answer_dim])


def _guess(
    inclusion: Inclusion, request: Request, lipschitz: Tensor, curvature: Tensor
) -> Guess | None:
    guess, (*others, _) = guess_from(request.warm_start), inclusion.resolvents
    if guess is None or guess.forces is not None or inclusion.structure is not None:
        return guess
    if len(others) == 1 and type(others[0]) is Zero:  # Forward-backward iterates on x itself.
        return guess
    scheme = request.steps.assemble(len(inclusion.resolvents), lipschitz, curvature)
    x = checked_start(guess.x, len(curvature), inclusion.answer_dim)
    if inclusion.extension:
        x = to_numpy(inclusion.extension.extend(curvature.new_tensor(x)))
    return with_forces(inclusion, scheme, Guess(x.copy()))


def _warn_if_faint(run: Run, slope: Tensor, curvature: Tensor) -> None:
    stiffness = run.scheme.S.diagonal(dim1=1, dim2=2).amax(1) / 2
    stalled = (run.residual > run.tol) & (slope < torch.minimum(curvature, stiffness / 100))
    if stalled.any():
        typical = f"{slope[stalled].min():.0e}"
        warnings.warn(
            f"The operators' slope is about {typical}, so the steps are too short to converge. "
            f"Rescale the objective, or pass curvature={typical} to the Inclusion and "
            "relative=True to the Solver.",
            RuntimeWarning,
            stacklevel=4,
        )
