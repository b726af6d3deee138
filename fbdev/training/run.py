"""One training run, from a solver with a network to the best export."""

import json
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lightning
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins import CheckpointIO

from fbdev import checkpoint
from fbdev.errors import InputError
from fbdev.families import Family
from fbdev.families.programs import Drawn, Generated, Listed, as_family
from fbdev.network import freeze, kind_of
from fbdev.program import Program
from fbdev.solver import Solver
from fbdev.support.doubts import warn
from fbdev.training import slurm
from fbdev.training.data import Draws
from fbdev.training.gain import GIVEN, keep_the_better
from fbdev.training.memory import require_room
from fbdev.training.module import CAUSES, Unrolled
from fbdev.training.progress import progress_display
from fbdev.training.recipe import FINE_TUNING, Recipe
from fbdev.training.selection import FAILURES, RESUMABLE, AtomicCheckpoints, Selection
from fbdev.training.termination import Termination

PROGRAMS = Generated, Listed, Drawn
# The loader only counts steps, and every rank validates on the same instances.
NEEDLESS_ADVICE = ".*(not have many workers|is not resumable|'iterations'.*sync_dist|LeafSpec)"


def fit(
    solver: Solver,
    family: Family | Iterable[Program] | Callable[..., Program] | str | PathLike[str],
    recipe: Recipe | None = None,
    folder: str | PathLike[str] | None = None,
    *,
    resume: bool = False,
    plain: Solver | None = None,
    notes: Mapping[str, Any] | None = None,
    **trainer: Any,
) -> Solver:
    """Train `solver.policy`, and give the solver that validated best.

    The policy is an `nn.Module`, which is trained in place, or that of a solver from `fit` or
    `load`, of which a copy is trained further.

    In place of a family, give programs: a list, a folder of files, or a function that draws one
    from a NumPy generator. The default recipe for them is `FINE_TUNING`. Such a run ends by
    printing what it gained on held-out programs, and gives back the solver that it was given if
    that is better.

    `folder`, a temporary one unless it is named, gets best.safetensors, last.ckpt and the
    TensorBoard log. `resume` goes on from its last.ckpt, as does a job that SLURM has requeued.
    `plain` is the baseline in the log, `notes` are stored in the checkpoints, and the other
    keywords go to `lightning.Trainer`.
    """
    problems = as_family(family)
    recipe = recipe or (FINE_TUNING if isinstance(problems, PROGRAMS) else Recipe())
    if folder is not None:
        return _fit(solver, problems, recipe, Path(folder), resume, plain, notes, trainer)
    if resume or trainer.get("devices", 1) != 1:
        raise InputError("To resume, or to train on several devices, name the run's folder.")
    with TemporaryDirectory() as scratch, _without_notices():
        quiet = {"logger": False, **trainer}
        return _fit(solver, problems, recipe, Path(scratch), False, plain, notes, quiet)


def _fit(
    solver: Solver,
    family: Family,
    recipe: Recipe,
    folder: Path,
    resume: bool,
    plain: Solver | None,
    notes: Mapping[str, Any] | None,
    trainer: dict[str, Any],
) -> Solver:
    last = folder / RESUMABLE
    plain, notes = plain or replace(solver, policy=None), notes or {"recipe": asdict(recipe)}
    if last.exists():
        if not (resume or (slurm.is_requeued() and _has_notes(last, notes))):
            raise InputError(f"{folder} already holds a run. Resume it, or choose another folder.")
        checkpoint.read_notes(last)  # A damaged file gets a clear error.
    require_room(family, recipe, solver.chosen_splitting)
    last.parent.mkdir(parents=True, exist_ok=True)
    module, draws = Unrolled(solver, recipe), Draws(family, recipe)
    if kind_of(module.policy) and not freeze(module.policy):
        warnings.warn(
            f"This {type(module.policy).__name__} is not the network that the compiled engine has, "
            "so its solves will run in PyTorch, which is slower.",
            stacklevel=2,
        )
    termination = Termination()
    callbacks = [Selection(draws.validation, plain, recipe, last.parent, notes), termination]
    if trainer.get("enable_progress_bar", True):
        callbacks.append(progress_display())
    settings: dict[str, Any] = {
        "accelerator": "cpu",  # "auto" would pick Apple's MPS, which has no float64.
        "devices": 1,
        "logger": TensorBoardLogger(
            last.parent, name="", version="tensorboard", default_hp_metric=False
        ),
        "log_every_n_steps": min(10, recipe.validate_every, recipe.steps),
        "enable_model_summary": False,
        "default_root_dir": last.parent / slurm.ROOT,
        **trainer,
        "callbacks": [*callbacks, *trainer.get("callbacks", ())],
        "plugins": _with_atomic_checkpoints(trainer.get("plugins")),
        "max_steps": recipe.steps,
        "max_epochs": -1,
        "enable_checkpointing": False,  # `Selection` writes them.
        "use_distributed_sampler": False,  # `Draws` gives each rank its own instances.
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NEEDLESS_ADVICE)
        try:
            runner = lightning.Trainer(**settings)
        except Exception as error:
            raise InputError(f"The trainer's settings {trainer} are refused: {error}") from error
        if kind_of(module.policy) and runner.precision in ("16-true", "bf16-true"):
            raise InputError(f"precision={runner.precision} is too coarse to train: use 32 or 64.")
        start = last if last.exists() else None
        if start is None:
            slurm.start_afresh(Path(runner.default_root_dir), last.parent)
            if isinstance(family, PROGRAMS) and runner.is_global_zero:
                checkpoint.save(module.export(), folder / GIVEN)
        with termination.listening(runner):
            runner.fit(module, datamodule=draws, ckpt_path=start, weights_only=True)
    own = None if freeze(module.policy) else module.export().policy
    if isinstance(family, PROGRAMS) and runner.is_global_zero:
        print(keep_the_better(folder, family, recipe, own))
    runner.strategy.barrier()
    if module.skipped > recipe.steps / 10:
        skipped = f"{module.skipped} of {recipe.steps} steps were skipped"
        warnings.warn(f"{skipped}: their gradient was NaN or infinite. {CAUSES}", stacklevel=2)
    if runner.is_global_zero:
        _warn_of_failures(checkpoint.read_notes(last.parent), recipe)
    return checkpoint.load(last.parent, policy=own)


@contextmanager
def _without_notices() -> Iterator[None]:
    """Lightning lists the devices that it found, which would bury what a one-line run prints."""
    logger = logging.getLogger("lightning.pytorch.utilities.rank_zero")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _has_notes(last: Path, notes: Mapping[str, Any]) -> bool:
    """Whether the saved run has these settings, once they have been through a checkpoint."""
    return checkpoint.read_notes(last) == json.loads(checkpoint.encode(Solver(), notes)[0]["notes"])


def _warn_of_failures(notes: Mapping[str, Any], recipe: Recipe) -> None:
    failed, total = notes.get(FAILURES, (0, 0))
    if failed:
        cap = recipe.validation_iterations
        message = (
            f"{failed} of {total} validation instances did not reach training.tol={recipe.tol:g}. "
            f"Each counts as {cap} iterations, which is only the cap, so the saved solver needs "
            "more than its validation score says. Raise training.validation_iterations or "
            "training.tol, or train for longer."
        )
        warn([message])


def _with_atomic_checkpoints(plugins: Any) -> list[Any]:
    given = list(plugins) if isinstance(plugins, list | tuple) else [plugins] if plugins else []
    if any(isinstance(plugin, CheckpointIO) for plugin in given):
        return given
    return [*given, AtomicCheckpoints()]
