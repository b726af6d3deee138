"""The family that the `program` network trains on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbdev.errors import InputError
from fbdev.families import Cases, Instances, Split
from fbdev.families.programs.batches import affordable, with_answers
from fbdev.families.programs.draws import Draw
from fbdev.families.programs.kinds import BENCHMARKED, HELD_OUT, KINDS, TRAINED, generate
from fbdev.support.checks import require

LARGEST = 300  # variables of a training program. The unrolled engine is dense.
WARM = 0.1  # the share of batches that start from the answer to a similar program


@dataclass(frozen=True)
class Generated:
    """Programs of many kinds, sizes, weights and conditionings. A batch has one kind and shape.

    kinds: names from `kinds.KINDS`. None trains on `TRAINED`, and tests on the held-out ones too.
    scales: the range of the factor on a kind's usual size.
    variety: from 0, for a kind's usual weights and proportions, to 1.
    """

    kinds: Sequence[str] | None = None
    scales: Sequence[float] = (0.3, 6.0)
    variety: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.kinds, str):
            object.__setattr__(self, "kinds", [self.kinds])
        if self.kinds is not None and not (self.kinds and set(self.kinds) <= KINDS.keys()):
            raise InputError(f"data.kinds must be a list from {', '.join(KINDS)}: {self.kinds}.")
        if not isinstance(self.scales, Sequence) or len(self.scales) != 2:
            raise InputError(f"data.scales must be a range, like [0.5,2], not {self.scales!r}.")
        for scale in self.scales:
            require("data.scales", scale, float, 0.05, 20)
        require("data.variety", self.variety, float, 0, 1)

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        kind = KINDS[rng.choice(self.kinds or [*BENCHMARKED, *TRAINED, "mixture"])]
        scale, seed = float(np.exp(rng.uniform(*np.log(sorted(self.scales))))), rng.integers(2**63)
        variety = self.variety * rng.choice([0.3, 1.0, 1.0])

        def one() -> Draw:
            return Draw(rng, np.random.default_rng(seed), scale, variety)

        while (first := kind(one())._form).n > LARGEST:
            scale *= 0.7
        others = [kind(one())._form for _ in range(affordable(first, size) - 1)]
        forms = [first, *(form for form in others if form.dim == first.dim)]
        return with_answers(forms, rng, WARM) or self.sample(size, rng, split)

    def cases(self, size: int, rng: np.random.Generator, split: Split) -> Cases:
        """Validation varies each kind as training does. A test takes each at its usual size."""
        if split == "test":
            kinds = self.kinds or [*BENCHMARKED, *HELD_OUT]
            return {kind: list(map(Instances, generate(kind, size, rng))) for kind in kinds}
        scales = np.geomspace(self.scales[0], self.scales[1], size)
        return {
            kind: [Instances(generate(kind, 1, rng, scale, self.variety)[0]) for scale in scales]
            for kind in self.kinds or TRAINED
        }
