"""The parts of a solve that the PyTorch side takes from the kernels, as they need no gradient."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import kernel
from fbdev.program.kernels.certificates import measure
from fbdev.program.kernels.data import instance
from fbdev.program.kernels.inputs import describe_problem
from fbdev.program.kernels.ldl import Pattern
from fbdev.program.kernels.metric import choose_metric
from fbdev.program.kernels.refinement import new_refinement, solve_refined
from fbdev.program.kernels.system import factorise, new_system

REGULARISATIONS = 1e-8, 1e-6, 1e-4  # in units of ρ, tried in turn. Refinement takes them out again.


@kernel
def prepare(batch: tuple[Any, ...], rho: NDArray, sizes: NDArray, features: NDArray) -> None:
    """Write each instance's metric, its `Sizes`, and the inputs of the metric's network."""
    for b in range(len(rho)):
        data = instance(batch, b)
        blas.put(1.0, choose_metric(data), rho[b])
        found = measure(data, np.sqrt(rho[b]))
        sizes[b, 0], sizes[b, 1], sizes[b, 2], sizes[b, 3] = found
        own, shared = describe_problem(data, rho[b], found.data)
        for c in range(len(own)):
            blas.put(1.0, own[c], features[b, c])
        for c in range(len(shared)):
            blas.fill(shared[c], features[b, len(own) + c])


@kernel
def solve_adjoint(
    batch: tuple[Any, ...], pattern: tuple[NDArray, ...], curvatures: NDArray, vectors: NDArray
) -> None:
    """`system.solve` in place, for curvatures that may be 0 or infinite anywhere."""
    for b in range(len(vectors)):
        data, exact = instance(batch, b), curvatures[b]
        rho, system = choose_metric(data), new_system(data, Pattern(*pattern))
        for small in REGULARISATIONS:
            for i in range(len(rho)):
                least, most = (small, np.inf) if i < len(data.q) else (0.0, 1 / small)
                system.curvature[i] = min(max(exact[i], least * rho[i]), most * rho[i])
            if factorise(data, system):
                break
        solve_refined(data, system, exact, rho, new_refinement(len(rho)), vectors[b])
