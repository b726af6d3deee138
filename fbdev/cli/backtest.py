"""`fbdev backtest`: how the settings would have done, beside equal weights and a benchmark."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from fbdev.cli import display
from fbdev.cli.destinations import PICTURES, TABLES, check_outputs, is_json
from fbdev.cli.inputs import Inputs, choose_solver, read_inputs
from fbdev.cli.mandate import with_mandate
from fbdev.cli.settings import describe_settings
from fbdev.portfolio.backtest import Backtest, backtest
from fbdev.portfolio.desk.text import labelled
from fbdev.portfolio.files import write_table, write_text
from fbdev.support.doubts import warn

DEFAULT_PLOT = Path("outputs/backtest.png")


def run(flags: Namespace) -> int:
    flags = with_mandate(flags)
    flags.every, flags.risk_free = flags.every or 1, flags.risk_free or 0.0
    check_outputs(flags, output=TABLES, weights=TABLES, plot=PICTURES)
    with display.relaying_warnings() as warnings:
        return _run(flags, warnings)


def _run(flags: Namespace, warnings: list[str]) -> int:
    inputs = read_inputs(flags)
    if abs(rate := flags.risk_free) >= 0.5:
        warn([f"--risk-free {rate:g} is {100 * rate:,g}% a year. For {rate:g}%, add the % sign."])
    settings = _settings(flags, inputs)
    if not flags.json:
        print(labelled(settings), end="\n\n", flush=True)

    result = backtest(
        inputs.history,
        inputs.strategy,
        choose_solver(flags),
        holdings=inputs.start.weights,
        start=flags.start,
        every=flags.every,
        risk_free=flags.risk_free,
        progress=partial(tqdm, desc="Rebalancing", unit=" rows", leave=False, disable=None),
    )
    as_json = display.as_json(result.summary() | {"warnings": warnings, "settings": settings})
    if flags.output and is_json(flags.output):
        write_text(as_json, flags.output)
    elif flags.output:
        write_table(result.daily, flags.output)
    if flags.weights:
        write_table(result.weights.rename_axis("date"), flags.weights)
    print(as_json if flags.json else result.report() + "\n", end="", flush=True)
    for message in result.notes:
        display.note(message)
    if not flags.no_plot:
        _plot(result, flags)
    return 0 if result.failures.empty else 1


def _settings(flags: Namespace, inputs: Inputs) -> dict[str, str]:
    pace = "every row" if flags.every == 1 else f"every {flags.every} rows"
    if isinstance(flags.every, str):
        pace = f"each date of the calendar {flags.every}"
    trading = f"at the close of {pace}; the Sharpe ratio is over a rate of {flags.risk_free:.2%}"
    return describe_settings(flags, inputs) | {"Trading": trading}


def _plot(result: Backtest, flags: Namespace) -> None:
    path = flags.plot or DEFAULT_PLOT
    try:
        path.parent.mkdir(exist_ok=True)
        result.plot(path, f"Backtest of {flags.file.name}")
    except OSError as error:
        if flags.plot:
            raise
        # Nobody asked for this file, so a read-only folder is no reason to fail.
        display.note(f"No plot was saved ({error}); --plot chooses another place.")
    else:
        display.note(f"The plot is in {path}.")
