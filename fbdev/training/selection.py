"""Validation: counts iterations on held-out instances, keeps the best export, and checkpoints."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch

from fbdev import checkpoint
from fbdev.evaluation.comparison import NETWORK, PLAIN
from fbdev.evaluation.curves import Curves, measure
from fbdev.evaluation.figures import error_figure
from fbdev.families import Cases
from fbdev.solver import Solver
from fbdev.training.recipe import Recipe

RESUMABLE = "last.ckpt"


class Selection(lightning.Callback):
    """After each epoch: write `best.safetensors` if the score improved, and then `last.ckpt`."""

    def __init__(
        self, cases: Cases, plain: Solver, recipe: Recipe, folder: Path, notes: Mapping[str, Any]
    ) -> None:
        self.cases, self.recipe, self.folder, self.notes = cases, recipe, folder, notes
        self.plain, self.best = self._measure(plain), math.inf

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        solver = module.export()
        curves = self._measure(solver)
        counts = {case: curve.counts.mean() for case, curve in curves.items()}
        mean = float(np.mean(list(counts.values())))
        module.log("iterations", mean, prog_bar=True, logger=False, rank_zero_only=True)
        if trainer.is_global_zero:
            self._show(trainer, curves)
        if (score := float(np.mean([curve.score for curve in curves.values()]))) < self.best:
            self.best = score
            scores = {"step": trainer.global_step, "validation_iterations": counts}
            if trainer.is_global_zero:
                checkpoint.save(solver, self.folder / checkpoint.EXPORT, {**self.notes, **scores})
        trainer.save_checkpoint(self.folder / RESUMABLE, weights_only=False)

    def on_save_checkpoint(self, trainer: Any, module: Any, saved: dict[str, Any]) -> None:
        metadata, arrays = checkpoint.encode(module.export(), self.notes)
        saved["fbdev"] = metadata, {name: torch.tensor(array) for name, array in arrays.items()}

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict["best"] if (self.folder / checkpoint.EXPORT).exists() else math.inf

    def _measure(self, solver: Solver) -> dict[str, Curves]:
        limits = self.recipe.tol, self.recipe.validation_iterations
        return {case: measure(solver, batches, *limits) for case, batches in self.cases.items()}

    def _show(self, trainer: Any, curves: dict[str, Curves]) -> None:
        methods, step = {PLAIN: self.plain, NETWORK: curves}, trainer.global_step
        counts = {
            f"validation/{case}/{method}": curve.counts.mean()
            for method, cases in methods.items()
            for case, curve in cases.items()
        }
        trainer.logger.log_metrics(counts, step)
        figure = error_figure({"validation": methods})
        trainer.logger.experiment.add_figure("validation/error", figure, step, close=False)
