"""`fbdev solve`: the trades to make at the file's last date."""

import math
from argparse import Namespace

from fbdev.cli import display
from fbdev.cli.destinations import PICTURES, TABLES, check_outputs, is_json
from fbdev.cli.inputs import Inputs, choose_solver, read_inputs
from fbdev.cli.mandate import with_mandate
from fbdev.cli.settings import describe_settings
from fbdev.errors import InputError
from fbdev.portfolio.desk.outcome import Rebalance
from fbdev.portfolio.desk.rebalance import rebalance
from fbdev.portfolio.desk.text import labelled
from fbdev.portfolio.files import write_table, write_text
from fbdev.portfolio.model.feasibility import OutOfReachError

POINTS = 20  # of a frontier, so that its table fits a screen


def run(flags: Namespace) -> int:
    flags = with_mandate(flags)
    check_outputs(flags, output=TABLES, plot=PICTURES)
    if flags.points and not flags.frontier:
        raise InputError("--points needs --frontier.")
    with display.relaying_warnings() as warnings:
        inputs = read_inputs(flags)
        result = _rebalance(inputs, flags)
        frontier = result.frontier(flags.points or POINTS) if flags.frontier else None
        settings = describe_settings(flags, inputs)
    for message in result.notes:
        display.note(message)
    summary = result.summary() | ({"frontier": frontier.summary()} if frontier else {})
    as_json = display.as_json(summary | {"warnings": warnings, "settings": settings})

    if flags.output and is_json(flags.output):
        write_text(as_json, flags.output)
    elif flags.output:
        write_table(result.trades, flags.output)
    if flags.plot:
        (frontier or result).plot(flags.plot)
    if flags.json:
        print(as_json, end="")
    else:
        print(labelled(settings), result.report(flags.all), sep="\n\n")
        if frontier:
            print(f"\nThe efficient frontier\n{frontier}")
    if not result.converged:
        display.note(f"Not converged, so do not trade on these weights. {result.solution.message}")
    return 0 if result.converged else 1


def _rebalance(inputs: Inputs, flags: Namespace) -> Rebalance:
    strategy, start = inputs.strategy, inputs.start
    try:
        return rebalance(
            inputs.history,
            strategy,
            choose_solver(flags),
            holdings=start.weights,
            prices=start.prices,
            approach=flags.approach,
        )
    except OutOfReachError as error:
        advice = f"Pass --max-turnover {math.ceil(1e4 * error.needed - 1e-6) / 100:g}% or more."
        has_cash = start.weights is not None and start.weights.sum() < 1 - 1e-9
        if has_cash and (strategy.budget, strategy.cash, strategy.max_risk) == (None, None, None):
            advice += " Or let cash stay uninvested, with --budget 0:1."
        display.note("--approach trades towards limits that are out of reach.")
        raise InputError(f"{error} {advice}") from error
