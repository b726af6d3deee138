"""A batch of quadratic programs as a PyTorch layer, forward and backward, beside qpth."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from statistics import median

import numba
import numpy as np
import torch

import fbdev
from benchmarks.mandate_report import ratio
from benchmarks.programs.field import error, reference
from benchmarks.programs.instances import CLOCK
from benchmarks.timing import header, milliseconds, row, timed
from fbdev.families import generator
from fbdev.families.programs import generate
from fbdev.terms import Between

SCALES, REPEATS = (0.5, 1.0, 2.0), 3
Layer = Callable[..., torch.Tensor]  # from P, q, G and h to x


def with_fbdev(P: torch.Tensor, q: torch.Tensor, G: torch.Tensor, h: torch.Tensor) -> torch.Tensor:
    return fbdev.solve(fbdev.Program(P, q, Between(None, h, A=G))).x


def with_qpth(P: torch.Tensor, q: torch.Tensor, G: torch.Tensor, h: torch.Tensor) -> torch.Tensor:
    from qpth.qp import QPFunction

    none = torch.empty(0, dtype=P.dtype)
    return QPFunction(eps=1e-8, verbose=-1, check_Q_spd=False)(P, q, G, h, none, none)


def main(count: int = 64) -> None:
    if not find_spec("qpth"):
        print("\nSkipped: this needs `pip install --no-deps qpth`.")
        return
    header(
        f"A batch of {count} generated QPs, with gradients for all their data: milliseconds",
        *("Variables × rows", "fbdev, forward + backward", "qpth, forward + backward"),
        *("qpth / fbdev", "Largest errors of x", "Gradients' median difference"),
    )
    threads = torch.get_num_threads(), numba.get_num_threads()
    torch.set_num_threads(1)
    numba.set_num_threads(1)
    try:
        for scale in SCALES:
            row(_compare(generate("qp", count, generator(0, "test"), scale)))
    finally:
        torch.set_num_threads(threads[0])
        numba.set_num_threads(threads[1])


def _compare(problems: list[fbdev.Program]) -> list[str]:
    data = zip(*((p.P, p.q, p.terms[0].A, p.terms[0].upper) for p in problems), strict=True)
    inputs = [torch.tensor(np.stack(each), requires_grad=True) for each in data]
    exact = [reference(problem, dense=True) for problem in problems]

    def step(layer: Layer) -> tuple[float, float, np.ndarray, np.ndarray]:
        x, forward = timed(partial(layer, *inputs), CLOCK)
        gradients, backward = timed(partial(torch.autograd.grad, x.square().sum(), inputs), CLOCK)
        flat = torch.cat([gradient.flatten(1) for gradient in gradients], 1)
        return forward, backward, x.detach().numpy(), flat.numpy()

    step(with_fbdev)  # It may have to be loaded, or compiled.
    turns = [(step(with_fbdev), step(with_qpth)) for _ in range(REPEATS)]
    times = [[median(turn[who][part] for turn in turns) for part in (0, 1)] for who in (0, 1)]
    ours, theirs = turns[-1]
    return [
        "{1} × {0}".format(*inputs[2].shape[1:]),
        *(" + ".join(map(milliseconds, each)) for each in times),
        ratio([sum(times[1]) / sum(times[0])]),
        ", ".join(f"{max(map(error, each[2], exact)):.0e}" for each in (ours, theirs)),
        f"{median(map(error, ours[3], theirs[3])):.0e}",
    ]
