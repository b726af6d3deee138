"""`fbdev solve`: the trades to make at the file's last date."""

import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pandas as pd

from fbdev.cli import display
from fbdev.cli.destinations import TABLES, check_outputs, is_json
from fbdev.cli.inputs import Inputs, choose_solver, read_inputs
from fbdev.cli.mandate import with_mandate
from fbdev.cli.outcome import Outcome, describe_sums
from fbdev.cli.settings import describe_settings
from fbdev.errors import InputError
from fbdev.method.solution import Solution
from fbdev.portfolio.files import write_table, write_text
from fbdev.portfolio.history import Mask
from fbdev.portfolio.model.feasibility import OutOfReachError
from fbdev.portfolio.problem import Portfolio
from fbdev.portfolio.strategy.reach import least_risk, least_turnover, refuses_risk_cap

SHOWN_TRADES = 30
# A smaller trade would print as 0.00%.
VISIBLE_TRADE = 5e-5
STYLES = {
    "holding": ("Holding", "z.2%"),
    "weight": ("Weight", "z.2%"),
    "trade": ("Trade", "+z.2%"),
    "trade_value": ("Money", "+z,.0f"),
    "trade_shares": ("Shares", "+z,.0f"),
}


def run(flags: Namespace) -> int:
    flags = with_mandate(flags)
    check_outputs(flags, output=TABLES)
    with display.relaying_warnings() as warnings:
        inputs = read_inputs(flags, window_share=1.0)
        result = _rebalance(inputs, flags)
    settings = describe_settings(flags, inputs, len(inputs.history) - 1)
    summary = _summary(result)
    as_json = display.as_json(summary | {"warnings": warnings, "settings": settings})

    if flags.output and is_json(flags.output):
        write_text(as_json, flags.output)
    elif flags.output:
        write_table(result.trades, flags.output)
    if flags.json:
        print(as_json, end="")
    else:
        listing = _trade_list(result.trades, flags.all)
        sums = display.sums_table(summary, ("Before", "After"))
        parts = display.labelled(settings), listing, sums, _verdict(summary)
        print(*filter(None, parts), sep="\n\n")
    if not result.solution.converged:
        display.note(f"Not converged, so do not trade on these weights. {result.solution.message}")
    return 0 if result.solution.converged else 1


def _rebalance(inputs: Inputs, flags: Namespace) -> Outcome:
    planner, row, solve = inputs.planner, len(inputs.history) - 1, choose_solver(flags)
    holdings = planner.equal_weights(row) if inputs.holdings is None else inputs.holdings
    tradable = planner.eligible(row)
    try:
        plan = planner.plan(row, holdings, tradable)
        _explain_gaps(inputs, row, tradable, held=holdings != 0)
        return Outcome(inputs, plan, holdings, solve(plan.problem))
    except InputError as error:
        if isinstance(error, OutOfReachError) and inputs.strategy.max_risk is None:
            advice = _enough(error.needed)
            if inputs.strategy.budget is None and holdings.sum() < 1 - 1e-9:
                advice += " Or let cash stay uninvested, with --budget 0:1."
            raise InputError(f"{error} {advice}") from error
        if not (isinstance(error, OutOfReachError) or refuses_risk_cap(error)):
            raise
        uncapped = planner.plan(row, holdings, tradable, extra_turnover=math.inf).problem
        raise InputError(_why_too_risky(uncapped, solve, inputs) or str(error)) from error


def _why_too_risky(uncapped: Portfolio, solve: Callable[..., Solution], inputs: Inputs) -> str:
    """What limits with a risk cap lack: more turnover, or else a higher cap."""
    try:
        needed = least_turnover(uncapped, solve)
    except InputError as error:
        if not refuses_risk_cap(error):
            raise
        return least_risk(uncapped, solve, inputs.planner.horizons_per_year, strict=True)[1]
    if needed is None or (cap := inputs.strategy.max_turnover) is None:
        return ""
    return (
        f"max_turnover = {cap:.6g} cannot be met: max_risk and the other limits need a turnover "
        f"of at least {needed:.6g}. {_enough(needed)}"
    )


def _enough(turnover: float) -> str:
    return f"Pass --max-turnover {math.ceil(1e4 * turnover - 1e-6) / 100:g}% or more."


