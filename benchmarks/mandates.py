"""fbdev on every mandate: its passes, and its time beside Clarabel, SCS, DAQP and PIQP."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import fbdev
from benchmarks import daily
from benchmarks import mandate_report as report
from benchmarks.field import Field, exact_weights
from benchmarks.mandate_report import ANDERSON, DEFAULT, NEWTON, Measurement
from benchmarks.timing import interleaved
from benchmarks.windows import SIZES, factor_desk, reference_file, windows
from fbdev.portfolio.generated.mandates import MANDATES, Terms

Solve = Callable[[fbdev.Portfolio], fbdev.Solution]
FACTOR_ASSETS = 5000


def main(
    mandates: Sequence[str] = MANDATES,
    sizes: Sequence[int] = (*SIZES, FACTOR_ASSETS),
    peers: bool = True,
    figure: Path | None = None,
) -> None:
    lifted = partial(fbdev.Solver, "douglas-rachford", splitting="lifted")
    solvers: dict[str, Solve] = {
        DEFAULT: fbdev.solve,
        NEWTON: lifted(policy=fbdev.Newton()).solve,
        ANDERSON: lifted(policy=fbdev.Anderson()).solve,
    }
    markets = {size: windows(size) for size in sizes if size in SIZES}
    panels = {}
    for size, market in markets.items():
        title = f"{size} assets, {SIZES[size][0] if reference_file() else 'generated'}"
        panels[title] = results = {}
        for name in mandates:
            field = Field() if peers else None
            results[name] = [
                _measure(w.terms(name), solvers, field, w.optimal_values.get(name)) for w in market
            ]
        report.print_tables(title, results)
    if figure and panels:
        figure.parent.mkdir(parents=True, exist_ok=True)
        report.time_figure(panels).savefig(figure, dpi=130)
    if "desk" in mandates and FACTOR_ASSETS in sizes:
        desk = _measure(factor_desk(FACTOR_ASSETS), solvers, Field() if peers else None, None)
        report.print_tables(f"{FACTOR_ASSETS:,} assets, 50 factors, generated", {"desk": [desk]})
    if "desk" in mandates and markets:
        daily.print_table(markets)


def add_flags(parser: argparse.ArgumentParser) -> None:
    """The arguments of `main`, as flags."""
    sizes = (*SIZES, FACTOR_ASSETS)
    flags = parser.add_argument_group("flags of the mandates benchmark")
    flags.add_argument(
        "--mandates",
        nargs="+",
        choices=MANDATES,
        default=MANDATES,
        metavar="NAME",
        help=", ".join(MANDATES),
    )
    flags.add_argument(
        "--sizes",
        nargs="+",
        type=int,
        choices=sizes,
        default=sizes,
        help=f"numbers of assets; {FACTOR_ASSETS} is a factor model, for desk only",
    )
    flags.add_argument("--no-peers", dest="peers", action="store_false", help="time only fbdev")
    flags.add_argument("--figure", type=Path, metavar="PATH", help="save a figure of the times")


def _measure(
    terms: Terms, solvers: dict[str, Solve], field: Field | None, optimum: float | None
) -> Measurement:
    """Without a reference value, the error is against Clarabel's weights, if the peers run."""
    problem = fbdev.Portfolio(**terms)
    solutions = {name: solve(problem) for name, solve in solvers.items()}
    entries = {}
    if field:
        exact = exact_weights(terms)
        optimum = problem.objective(exact) if optimum is None else optimum
        entries = field.entries(terms, exact)
    counted = {peer: entry for peer, entry in entries.items() if entry}
    seconds = interleaved(
        {name: partial(_from_arrays, solvers[name], terms) for name in (DEFAULT, NEWTON)}
        | {peer: entry.call for peer, entry in counted.items()},
        earlier={peer: entry.seconds for peer, entry in counted.items()},
    )
    return Measurement(
        passes={name: solution.iterations for name, solution in solutions.items()},
        converged={name: solution.converged for name, solution in solutions.items()},
        seconds=dict.fromkeys(entries, np.inf) | seconds,
        error=None if optimum is None else abs(problem.objective(solutions[DEFAULT].x) - optimum),
    )


def _from_arrays(solve: Solve, terms: Terms) -> fbdev.Solution:
    return solve(fbdev.Portfolio(**terms))
