"""What training the shipped network further gains, on each kind that it has never seen."""

import json
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import fbdev
from benchmarks.mandate_report import ratio
from benchmarks.programs.instances import CLOCK, instances
from benchmarks.programs.passes import scores
from benchmarks.timing import header, row, timed
from fbdev.families.programs.kinds import HELD_OUT, generate


def main(
    output: Path,
    kinds: Sequence[str] = tuple(HELD_OUT),
    count: int = 40,
    steps: int | None = None,
    only: str | None = None,
) -> None:
    """`only` is "train" or "time". The trained networks pass from one to the other in `output`."""
    if only != "time":
        for kind in kinds:
            train(kind, steps, output)
    if only != "train":
        compare(kinds, count, output)


def train(kind: str, steps: int | None, output: Path) -> None:
    from fbdev.training import FINE_TUNING, fit

    def draw(rng: np.random.Generator) -> fbdev.Program:
        return generate(kind, 1, rng)[0]

    recipe = FINE_TUNING
    if steps:
        recipe = replace(recipe, steps=steps, validate_every=min(recipe.validate_every, steps))
    with redirect_stdout(sys.stderr):
        run = partial(fit, fbdev.load("program"), draw, recipe, enable_progress_bar=False)
        solver, seconds = timed(run, CLOCK)
    output.mkdir(parents=True, exist_ok=True)
    fbdev.save(solver, output / f"{kind}.safetensors")
    (output / f"{kind}.json").write_text(json.dumps({"steps": recipe.steps, "seconds": seconds}))


def compare(kinds: Sequence[str], count: int, output: Path) -> None:
    header(
        "Fine-tuning on a held-out kind, small: milliseconds (mean passes)",
        *("Family", "Steps", "Minutes of training", "Before", "After", "Before / after"),
    )
    gains = []
    for kind in kinds:
        if not (record := output / f"{kind}.json").exists():
            row([kind, "not trained"])
            continue
        run, tuned = json.loads(record.read_text()), fbdev.load(output / f"{kind}.safetensors")
        solvers = {"before": fbdev.load("program").solve, "after": tuned.solve}
        before, after = scores(solvers, instances(kind, "small", count))
        gains.append(before.seconds / after.seconds)
        row([kind, run["steps"], f"{run['seconds'] / 60:.1f}", before, after, ratio(gains[-1:])])
    row(["Geometric mean", *[""] * 4, ratio(gains)])