def _explain_gaps(inputs: Inputs, row: int, tradable: Mask, held: Mask) -> None:
    history, strategy = inputs.history, inputs.strategy
    count, listed = history.count(row, strategy.window), history.listed(row)
    short = count < strategy.required_history
    reasons = {
        "no recent return": ~listed,
        f"under {strategy.required_history} returns in the window (--min-history)": listed & short,
        "no volume": listed & ~short & ~tradable,
    }
    for reason, marked in reasons.items():
        affected = marked & ~inputs.planner.cash
        for fate, assets in (("Kept as held", affected & held), ("Left out", affected & ~held)):
            if assets.any():
                display.note(f"{fate}, with {reason}: {display.some(history.assets[assets])}.")
    if (partial := tradable & (count < strategy.window)).any():
        display.note(f"Estimated from part of the window: {display.some(history.assets[partial])}.")


def _summary(result: Outcome) -> dict[str, Any]:
    solution, trades = result.solution, result.trades
    row, after = len(result.inputs.history) - 1, trades["weight"].to_numpy()
    return {
        "date": result.inputs.history.date(-1),
        "converged": bool(solution.converged),
        "iterations": int(solution.iterations),
        "gap": float(solution.gap),
        **result.figures(),
        "weights": trades["weight"].to_dict(),
        "trades": trades["trade"].to_dict(),
        **result.orders(),
        **describe_sums(result.inputs, row, result.holdings, after),
        "binding": result.binding(),
    }


def _trade_list(trades: pd.DataFrame, everything: bool) -> str:
    size = trades["trade"].abs()
    largest = size[size >= VISIBLE_TRADE].nlargest(SHOWN_TRADES).index
    shown = trades if everything else trades.loc[largest]
    if shown.empty:
        return "No trade is worth its cost." if not size.any() else "Every trade is below 0.005%."
    shown = shown.sort_values("trade", ascending=False, kind="stable")
    keys = [key for key in STYLES if key in trades]
    rows = [("Asset", *(STYLES[key][0] for key in keys))]
    rows += [_row(name, values, keys) for name, values in shown.iterrows()]
    rest = trades.drop(shown.index)
    for label, part in (("smaller", rest["trade"] != 0), ("unchanged", rest["trade"] == 0)):
        if part.any():
            total = rest[part].drop(columns="trade_shares", errors="ignore").sum()
            rows.append(_row(f"({part.sum()} {label})", total, keys))
    return display.columns(rows)


def _row(name: Any, values: pd.Series, keys: list[str]) -> tuple[str, ...]:
    def cell(key: str) -> str:
        blank = pd.isna(values.get(key)) or (key.startswith("trade") and not values["trade"])
        return "" if blank else format(values[key], STYLES[key][1])

    return str(name), *map(cell, keys)


def _verdict(summary: dict[str, Any]) -> str:
    def change(key: str, words: str) -> str:
        return f"{summary[key]:z.2%} {words}, from {summary[f'{key}_before']:z.2%}"

    money = f", or {summary['value'] * summary['cost']:,.0f}" if "value" in summary else ""
    status = "converged in" if summary["converged"] else "NOT CONVERGED after"
    lines = {
        "Turnover": f"{summary['turnover']:.2%}, purchases plus sales",
        "Cost": f"{1e4 * summary['cost']:.2f} bp of the portfolio{money}",
        "Cash": change("cash", "of the portfolio"),
        "Gross": change("gross_exposure", "exposure, longs plus shorts"),
        "Risk": change("volatility", "volatility a year"),
        "Return": change("expected_return", "expected a year"),
        "Binding": _binding(summary["binding"]) if summary["converged"] else "unknown",
        "Solver": f"{status} {summary['iterations']} iterations, duality gap {summary['gap']:.1e}",
    }
    if "tracking_error" in summary:
        lines["Risk"] += f"; {change('tracking_error', 'tracking error')}"
    if "rounding_cash" in summary:
        lines["Cash"] += f"; whole shares leave {summary['rounding_cash']:+z,.2f}, before costs"
    return display.labelled(lines)


def _binding(binding: dict[str, Any]) -> str:
    def describe(name: str, price: Any) -> str:
        if isinstance(price, dict):
            return f"{name} ({display.some(price, 5)})"
        if name in ("max_turnover", "max_leverage", "max_risk"):
            return name
        return f"{name} at its {'most' if price > 0 else 'least'}"

    return "; ".join(describe(*limit) for limit in binding.items()) or "no limit"
