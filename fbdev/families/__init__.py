"""Problem families: what training and evaluation draw their instances from."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
import torch

from fbdev.method.schemes import Array
from fbdev.solver import Problem

Split = Literal["train", "validation", "test"]


class Instances(NamedTuple):
    """A batch of problems and, if they are known, their solutions (B, dim).

    Only losses and scores see the solutions. Without them, both use the solver's residual.
    """

    problem: Problem
    solutions: Array = None


class Family(Protocol):
    """A distribution of problems that share their operators' number and order.

    An optional `cases(size, rng, split)` gives named lists of batches, which tables show apart.
    """

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        """Draw `size` instances with `rng` alone. A generated family can ignore `split`."""


Cases = Mapping[str, Sequence[Instances]]


def generator(seed: int, split: Split, *indices: int) -> np.random.Generator:
    """A stream of its own for each split, so that no seed makes a test case a training case."""
    key = {"train": (0,), "validation": (1,), "test": ()}[split]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*key, *indices)))


def held_out(family: Family, size: int, seed: int, split: Split) -> Cases:
    """Batches by the name of their column in a table. A family may define `cases` to name them."""
    rng = generator(seed, split)
    if hasattr(family, "cases"):
        return family.cases(size, rng, split)
    return {"Unseen": [family.sample(size, rng, split)]}


def sizes(family: Family, splitting: str | None = None) -> dict[str, int]:
    """The family's `resolvents`, `forwards` and `hints`: what a network is built for."""
    inclusion = family.sample(2, generator(0, "train"), "train").problem.inclusion(splitting)
    n, hints = len(inclusion.resolvents), inclusion.hints
    x = torch.zeros(inclusion.batch or 1, n, inclusion.dim, device=inclusion.device).double()
    channels = hints(x).shape[1] if hints else 0
    return {"resolvents": n, "forwards": len(inclusion.forwards), "hints": channels}
