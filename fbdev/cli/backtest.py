"""`fbdev backtest`: how the settings would have done, beside equal weights."""

import math
from argparse import Namespace
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from fbdev.cli import display
from fbdev.cli.destinations import PICTURES, TABLES, check_outputs, is_json
from fbdev.cli.inputs import Inputs, choose_solver, read_inputs, rows_before
from fbdev.cli.settings import describe_settings
from fbdev.portfolio.backtest import Backtest, backtest
from fbdev.portfolio.doubts import warn
from fbdev.portfolio.files import write_table, write_text

DEFAULT_PLOT = Path("outputs/backtest.png")
FIGURES = (
    ("Return a year", "annual_return", ".2%"),
    ("Volatility", "volatility", ".2%"),
    ("Sharpe ratio", "sharpe_ratio", ".2f"),
    ("Worst drawdown", "max_drawdown", ".2%"),
    ("Turnover a year", "turnover", ".1%"),
    ("Costs a year", "cost", ".3%"),
)


def run(flags: Namespace) -> int:
    check_outputs(flags, output=TABLES, weights=TABLES, plot=PICTURES)
    with display.relaying_warnings() as warnings:
        return _run(flags, warnings)


def _run(flags: Namespace, warnings: list[str]) -> int:
    # Half the file at most, so that a short one leaves something to test on.
    inputs = read_inputs(flags, window_share=0.5)
    if abs(rate := flags.risk_free) >= 0.5:
        warn([f"--risk-free {rate:g} is {100 * rate:,g}% a year. For {rate:g}%, add the % sign."])
    start = rows_before(inputs.history.dates, flags.start, "--start") if flags.start else None
    settings = _settings(flags, inputs)
    if not flags.json:
        print(display.labelled(settings), end="\n\n", flush=True)

    result = backtest(
        inputs.history,
        inputs.strategy,
        choose_solver(flags),
        holdings=inputs.holdings,
        start=start,
        every=flags.every,
        progress=partial(tqdm, desc="Rebalancing", unit=" rows", leave=False, disable=None),
    )
    summary = _summary(result, inputs, flags.risk_free) | {
        "warnings": warnings,
        "settings": settings,
    }
    _save(result, summary, flags)
    print(display.as_json(summary) if flags.json else _report(summary), end="", flush=True)
    for message in result.notes:
        display.note(message)
    if not flags.no_plot:
        _plot(result, flags)
    return 0 if summary["converged"] else 1


def _settings(flags: Namespace, inputs: Inputs) -> dict[str, str]:
    pace = "every row" if flags.every == 1 else f"every {flags.every} rows"
    trading = f"at the close of {pace}; the Sharpe ratio is over a rate of {flags.risk_free:.2%}"
    return describe_settings(flags, inputs, len(inputs.history) - 1) | {"Trading": trading}


def _summary(result: Backtest, inputs: Inputs, risk_free: float) -> dict[str, Any]:
    history, dates = inputs.history, result.strategy.wealth.index
    first, last = history.dates.get_indexer(dates[[0, -1]])
    failed = history.dates.get_indexer(result.failures.index)
    return {
        "start": history.date(first),
        "end": history.date(last),
        "converged": result.failures.empty,
        "rebalancings": len(result.solves),
        "iterations": int(result.solves["iterations"].sum()),
        "solver_seconds": float(result.solves["seconds"].sum()),
        "failures": dict(zip(map(history.date, failed), result.failures, strict=True)),
        "strategy": asdict(result.strategy.performance(risk_free)),
        "equal_weights": asdict(result.equal_weights.performance(risk_free)),
        "weights": result.strategy.weights.iloc[-1].to_dict(),
    }


def _report(summary: dict[str, Any]) -> str:
    rows = [(f"{summary['start']} to {summary['end']}", "Strategy", "Equal weights")]
    for label, key, style in FIGURES:
        ours, equal = (
            format(value, style) if math.isfinite(value) else "n/a"
            for value in (summary["strategy"][key], summary["equal_weights"][key])
        )
        rows.append((label, ours, equal))
    count, failed = summary["rebalancings"], len(summary["failures"])
    solver = (
        f"{count} rebalancings, {f'{failed} FAILED' if failed else 'all converged'}; "
        f"{summary['iterations'] / count:.1f} iterations each, "
        f"{summary['solver_seconds']:.2f} s in all"
    )
    return f"{display.columns(rows)}\n\n{display.labelled({'Solver': solver})}\n"


def _save(result: Backtest, summary: dict[str, Any], flags: Namespace) -> None:
    if flags.output and is_json(flags.output):
        write_text(display.as_json(summary), flags.output)
    elif flags.output:
        write_table(_daily_record(result).rename_axis("date"), flags.output)
    if flags.weights:
        write_table(result.strategy.weights.rename_axis("date"), flags.weights)


def _daily_record(result: Backtest) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "wealth": result.strategy.wealth,
            "equal_weights_wealth": result.equal_weights.wealth,
            "turnover": result.strategy.turnover,
            "cost": result.strategy.cost,
            "iterations": result.solves["iterations"].astype("Int64"),
            "failure": result.solves["failure"],
        }
    )


def _plot(result: Backtest, flags: Namespace) -> None:
    from fbdev.cli.plot import save_plot  # Matplotlib takes half a second to import.

    path = flags.plot or DEFAULT_PLOT
    try:
        path.parent.mkdir(exist_ok=True)
        save_plot(result, flags.file.name, path)
    except OSError as error:
        if flags.plot:
            raise
        # Nobody asked for this file, so a read-only folder is no reason to fail.
        display.note(f"No plot was saved ({error}); --plot chooses another place.")
    else:
        display.note(f"The plot is in {path}.")
