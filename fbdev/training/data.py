"""Fresh instances for every step, and fixed ones for validation."""

from typing import Any

import lightning
import torch
from torch.utils.data import DataLoader

from fbdev.families import Family, Instances, draw, generator, held_out
from fbdev.training.recipe import Recipe


class Draws(lightning.LightningDataModule):
    """A batch depends only on the seed, the step and the rank.

    So ranks see different instances, and a resumed run sees those that it would have seen. An
    epoch is the steps from one validation to the next.
    """

    def __init__(self, family: Family, recipe: Recipe) -> None:
        super().__init__()
        self.family, self.recipe = family, recipe
        self.validation = held_out(family, recipe.validation_size, recipe.seed, "validation")

    def draw(self, step: int, rank: int) -> Instances:
        rng = generator(self.recipe.seed, "train", step, rank)
        return draw(self.family, self.recipe.batch_size, rng, "train")

    def train_dataloader(self) -> DataLoader[Any]:
        return DataLoader(range(self.recipe.validate_every), batch_size=None)  # type: ignore[arg-type]

    def transfer_batch_to_device(self, batch: int, device: Any, dataloader_idx: int) -> Instances:
        """The loader only counts. The instances are made here, where the step is known."""
        assert self.trainer is not None
        return self.draw_on(device, self.trainer.global_step, self.trainer.global_rank)

    def draw_on(self, device: torch.device, step: int, rank: int) -> Instances:
        """A problem that cannot be moved is built with `device` as PyTorch's default."""
        example = next(iter(self.validation.values()))[0].problem
        if hasattr(example, "to"):
            problem: Any
            problem, solutions = self.draw(step, rank)
            return Instances(problem.to(device), solutions)
        if device.type == "cpu":  # Setting a default device slows every tensor operation.
            return self.draw(step, rank)
        with device:
            return self.draw(step, rank)
