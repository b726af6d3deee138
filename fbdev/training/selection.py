"""Validation: counts iterations on held-out instances, keeps the best export, and checkpoints."""

import io
import json
import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins import TorchCheckpointIO

from fbdev import checkpoint
from fbdev.errors import InputError
from fbdev.evaluation.comparison import NETWORK, PLAIN
from fbdev.evaluation.curves import Curves, measure
from fbdev.evaluation.figures import error_figure
from fbdev.families import Cases, Instances
from fbdev.method.policies import Anderson
from fbdev.network import probe
from fbdev.network.stored import store
from fbdev.solver import Solver
from fbdev.support.atomic import replacing
from fbdev.training.recipe import Recipe

RESUMABLE = "last.ckpt"
ITERATIONS = "validation/iterations"
FAILURES = "validation_failures"  # in an export's notes: how many failed, and of how many


class AtomicCheckpoints(TorchCheckpointIO):
    """Lightning writes in the temporary folder, and a move to another file system is a copy."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        # Given a name, PyTorch would report a full disk as a RuntimeError.
        content = io.BytesIO()
        torch.save(checkpoint, content)
        with replacing(path) as temporary:
            temporary.write_bytes(content.getbuffer())


class Selection(lightning.Callback):
    """After each epoch: write `best.safetensors` if the score improved, and then `last.ckpt`."""

    def __init__(
        self, cases: Cases, plain: Solver, recipe: Recipe, folder: Path, notes: Mapping[str, Any]
    ) -> None:
        self.cases, self.recipe, self.folder, self.notes = cases, recipe, folder, notes
        self.plain, self.best = plain, math.inf
        self.baselines: dict[str, dict[str, Curves]] = {}

    def on_train_start(self, trainer: lightning.Trainer, module: Any) -> None:
        if trainer.is_global_zero and trainer.loggers:
            solvers = {PLAIN: self.plain, "Anderson": replace(self.plain, policy=Anderson())}
            self.baselines = {name: self._measure(solver) for name, solver in solvers.items()}
            self._show_settings(trainer, module)

    def on_train_epoch_end(self, trainer: lightning.Trainer, module: Any) -> None:
        solver = module.export()
        curves = self._measure(solver)
        counts = {case: curve.counts.mean() for case, curve in curves.items()}
        mean = _mean_count(curves)
        module.log("iterations", mean, prog_bar=True, logger=False, rank_zero_only=True)
        if trainer.is_global_zero and trainer.loggers:
            self._show(trainer, curves, mean)
        score = float(np.mean([curve.score for curve in curves.values()]))
        if score < self.best and module.skipped < trainer.global_step:
            self.best = score
            failed = np.concatenate([curve.failed for curve in curves.values()])
            scores = {
                "step": trainer.global_step,
                "validation_iterations": counts,
                FAILURES: [int(failed.sum()), len(failed)],
            }
            if trainer.is_global_zero:
                checkpoint.save(solver, self.folder / checkpoint.EXPORT, {**self.notes, **scores})
        trainer.save_checkpoint(self.folder / RESUMABLE, weights_only=False)

    def on_save_checkpoint(self, trainer: Any, module: Any, saved: dict[str, Any]) -> None:
        metadata, arrays = checkpoint.encode(module.export(), self.notes)
        saved["fbdev"] = metadata, {name: torch.tensor(array) for name, array in arrays.items()}

    def on_load_checkpoint(self, trainer: Any, module: Any, saved: dict[str, Any]) -> None:
        before = saved["fbdev"][1].get(checkpoint.PROBE)
        if before is not None and not probe.agree(before.numpy(), store(module.policy).response):
            raise InputError(
                "The network computes something else than when this run was saved. Undo the change "
                "to it, or start a new run."
            )

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict["best"] if (self.folder / checkpoint.EXPORT).exists() else math.inf

    def _measure(self, solver: Solver) -> dict[str, Curves]:
        limits = self.recipe.tol, self.recipe.validation_iterations
        return {
            case: measure(_beside(solver, batches[0]), batches, *limits)
            for case, batches in self.cases.items()
        }

    def _show_settings(self, trainer: Any, module: Any) -> None:
        solver = json.loads(checkpoint.encode(replace(module.solver, policy=None), {})[0]["solver"])
        settings = self.notes.get("config") or {"training": asdict(self.recipe), "solver": solver}
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):  # It shows settings only beside a metric.
                start = _mean_count(self._measure(module.export()))
                logger.log_hyperparams(settings, {ITERATIONS: start}, trainer.global_step)
            else:
                logger.log_hyperparams(settings)

    def _show(self, trainer: Any, curves: dict[str, Curves], mean: float) -> None:
        methods, step = {**self.baselines, NETWORK: curves}, trainer.global_step
        counts = {
            f"validation/{case}/{method}": curve.counts.mean()
            for method, cases in methods.items()
            for case, curve in cases.items()
        }
        for logger in trainer.loggers:
            logger.log_metrics({**counts, ITERATIONS: mean}, step)
            if isinstance(logger, TensorBoardLogger):
                figure = error_figure({"validation": methods})
                logger.experiment.add_figure("validation/error", figure, step, close=False)


def _mean_count(curves: Mapping[str, Curves]) -> float:
    return float(np.mean([curve.counts.mean() for curve in curves.values()]))


def _beside(solver: Solver, batch: Instances) -> Solver:
    """A user's module is exported to the CPU, but their family may build its problems elsewhere."""
    if not isinstance(solver.policy, torch.nn.Module):
        return solver
    device = batch.problem.inclusion(solver.chosen_splitting).device
    return replace(solver, policy=deepcopy(solver.policy).to(device))
