"""Compiles every kernel ahead of its first use, by solving small problems that need it."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import sparse

import fbdev
from fbdev.compiled import cache
from fbdev.errors import InputError
from fbdev.portfolio.generated import small


def _portfolio() -> None:
    """`fbdev.solve` on portfolios, and so `fbdev solve` and `fbdev backtest`."""
    for problem in small.with_every_limit():
        fbdev.solve(problem)
    with suppress(InputError):  # Other kernels find out why limits cannot be met.
        small.alone_and_batched(upper=0.1)


def _unlifted() -> None:
    """The paper's splittings of a portfolio."""
    for problem in small.alone_and_batched():
        fbdev.Solver().solve(problem)


def _unrolled() -> None:
    """What the PyTorch engine asks of a portfolio's kernels, in training and for gradients."""
    for problem in small.with_every_limit():
        fbdev.load("portfolio").solve(problem, engine="torch")


def _program() -> None:
    """`fbdev.solve` on programs, dense and sparse, and so CVXPY models."""
    chain = sparse.diags_array([-1.0, 1.9, 1.0, 9.0], offsets=[-1, 0, 1, 2], shape=(200, 200))
    for P in (np.eye(2), chain.T @ chain):
        fbdev.solve(fbdev.Program(P, None, fbdev.terms.Between(1, 2)))


def _layer() -> None:
    """What the PyTorch engine asks of a program's kernels, in training and for gradients."""
    import torch

    q = torch.ones(2, requires_grad=True)
    fbdev.load("program").solve(fbdev.Program(np.eye(2), q), engine="torch").x.sum().backward()


def _inclusion() -> None:
    """The loop around your own operators."""
    fbdev.Solver().solve(fbdev.Inclusion([lambda point, step: point.clamp(0, 1)] * 2, dim=1))


# What there is to build. tests/test_precompile.py fails if a kernel is in none of these.
PARTS: dict[str, Callable[[], None]] = {
    "program": _program,
    "layer": _layer,
    "portfolio": _portfolio,
    "unlifted": _unlifted,
    "unrolled": _unrolled,
    "inclusion": _inclusion,
}


def precompile(parts: Iterable[str] = (), report: Callable[[str], None] = print) -> None:
    """Put the kernels of these `PARTS`, or of all, in the cache. `report` gets the progress."""
    names = list(dict.fromkeys(parts or PARTS))
    if unknown := [name for name in names if name not in PARTS]:
        raise InputError(f"There is no part {unknown[0]!r}. Choose from {', '.join(PARTS)}.")
    files: list[Path] = []

    def on_compile(kernel: str, file: Path | None) -> None:
        if file is None:
            raise OSError(f"{cache.nowhere_to_write()}.")
        report(f"  compiling {kernel}")
        files.append(file)

    with cache.listening(on_compile):
        for number, name in enumerate(names, 1):
            report(f"[{number}/{len(names)}] {name}")
            began = time.monotonic()
            PARTS[name]()
            report(f"  ready after {time.monotonic() - began:.0f} s")
    if lost := [file for file in files if not file.is_file()]:
        raise OSError(f"{lost[0]} could not be written. Is the disk full?")
    report(f"The kernels are in {files[0].parent}" if files else "All were compiled already.")
