"""The benchmarks of `fbdev.Program`. Each runs with one thread for linear algebra."""

import argparse
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from fbdev.families.programs.kinds import KINDS

NAMES = ("families", "passes", "files", "large", "control", "learning", "layers", "tuning")
FLAGS = ("kinds", "count", "output", "steps", "only")


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("flags of the programs' benchmarks")
    flags.add_argument("--kinds", nargs="+", choices=KINDS, metavar="KIND", help=", ".join(KINDS))
    flags.add_argument("--count", type=int, help="how many instances of each")
    flags.add_argument(
        "--output", type=Path, default="outputs/programs", help="a folder for what they write"
    )
    flags.add_argument("--steps", type=int, help="of each fine-tuning, in place of the recipe's")
    flags.add_argument("--only", choices=("train", "time"), help="one half of the tuning benchmark")


def run(name: str, flags: dict[str, Any]) -> None:
    """A benchmark gets those of the given flags that its `main` names."""
    main = import_module(f"benchmarks.programs.{name}").main
    named = signature(main).parameters
    with threadpool_limits(1):
        main(**{flag: v for flag, v in flags.items() if flag in named and v is not None})
