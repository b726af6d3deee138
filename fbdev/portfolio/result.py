"""From an engine's last iterate to a portfolio's solution: feasible, certified and labelled."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.portfolio.kernels.certificate import certify
from fbdev.portfolio.spectrum import smallest_eigenvalues
from fbdev.solution import Run, Solution, to_numpy

if TYPE_CHECKING:
    from fbdev.portfolio.problem import Portfolio


def report(problem: Portfolio, tags: np.ndarray, run: Run) -> Solution:
    data, (batch, _, dim) = problem.data, run.x.shape
    x, duals, residual = run.x, run.duals, run.residual
    if run.engine == "torch":
        x, duals, residual = (np.array(to_numpy(a), order="C") for a in (x, duals, residual))
    iterate = x, duals, residual, run.tol
    weights, converged, gap = out = np.empty((batch, dim)), np.empty(batch, bool), np.empty(batch)

    over_batch(certify, batch, dim, data, tags, iterate, np.zeros(batch), out)
    if math.inf in gap.tolist() and not data.factored:
        # Unbounded weights need the curvature of Λ itself, which is too costly to find always.
        over_batch(certify, batch, dim, data, tags, iterate, smallest_eigenvalues(data), out)

    if problem.tensors:
        return _as_tensors(problem, run, weights, converged, gap)
    solution = run.solution(weights, problem.batched, to_numpy, converged, gap)
    return solution if problem.assets is None else _labelled(problem, solution)


def _as_tensors(
    problem: Portfolio, run: Run, weights: np.ndarray, converged: np.ndarray, gap: np.ndarray
) -> Solution:
    import torch

    device = next(iter(problem.tensors.values())).device

    def convert(array: Any) -> torch.Tensor:
        return torch.as_tensor(array, device=device)

    x = convert(weights)
    if run.engine == "torch":  # The polished value, with the gradient of the iterate.
        x = x + (run.x[:, -1] - run.x[:, -1].detach())
    return run.solution(x, problem.batched, convert, converged, gap)


def _labelled(problem: Portfolio, solution: Solution) -> Solution:
    import pandas as pd

    if problem.batched:
        return replace(solution, x=pd.DataFrame(solution.x, problem.instances, problem.assets))
    return replace(solution, x=pd.Series(solution.x, problem.assets, name="weight"))
