"""`fbdev backtest`: how the settings would have done, beside equal weights and a benchmark."""

import math
from argparse import Namespace
from collections import Counter
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from fbdev.cli import display
from fbdev.cli.destinations import PICTURES, TABLES, check_outputs, is_json
from fbdev.cli.inputs import Inputs, choose_solver, read_inputs, rows_before
from fbdev.cli.mandate import with_mandate
from fbdev.cli.outcome import describe_sums
from fbdev.cli.settings import describe_settings
from fbdev.portfolio.backtest import Backtest, backtest
from fbdev.portfolio.files import write_table, write_text
from fbdev.support.doubts import warn

DEFAULT_PLOT = Path("outputs/backtest.png")
TRACKS = {"strategy": "Strategy", "equal_weights": "Equal weights", "benchmark": "Benchmark"}
FIGURES = (
    ("Return a year", "annual_return", ".2%"),
    ("Volatility", "volatility", ".2%"),
    ("Sharpe ratio", "sharpe_ratio", ".2f"),
    ("Worst drawdown", "max_drawdown", ".2%"),
    ("Turnover a year", "turnover", ".1%"),
    ("Costs a year", "cost", ".3%"),
)


def run(flags: Namespace) -> int:
    flags = with_mandate(flags)
    flags.every, flags.risk_free = flags.every or 1, flags.risk_free or 0.0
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
    _save(result, inputs, summary, flags)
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
    weights, exposure = result.strategy.weights, _exposure(result, inputs)

    def by_date(messages: pd.Series) -> dict[str, str]:
        rows = history.dates.get_indexer(messages.index)
        return dict(zip(map(history.date, rows), messages, strict=True))

    relative = {}
    if result.benchmark is not None:
        error, ratio = result.strategy.against(result.benchmark)
        performance = asdict(result.benchmark.performance(risk_free))
        relative = {"benchmark": performance, "tracking_error": error, "information_ratio": ratio}
    held = inputs.planner.equal_weights(first) if inputs.holdings is None else inputs.holdings
    binding = Counter(name for names in result.solves["binding"] for name in names)
    return {
        "start": history.date(first),
        "end": history.date(last),
        "converged": result.failures.empty,
        "rebalancings": len(result.solves),
        "iterations": int(result.solves["iterations"].sum()),
        "solver_seconds": float(result.solves["seconds"].sum()),
        "failures": by_date(result.failures),
        "out_of_reach": by_date(result.out_of_reach),
        "strategy": asdict(result.strategy.performance(risk_free)),
        "equal_weights": asdict(result.equal_weights.performance(risk_free)),
        **relative,
        "mean_cash": float(exposure["cash"].mean()),
        "mean_gross_exposure": float(exposure["gross_exposure"].mean()),
        "weights": weights.iloc[-1].to_dict(),
        **describe_sums(inputs, last - 1, held, weights.iloc[-1].to_numpy()),
        "binding": dict(binding.most_common()),
    }


def _exposure(result: Backtest, inputs: Inputs) -> pd.DataFrame:
    invested = result.strategy.weights.loc[:, ~inputs.planner.cash]
    cash = (1 - invested.sum(axis=1)).round(12) + 0.0
    return pd.DataFrame({"cash": cash, "gross_exposure": invested.abs().sum(axis=1)})


def _figure(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "n/a"


def _report(summary: dict[str, Any]) -> str:
    tracks = [key for key in TRACKS if key in summary]
    rows = [(f"{summary['start']} to {summary['end']}", *(TRACKS[key] for key in tracks))]
    for label, key, style in FIGURES:
        rows.append((label, *(_figure(summary[track][key], style) for track in tracks)))
    lines = {
        "Cash": f"{summary['mean_cash']:z.2%} on average",
        "Gross": f"{summary['mean_gross_exposure']:.2%} exposure on average, longs plus shorts",
    }
    if "benchmark" in summary:
        lines["Active"] = (
            f"tracking error {_figure(summary['tracking_error'], '.2%')} a year, "
            f"information ratio {_figure(summary['information_ratio'], '.2f')}"
        )
    binding = [f"{name} ({times})" for name, times in summary["binding"].items()]
    lines["Binding"] = (
        f"{display.some(binding)}, counted in rebalancings" if binding else "no limit"
    )
    if dates := summary["out_of_reach"]:
        lines["Limits"] = f"out of reach on {display.some(dates)}; traded towards them"
    count, failed = summary["rebalancings"], len(summary["failures"])
    lines["Solver"] = (
        f"{count} rebalancings, {f'{failed} FAILED' if failed else 'all converged'}; "
        f"{summary['iterations'] / count:.1f} iterations each, "
        f"{summary['solver_seconds']:.2f} s in all"
    )
    parts = display.columns(rows), display.sums_table(summary, ("Start", "End"))
    return "\n\n".join([*filter(None, parts), display.labelled(lines)]) + "\n"


def _save(result: Backtest, inputs: Inputs, summary: dict[str, Any], flags: Namespace) -> None:
    if flags.output and is_json(flags.output):
        write_text(display.as_json(summary), flags.output)
    elif flags.output:
        write_table(_daily_record(result, inputs).rename_axis("date"), flags.output)
    if flags.weights:
        write_table(result.strategy.weights.rename_axis("date"), flags.weights)


def _daily_record(result: Backtest, inputs: Inputs) -> pd.DataFrame:
    benchmark = {} if result.benchmark is None else {"benchmark_wealth": result.benchmark.wealth}
    return pd.DataFrame(
        {
            "wealth": result.strategy.wealth,
            "equal_weights_wealth": result.equal_weights.wealth,
            "turnover": result.strategy.turnover,
            "cost": result.strategy.cost,
            "iterations": result.solves["iterations"].astype("Int64"),
            "failure": result.solves["failure"],
            "out_of_reach": result.solves["out_of_reach"],
            **_exposure(result, inputs),
            **benchmark,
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
