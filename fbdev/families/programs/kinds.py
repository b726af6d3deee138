"""The kinds of generated program, by name."""

from collections.abc import Callable

import numpy as np

from fbdev.errors import InputError
from fbdev.families.programs import abstract, fitting, planning
from fbdev.families.programs.draws import Draw
from fbdev.program import Program

Kind = Callable[[Draw], Program]


def _named(*kinds: Kind) -> dict[str, Kind]:
    return {kind.__name__: kind for kind in kinds}


BENCHMARKED = _named(
    planning.control,
    fitting.lasso,
    fitting.svm,
    fitting.huber,
    fitting.quantile,
    abstract.qp,
    fitting.trend,
    planning.cvar,
)
TRAINED = BENCHMARKED | _named(
    fitting.sparse_svm,
    fitting.dual_svm,
    fitting.nonnegative,
    fitting.steps,
    fitting.isotonic,
    planning.tracking,
    planning.allocation,
    abstract.box,
    abstract.polytope,
    abstract.standard,
    abstract.mixture,
)
# Neither the shipped network nor the constants of `Newton()` have been fitted to these.
HELD_OUT = _named(fitting.svr, fitting.pursuit, fitting.image, planning.flow, planning.storage)
KINDS = TRAINED | HELD_OUT
SMALL, MEDIUM = 1.0, 6.0


def generate(
    kind: str, count: int, rng: np.random.Generator, scale: float = SMALL, variety: float = 0.0
) -> list[Program]:
    """Programs of one kind and one shape. See `Draw` for the last two arguments."""
    if kind not in KINDS:
        raise InputError(f"Unknown kind of program {kind!r}. Choose from {', '.join(KINDS)}.")
    seed = rng.integers(2**63)
    return [
        KINDS[kind](Draw(rng, np.random.default_rng(seed), scale, variety)) for _ in range(count)
    ]
