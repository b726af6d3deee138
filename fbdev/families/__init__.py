"""Problem families: what training and evaluation draw their instances from."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import torch

from fbdev.errors import InputError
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

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances | Problem:
        """Draw `size` instances with `rng` alone. A generated family can ignore `split`.

        A bare problem stands for `Instances(problem)`.
        """


Cases = Mapping[str, Sequence[Instances]]


def generator(seed: int, split: Split, *indices: int) -> np.random.Generator:
    """A stream of its own for each split, so that no seed makes a test case a training case."""
    key = {"train": (0,), "validation": (1,), "test": ()}[split]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*key, *indices)))


def as_instances(batch: Any, source: str) -> Instances:
    """`batch` is a problem, or a pair of a problem and its solutions, that came from `source`."""
    instances = (
        Instances(*batch) if isinstance(batch, tuple) and len(batch) == 2 else Instances(batch)
    )
    if not hasattr(instances.problem, "inclusion"):
        raise InputError(
            f"{source} must give a problem, such as an Inclusion, or Instances(problem, "
            f"solutions), but gave {type(instances.problem).__name__}. One problem holds a batch."
        )
    return instances


def draw(family: Family, size: int, rng: np.random.Generator, split: Split) -> Instances:
    return as_instances(family.sample(size, rng, split), f"{type(family).__name__}.sample")


def held_out(family: Family, size: int, seed: int, split: Split) -> Cases:
    """Batches by the name of their column in a table. A family may define `cases` to name them."""
    rng = generator(seed, split)
    if not hasattr(family, "cases"):
        return {"Unseen": [draw(family, size, rng, split)]}
    source = f"Each list from {type(family).__name__}.cases"
    return {
        case: [as_instances(batch, source) for batch in batches]
        for case, batches in family.cases(size, rng, split).items()
    }


def sizes(family: Family, splitting: str | None = None) -> dict[str, int]:
    """The family's `resolvents`, `forwards` and `hints`: what a network is built for."""
    inclusion = draw(family, 2, generator(0, "train"), "train").problem.inclusion(splitting)
    n, hints = len(inclusion.resolvents), inclusion.hints
    x = torch.zeros(inclusion.batch or 1, n, inclusion.dim, device=inclusion.device).double()
    channels = hints(x).shape[1] if hints else 0
    return {"resolvents": n, "forwards": len(inclusion.forwards), "hints": channels}
