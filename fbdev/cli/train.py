"""`fbdev train`: trains a network, as the Hydra config says."""

import logging
import os
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from fbdev.cli.hydra_app import launch
from fbdev.errors import InputError
from fbdev.support.atomic import replacing

CONFIG = "config.yaml"
RECIPE = ("seed", "initial", "data", "solver", "model", "training", "trainer")
SHORTENED = ("learning_rate", "unroll", "validate_every", "validation_size")
PROCESS_BYTES = 10**8  # less than any process that has imported PyTorch


def main(arguments: list[str]) -> int:
    """`resume=FOLDER` takes that run's config in place of the default one, and goes on in it."""
    resumes = [argument for argument in arguments if argument.lstrip("+").startswith("resume=")]
    if not resumes or (named := _path_in(resumes[-1])) is None:
        return launch("train", train, _with_short_run(arguments))
    folder = Path(os.path.expanduser(named)).resolve()
    folder = folder.parent if os.path.isfile(folder) else folder
    if not os.path.isfile(folder / CONFIG):
        print(f"fbdev train: resume={named} is no run: it has no {CONFIG}.", file=sys.stderr)
        return 2
    quoted = QuotedString(str(folder), Quote.single).with_quotes()
    others = [argument for argument in arguments if argument not in resumes]
    own = [f"resume={quoted}", f"hydra.run.dir={quoted}", "hydra.output_subdir=null"]
    return launch("train", train, [*others, *own], folder)


def _with_short_run(arguments: list[str]) -> list[str]:
    """Training the network for programs further takes minutes, where building it takes an hour."""
    settings = dict(argument.partition("=")[::2] for argument in arguments)
    if settings.get("experiment") != "program" or settings.get("initial", "null") == "null":
        return arguments
    from fbdev.training.recipe import FINE_TUNING

    short = {"trainer.max_steps": FINE_TUNING.steps} | {
        f"training.{name}": getattr(FINE_TUNING, name) for name in SHORTENED
    }
    last = arguments.index("experiment=program") + 1
    added = [f"{key}={value}" for key, value in short.items() if key not in settings]
    return [*arguments[:last], *added, *arguments[last:]]


def _path_in(override: str) -> str | None:
    """The value as Hydra reads it, unless it is a path as it stands, such as bob's/run."""
    text = override.partition("=")[2]
    if text != "null" and os.path.exists(text):
        return text
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException:
        return text
    value = parsed.value()
    return value if isinstance(value, str | None) else text


def train(config: DictConfig, folder: Path) -> None:
    if config.get("report") == "paper":
        raise InputError(
            "experiment=paper is for `fbdev evaluate`. To train its networks, use "
            "experiment=paper-agfb and experiment=paper-sfb."
        )
    # Imported here, so that --help and a misspelt override answer at once.
    from lightning.pytorch.callbacks import LambdaCallback
    from lightning.pytorch.utilities import rank_zero_only

    from fbdev.checkpoint import EXPORT, SHIPPED, load, read_notes
    from fbdev.cli.config import build, build_model, plain_values, prepare
    from fbdev.solver import Solver
    from fbdev.support.checks import require
    from fbdev.support.memory import require_memory
    from fbdev.training import Recipe, fit
    from fbdev.training.selection import RESUMABLE
    from fbdev.training.termination import TERMINATED

    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    logging.getLogger("lightning.pytorch.profilers").setLevel(logging.INFO)  # their reports
    logging.getLogger("lightning").handlers.clear()  # Hydra's handler prints each message already.
    if config.data.get("path"):  # so that the run resumes from any folder
        config.data.path = str(Path(str(config.data.path)).expanduser().resolve())
    if config.initial is not None and config.initial not in SHIPPED:
        config.initial = str(Path(str(config.initial)).expanduser().resolve())
    family = prepare(config, ("training.batch_size", "training.validation_size"))
    trainer = build(config, "trainer", dict)
    require("trainer.max_steps", steps := trainer.pop("max_steps"), int, 1)
    recipe = build(config, "training", Recipe, steps=steps, seed=config.seed)
    if isinstance(trainer.get("devices"), int):
        require_memory("trainer.devices", trainer["devices"] * PROCESS_BYTES)
    model, started = build_model(config, family), (folder / RESUMABLE).exists()
    if config.initial is not None and not started:
        load(config.initial, policy=model)
    solver = build(config, "solver", Solver, policy=model)
    plain = replace(
        build(config, "plain", Solver), scheme=solver.scheme, splitting=solver.splitting
    )

    @rank_zero_only
    def record(*_: object) -> None:
        with replacing(folder / CONFIG) as path:
            OmegaConf.save(config, path)

    resume, say = config.resume is not None, rank_zero_only(print)
    if resume:  # Overrides become the run's own only once they have trained.
        recorder = LambdaCallback(on_save_checkpoint=record)
        trainer["callbacks"] = [*trainer.get("callbacks", ()), recorder]
    elif not started:  # Otherwise `fit` refuses the folder, or finds a requeued job's own run.
        record()
    notes = {"config": {key: value for key, value in plain_values(config).items() if key in RECIPE}}
    try:
        fit(solver, family, recipe, folder, resume=resume, plain=plain, notes=notes, **trainer)
    except (KeyboardInterrupt, SystemExit) as stop:  # Lightning turns Ctrl-C into an exit with 1.
        again = shlex.quote(f"resume={folder}")
        say(f"\nStopped. To go on: fbdev train {again}", file=sys.stderr)
        status = getattr(stop, "code", None)
        raise SystemExit(status if status in (0, TERMINATED) else 130) from None
    counts = read_notes(folder)["validation_iterations"]
    say("Validation iterations:", ", ".join(f"{case} {n:.2f}" for case, n in counts.items()))
    say(f"Saved {folder / EXPORT}")
