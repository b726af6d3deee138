"""The sizes of the CNN that proposes u and v."""

from dataclasses import dataclass

from fbdev.errors import CheckpointError, InputError
from fbdev.method.policies import Anderson


@dataclass(frozen=True)
class Architecture:
    """The sizes of the CNN. With `memory` > 0 it corrects Anderson's step, not the plain one."""

    resolvents: int
    forwards: int
    hints: int
    width: int = 16
    kernel: int = 1
    memory: int = 0
    regularisation: float = Anderson.regularisation

    def __post_init__(self) -> None:
        least = {"resolvents": 2, "forwards": 0, "hints": 0, "width": 1, "kernel": 1, "memory": 0}
        for name, lowest in least.items():
            value = getattr(self, name)
            if type(value) is not int or not lowest <= value <= 4096:
                raise InputError(f"The network's {name} must be from {lowest} to 4096: {value!r}.")
        if self.kernel % 2 == 0:
            raise InputError(f"The network's kernel must be odd, not {self.kernel}.")
        Anderson(self.memory or 1, self.regularisation)

    @property
    def directions(self) -> int:
        """How many vectors the outputs are combined from: see `features`."""
        return (self.resolvents - 1) * (6 if self.memory else 4) + 1

    @property
    def channels(self) -> tuple[int, int, int, int]:
        """The channels into the first layer, and out of each of the three."""
        inputs = self.directions + self.forwards + self.hints
        outputs = (self.resolvents - 1 + self.forwards) * self.directions
        return inputs, self.width, self.width, outputs

    def require(self, resolvents: int, forwards: int, hints: int) -> None:
        """Refuse a problem of another shape."""
        if (resolvents, forwards, hints) != (self.resolvents, self.forwards, self.hints):
            raise CheckpointError(
                f"This network is for {self.resolvents} resolvents, {self.forwards} forward "
                f"operators and {self.hints} hints, but the problem has {resolvents}, {forwards} "
                f"and {hints}. Solve without the checkpoint, or train one on such problems."
            )
