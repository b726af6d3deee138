"""The flags. One that is left out stays None, so that its default lives where it is used."""

import re
from argparse import ArgumentParser
from functools import partial
from pathlib import Path

from fbdev.cli.values import (
    ESTIMATES,
    StoreFiles,
    at_least,
    band,
    bound,
    day,
    exposure_band,
    exposure_limit,
    finite,
    group_cap,
    group_limit,
    name_or_file,
    non_negative,
    positive,
    price_scale,
    rows_or_calendar,
    span,
)

HYDRA_COMMANDS = {
    "train": "train a network to accelerate the solver (takes Hydra overrides)",
    "evaluate": "compare networks with plain schemes (takes Hydra overrides)",
}
EPILOG = (
    "A number may end in % or bp. "
    "Exit status: 0 solved, 1 not converged, 2 bad input. The manual is docs/commands.md."
)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="fbdev",
        description="Learned, safeguarded splitting methods, and portfolios solved with them.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_own_flags in (
        ("solve", "find the trades to make now", _add_solve),
        ("backtest", "rebalance through time, beside equal weights", _add_backtest),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            usage="%(prog)s FILE [FILE ...] [options]",
            description=f"{summary.capitalize()}.",
            epilog=EPILOG,
            allow_abbrev=False,
        )
        for add in (_add_files, _add_data, add_own_flags, *_SHARED):
            add(command)
    _add_compile(commands.add_parser("compile", help="build the kernels now, once for all runs"))
    for name, summary in HYDRA_COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _add_compile(command: ArgumentParser) -> None:
    command.description = "Compile the kernels into NUMBA_CACHE_DIR, or into your own cache."
    command.add_argument("parts", nargs="*", metavar="PART", help="such as portfolio; default: all")
    command.add_argument(
        "--portable", action="store_true", help="for any recent processor, not for this one alone"
    )


def with_negative_values(args: list[str]) -> list[str]:
    """`--lower -5%` as `--lower=-5%`, since argparse would take the value for a flag."""
    joined: list[str] = []
    for arg in args:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(\.?\d|inf$)", arg):
            joined[-1] += f"={arg}"
        else:
            joined.append(arg)
    return joined


def mandate_parser() -> ArgumentParser:
    """The flags that a mandate may set: those of both commands, but for FILE and the outputs."""
    parser = ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    for add in (_add_data, _add_approach, _add_schedule, *_SHARED):
        add(parser)
    return parser


def _add_files(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="+",
        action=StoreFiles,
        metavar="FILE",
        help="prices or returns: CSV, TSV, gzip, xlsx, Parquet; several are joined by date",
    )
    add("--mandate", type=Path, metavar="FILE", help="settings named like the flags; flags win")
    add("--json", action="store_true", help="print one JSON object instead of the report")


