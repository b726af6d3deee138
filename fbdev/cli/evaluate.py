"""`fbdev evaluate`: prints the paper's table, and writes its figure and the results as JSON."""

import json
import sys
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, ListConfig

from fbdev.atomic import replacing
from fbdev.cli.hydra_app import launch
from fbdev.errors import InputError


def main(arguments: list[str]) -> int:
    return launch("evaluate", evaluate, arguments)


def evaluate(config: DictConfig, folder: Path) -> None:
    # Imported here, so that --help and a misspelt override answer at once.
    from fbdev.checkpoint import load, read_notes
    from fbdev.cli.config import build, build_model, plain_values, prepare
    from fbdev.evaluation.comparison import Trial, compare
    from fbdev.evaluation.figures import comparison_figure
    from fbdev.evaluation.tables import as_json, as_text
    from fbdev.solver import Solver

    family = prepare(config)
    trial, plain = build(config, "evaluation", Trial), build(config, "plain", Solver)
    named = config.checkpoint if isinstance(config.checkpoint, ListConfig) else [config.checkpoint]
    if not named or None in named:
        raise InputError("Name what to evaluate: checkpoint=RUN_FOLDER, a file or a shipped name.")
    networks, own_model = {}, not config.model._target_.startswith("fbdev.")
    for source in map(str, named):
        networks[source] = load(source, build_model(config, family) if own_model else None)
        _warn_of_seen_rows(source, read_notes(source), config.data)

    comparison = compare(networks, family, plain, trial, config.seed)
    print(f"Data: {config.data.get('path') or 'generated'}.\n{as_text(comparison)}\n")
    with replacing(folder / "results.json") as path:
        results = {"data": plain_values(config.data), "seed": config.seed, **as_json(comparison)}
        path.write_text(json.dumps(results, indent=1))
    with replacing(folder / "convergence.png") as path:
        comparison_figure(comparison).savefig(path, format="png", dpi=130)
    print(f"Wrote {folder / 'results.json'}\nWrote {folder / 'convergence.png'}")


def _warn_of_seen_rows(source: str, notes: dict[str, Any], data: DictConfig) -> None:
    trained_on = notes.get("config", {}).get("data", {}).get("path")
    if trained_on and data.get("path") and data.get("first_rows") is not None:
        print(
            f"Note: {source} was trained on {trained_on}, so data.first_rows may pick rows that it "
            "has seen. data.first_rows=null tests on the last rows, which training leaves out.",
            file=sys.stderr,
        )
