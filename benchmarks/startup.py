"""Whole processes, with a warm cache: `fbdev solve` beside a CVXPY script."""

import compileall
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import fbdev
from benchmarks import workloads
from benchmarks.timing import header, median_seconds, row


def main() -> None:
    compileall.compile_dir(Path(fbdev.__file__).parent, quiet=1)  # as pip does for the others
    with TemporaryDirectory() as folder:
        if (path := workloads.path_of("etf53")) is None:
            workloads.history("etf53").to_csv(path := f"{folder}/returns.csv")
        commands = {
            "CVXPY script": [str(Path(__file__).with_name("cvxpy_script.py")), path],
            "fbdev solve": ["-m", "fbdev", "solve", path, "--json"],
            "fbdev --help": ["-m", "fbdev", "--help"],
        }
        run = partial(subprocess.run, check=True, capture_output=True)
        seconds = [median_seconds(partial(run, [sys.executable, *c]), 8) for c in commands.values()]
    header("Seconds for a whole process on etf53", *commands, "Script over fbdev")
    row([*(f"{each:.2f}" for each in seconds), f"**{seconds[0] / seconds[1]:.2f}×**"])