def _add_data(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--kind", choices=("prices", "returns"), help="what FILE holds (default: detected)")
    add("--end", type=day, metavar="DATE", help="ignore the rows after this date")
    start = parser.add_mutually_exclusive_group().add_argument
    start("--holdings", type=Path, metavar="FILE", help="what you hold (default: equal weights)")
    start("--from-cash", action="store_true", help="start with nothing invested")
    add("--assets", type=Path, metavar="FILE", help="costs, limits, groups and exposures by asset")
    add("--cash", metavar="NAME", help="the column or holding that is cash (default: detected)")
    add("--no-cash", action="store_true", help="treat a cash column like any asset")
    add(
        "--benchmark",
        type=name_or_file("equal"),
        metavar="FILE",
        help="its weights, or 'equal'; risk is then tracking error",
    )


def _add_approach(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--approach", action="store_true", help="trade towards limits that are out of reach")


def _add_solve(parser: ArgumentParser) -> None:
    _add_approach(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="save the trade list, as a table or JSON")
    add("--all", action="store_true", help="print every asset, not just the largest trades")
    add("--frontier", action="store_true", help="add the efficient frontier to the report")
    add("--points", type=at_least(2), metavar="N", help="on the frontier (default: 20)")
    add("--plot", type=Path, metavar="FILE", help="draw the frontier, or else the trades")


def _add_schedule(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the backtest").add_argument
    add("--start", type=day, metavar="DATE", help="first trade (default: after the first window)")
    add("--every", type=rows_or_calendar, metavar="N|CALENDAR", help="rows, or ME for month ends")


def _add_backtest(parser: ArgumentParser) -> None:
    _add_schedule(parser)
    add = parser.add_argument_group("its results").add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="save each date's results, or the JSON")
    add("--weights", type=Path, metavar="FILE", help="save each date's weights")
    add("--plot", type=Path, metavar="FILE", help="PNG, SVG or PDF (default: outputs/backtest.png)")
    add("--no-plot", action="store_true", help="draw nothing")


def _add_model(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("risk and return").add_argument
    add("--window", type=at_least(1), metavar="N", help="rows per estimate (default: 500 if daily)")
    add("--horizon", type=positive, metavar="N", help="rows to look ahead (default: one month)")
    add("--risk-aversion", type=non_negative, metavar="X", help="weight of risk (default: 5)")
    add("--max-sharpe", action="store_true", help="maximise the Sharpe ratio after costs instead")
    add("--risk-free", type=finite, metavar="X", help="yearly, for the Sharpe ratio")
    add("--cvar-aversion", type=non_negative, metavar="X", help="weight of the window's CVaR")
    add("--cvar-level", type=non_negative, metavar="X", help="(default: 95%%, for the worst 5%%)")
    add(
        "--covariance",
        type=name_or_file(*ESTIMATES),
        metavar="NAME|FILE",
        help=f"{', '.join(ESTIMATES)}, or your own matrix (default: sample)",
    )
    add("--factor-model", type=Path, metavar="FILE", help="your own loadings, a row for each asset")
    add("--factor-covariance", type=Path, metavar="FILE", help="of its factors (default: identity)")
    add("--specific-risk", type=Path, metavar="FILE", help="if it is not among the loadings")
    add(
        "--risk-period",
        choices=("row", "week", "month", "year", "horizon"),
        help="the time that your own risk model covers (default: detected)",
    )
    add("--half-life", type=positive, metavar="N", help="for exponential (default: window / 4)")
    add("--factors", type=at_least(1), metavar="N", help="for factor (default: 10)")
    add("--mean-weight", type=finite, metavar="X", help="trust in past means (default: 0.1)")
    add("--expected-returns", type=Path, metavar="FILE", help="your own, yearly, one per asset")
    add("--forecasts", type=Path, metavar="FILE", help="the same by date, each row as known then")
    add("--ridge", type=non_negative, metavar="X", help="penalty on concentration (default: 0)")
    add("--min-history", type=at_least(2), metavar="N", help="to be traded (default: window / 2)")
    add("--periods-per-year", type=positive, metavar="N", help="(default: from the dates)")


def _add_trading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("costs").add_argument
    add("--linear-cost", type=non_negative, metavar="X", help="times |trade| (default: 0.0005)")
    add("--sell-cost", type=non_negative, metavar="X", help="for sales (default: the linear cost)")
    add("--borrow-cost", type=non_negative, metavar="X", help="times each short, for one horizon")
    add("--impact-cost", type=non_negative, metavar="X", help="times |trade|^1.5 (default: 0.005)")
    add("--value", type=positive, metavar="MONEY", help="the portfolio's worth, such as 1e8")
    add("--volumes", type=Path, metavar="FILE", help="for impact = volatility*sqrt(value/volume)")
    add("--volatilities", type=Path, metavar="FILE", help="for impact (default: from the window)")


def _add_limits(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("limits").add_argument
    add(
        "--budget",
        type=span,
        metavar="X|LOW:HIGH",
        help="the sum invested; the rest is cash (default: 1, or 0:1 with a cash column)",
    )
    add("--lower", type=bound, metavar="X", help="least weight (default: 0); shorts: --lower -5%%")
    add("--upper", type=bound, metavar="X", help="greatest weight (default: none)")
    add("--max-turnover", type=non_negative, metavar="X", help="cap on purchases plus sales")
    add("--max-trade", type=non_negative, metavar="X", help="cap on each purchase or sale")
    add("--max-leverage", type=non_negative, metavar="X", help="cap on longs plus shorts")
    add("--max-risk", type=non_negative, metavar="X", help="on yearly volatility or tracking error")
    add("--max-cvar", type=finite, metavar="X", help="on the mean loss in the window's worst rows")


def _add_sums(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("limits on the columns of --assets, each repeatable")
    add = partial(group.add_argument, action="append", default=[])
    add("--max-group", type=group_cap, metavar="[COLUMN=]X", help="greatest weight of each group")
    add("--group-limit", type=group_limit, metavar="NAME=LOW:HIGH", help="limits on one group")
    add(
        "--group-band", type=band, metavar="[COLUMN=]X", help="each group within X of the benchmark"
    )
    add("--exposure", type=exposure_limit, metavar="COLUMN=LOW:HIGH", help="such as beta=0.9:1.1")
    add("--exposure-band", type=exposure_band, metavar="COLUMN=X", help="within X of the benchmark")
    add("--penalty", type=band, metavar="[NAME=]X", help="allow a breach, at X for each unit")


def _add_solver(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the solver").add_argument
    add("--checkpoint", metavar="NAME", help="a shipped network's name, or a path to your own")
    add("--tol", type=positive, metavar="X", help="accuracy (default: 1e-8)")
    add("--max-iterations", type=at_least(1), metavar="N", help="when to give up")


def _add_format(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("settling an ambiguous file").add_argument
    add("--units", choices=("fraction", "percent"), help="of the returns in FILE")
    add(
        "--holdings-units",
        choices=("fraction", "percent", "money", "shares"),
        help="of the holdings",
    )
    add(
        "--price-scale",
        type=price_scale,
        action="append",
        default=[],
        metavar="[NAME=]X",
        help="the money in one unit of FILE's prices: 0.01 for pence, or .L=0.01 for some",
    )
    add("--decimal", metavar="MARK", help="point or comma")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/03")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    add("--separator", metavar="MARK", help="one character, tab or space")
    add("--table", metavar="NAME", help="which sheet or stacked table, by title or number")
    add(
        "--field", metavar="NAME", help="which quantity, such as Close, if FILE has several; or all"
    )


_SHARED = _add_model, _add_trading, _add_limits, _add_sums, _add_solver, _add_format
