"""`python -m benchmarks [NAME…]` prints the tables of docs/benchmarks*.md."""

import argparse
import os
import platform
import warnings
from importlib import import_module
from pathlib import Path

from benchmarks import mandates, programs
from benchmarks.workloads import path_of
from fbdev.support.doubts import InputWarning

NAMES = (
    "mandates",
    "solvers",
    "networks",
    "policies",
    "scaling",
    "backtest",
    "extras",
    "startup",
    "operators",
    "deblurring",
    "cvxpy_models",
    "research",
    "agreement",
    *programs.NAMES,
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--runs",
        type=Path,
        default="outputs/research",
        help="the research benchmark's trained runs. It trains those that are missing",
    )
    mandates.add_flags(parser)
    programs.add_flags(parser)
    flags = vars(parser.parse_args())
    names = flags.pop("names") or NAMES
    program_flags = {name: flags.pop(name) for name in programs.FLAGS}
    arguments = {"research": {"runs": flags.pop("runs")}, "mandates": flags}
    if unknown := set(names) - set(NAMES):
        parser.error(f"Unknown benchmarks {sorted(unknown)}. Choose from: {', '.join(NAMES)}.")
    warnings.simplefilter("ignore", InputWarning)  # The real files have a few dirty prices.
    data = "real data" if path_of("etf53") else "generated data, as FBDEV_SHARED is not set"
    print(
        f"{platform.machine()}, {os.cpu_count()} CPUs, Python {platform.python_version()}, {data}."
    )
    for name in names:
        if name in programs.NAMES:
            programs.run(name, program_flags)
        else:
            import_module(f"benchmarks.{name}").main(**arguments.get(name, {}))
