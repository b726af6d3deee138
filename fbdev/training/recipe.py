"""The settings of a training run."""

from collections.abc import Sequence
from dataclasses import dataclass

from fbdev.errors import InputError
from fbdev.support.checks import require

LEARNABLE = ("scale", "theta", "gamma")


@dataclass(frozen=True)
class Recipe:
    """Descent with a one-cycle schedule, on the log of the error after unrolled iterations.

    truncate: backpropagate through at most this many iterations at a time, which bounds the
        memory.
    ignore: the share of each such stretch, from its start, that the loss leaves out.
    outliers: cap each instance's gradient, in every iteration, at this many times the batch's
        median. Through Anderson's step, a few instances can otherwise drown the rest.
    learn: which of the solver's scale, theta and gamma to train with the policy.
    loss: "error" is ‖xₙ − x*‖, and falls back to "residual" where the family gives no x*.
    floor: the error below which the loss asks for no more. An instance that has been ten times
        lower counts as solved from then on. None asks for a hundredth of `tol`.
    validation_iterations: where a validation solve is cut off.
    optimiser: "adam", or "soap": Adam in the eigenvectors of each layer's past gradients.
    """

    steps: int = 1000
    batch_size: int = 32
    unroll: int = 10
    truncate: int | None = None
    learning_rate: float = 1e-2
    ignore: float = 0.5
    outliers: float | None = None
    learn: Sequence[str] = ()
    loss: str = "error"
    validate_every: int = 100
    validation_size: int = 50
    validation_iterations: int = 300
    tol: float = 1e-8
    seed: int = 0
    floor: float | None = None
    optimiser: str = "adam"

    def __post_init__(self) -> None:
        counts = (
            "steps",
            "batch_size",
            "validate_every",
            "validation_size",
            "validation_iterations",
        )
        for name in counts:
            require(f"training.{name}", getattr(self, name), int, 1, 10**12)
        require("training.unroll", self.unroll, int, 2, 10**6)
        require("training.truncate", 2 if self.truncate is None else self.truncate, int, 2)
        require("training.learning_rate", self.learning_rate, float, 1e-12, 1)
        require("training.ignore", self.ignore, float, 0, 0.99)
        require("training.outliers", 1 if self.outliers is None else self.outliers, float, 1)
        require("training.tol", self.tol, float, 1e-10, 1)
        require("training.floor", 1 if self.floor is None else self.floor, float, 1e-14, 1)
        require("seed", self.seed, int, 0, 2**32 - 1)
        if not isinstance(self.learn, list | tuple) or not set(self.learn) <= set(LEARNABLE):
            raise InputError(f"training.learn must be a list from {LEARNABLE}: {self.learn!r}.")
        if self.loss not in ("error", "residual"):
            raise InputError(f"training.loss must be 'error' or 'residual', not {self.loss!r}.")
        if self.optimiser not in ("adam", "soap"):
            raise InputError(
                f"training.optimiser must be 'adam' or 'soap', not {self.optimiser!r}."
            )

    def stretches(self) -> list[int]:
        """The lengths that the unroll is cut into: equal, so that none is too short to learn."""
        count = min(-(-self.unroll // (self.truncate or self.unroll)), self.unroll // 2)
        return [(self.unroll + i) // count for i in range(count)]


# For a network that is trained further on one's own programs. It takes a few minutes.
FINE_TUNING = Recipe(
    steps=900,
    batch_size=12,
    unroll=15,
    truncate=5,
    learning_rate=3e-3,
    ignore=0.2,
    outliers=2,
    validate_every=100,
    validation_size=40,
    validation_iterations=100,
    floor=1e-6,
    optimiser="soap",
)
