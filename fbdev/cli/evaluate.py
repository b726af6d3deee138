"""`fbdev evaluate`: prints the table, and writes it, the figures and the results as files."""

import logging
import sys
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, ListConfig

from fbdev.cli.hydra_app import launch
from fbdev.cli.runs import expanded, seed_groups, with_run_settings
from fbdev.errors import InputError


def main(arguments: list[str]) -> int:
    try:
        arguments = with_run_settings(arguments)
    except InputError as error:
        print(f"fbdev evaluate: {error}", file=sys.stderr)
        return 2
    return launch("evaluate", evaluate, arguments)


def evaluate(config: DictConfig, folder: Path) -> None:
    # Imported here, so that --help and a misspelt override answer at once.
    from fbdev.checkpoint import load, read_notes
    from fbdev.cli.config import build, build_model, plain_values, prepare
    from fbdev.evaluation import Trial, as_text, compare, write_report
    from fbdev.evaluation.paper import PaperTable, missing_networks
    from fbdev.solver import Solver

    logging.getLogger("fontTools").setLevel(logging.WARNING)  # It logs each glyph of a PDF.
    if (report := config.get("report", "baselines")) not in ("baselines", "paper"):
        raise InputError(f"report must be baselines or paper, not {report!r}.")
    family = prepare(config)
    trial, plain = build(config, "evaluation", Trial), build(config, "plain", Solver)
    named = config.checkpoint if isinstance(config.checkpoint, ListConfig) else [config.checkpoint]
    if not named or None in named:
        raise InputError("Name what to evaluate: checkpoint=RUN_FOLDER, a file or a shipped name.")
    networks, own_model = {}, not config.model._target_.startswith("fbdev.")
    for source in expanded([str(name) for name in named]):
        networks[source] = load(source, build_model(config, family) if own_model else None)
        _warn_of_seen_rows(source, read_notes(source), config.data)
    if report == "paper":
        networks |= {name: load(name) for name in missing_networks(networks)}

    seeds = seed_groups(list(networks))
    comparison = compare(networks, family, plain, trial, config.seed, seeds=seeds)
    data = config.data.get("path") or "generated"
    print(f"Data: {data}. Family: {type(family).__name__}.")
    written = []
    if report == "paper":
        table = PaperTable.of(comparison, networks, family)
        written = table.write(folder)
        print(f"\n{table.as_text()}\nThe paper's figure: {folder / 'paper-figure.png'}\n")
        print("Below, each network is beside its plain scheme and beside tuned baselines.")
    print(f"{as_text(comparison)}\n")
    notes = {"data": plain_values(config.data), "seed": config.seed}
    for path in written + write_report(comparison, folder, notes):
        print(f"Wrote {path}")


def _warn_of_seen_rows(source: str, notes: dict[str, Any], data: DictConfig) -> None:
    trained_on = notes.get("config", {}).get("data", {}).get("path")
    if trained_on and data.get("path") and data.get("first_rows") is not None:
        print(
            f"Note: {source} was trained on {trained_on}, so data.first_rows may pick rows that it "
            "has seen. data.first_rows=null tests on the last rows, which training leaves out.",
            file=sys.stderr,
        )
