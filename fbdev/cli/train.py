"""`fbdev train`: trains a network, as the Hydra config says."""

import logging
import sys
from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from fbdev.cli.hydra_app import launch

CONFIG = "config.yaml"
RECIPE = ("seed", "initial", "data", "solver", "model", "training", "trainer")


def main(arguments: list[str]) -> int:
    """`resume=FOLDER` takes that run's config in place of the default one, and goes on in it."""
    resumed = next(
        (a.removeprefix("resume=") for a in arguments if a.startswith("resume=")), "null"
    )
    if resumed != "null":
        folder = Path(resumed).resolve()
        folder = folder.parent if folder.is_file() else folder
        if not (folder / CONFIG).is_file():
            print(f"fbdev train: resume={resumed} is no run: it has no {CONFIG}.", file=sys.stderr)
            return 2
        others = [argument for argument in arguments if not argument.startswith("resume=")]
        own = [f"resume='{folder}'", f"hydra.run.dir='{folder}'"]
        arguments = ["--config-path", str(folder), *others, *own]
    return launch("train", train, arguments)


def train(config: DictConfig, folder: Path) -> None:
    # Imported here, so that --help and a misspelt override answer at once.
    from lightning.pytorch.utilities import rank_zero_only

    from fbdev.checkpoint import EXPORT, load, read_notes
    from fbdev.checks import require
    from fbdev.cli.config import build, build_model, plain_values, prepare
    from fbdev.solver import Solver
    from fbdev.training import Recipe, fit
    from fbdev.training.selection import RESUMABLE

    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    logging.getLogger("lightning.pytorch.profilers").setLevel(logging.INFO)  # their reports
    logging.getLogger("lightning").handlers.clear()  # Hydra's handler prints each message already.
    if config.data.get("path"):  # so that the run resumes from any folder
        config.data.path = str(Path(str(config.data.path)).expanduser().resolve())
    family, trainer = prepare(config), build(config, "trainer", dict)
    require("trainer.max_steps", steps := trainer.pop("max_steps"), int, 1)
    recipe = build(config, "training", Recipe, steps=steps, seed=config.seed)
    model = build_model(config, family)
    if config.initial is not None:
        load(str(config.initial), policy=model)
        model.requires_grad_(True).train()
    solver = build(config, "solver", Solver, policy=model)
    plain = replace(
        build(config, "plain", Solver), scheme=solver.scheme, splitting=solver.splitting
    )

    resume, say = config.resume is not None, rank_zero_only(print)
    if resume or not (folder / RESUMABLE).exists():  # Otherwise `fit` refuses the folder.
        rank_zero_only(OmegaConf.save)(config, folder / CONFIG)
    notes = {"config": {key: value for key, value in plain_values(config).items() if key in RECIPE}}
    try:
        fit(solver, family, recipe, folder, resume=resume, plain=plain, notes=notes, **trainer)
    except (KeyboardInterrupt, SystemExit):  # Lightning turns Ctrl-C into an exit.
        say(f"\nStopped. To go on: fbdev train resume={folder}", file=sys.stderr)
        raise SystemExit(130) from None
    counts = read_notes(folder)["validation_iterations"]
    say("Validation iterations:", ", ".join(f"{case} {n:.2f}" for case, n in counts.items()))
    say(f"Saved {folder / EXPORT}")
