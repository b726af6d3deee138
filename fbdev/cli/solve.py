"""`fbdev solve`: the trades to make at the file's last date."""

import math
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from fbdev.cli import display
from fbdev.cli.destinations import TABLES, check_outputs, is_json
from fbdev.cli.inputs import Inputs, choose_solver, read_inputs
from fbdev.cli.settings import describe_settings
from fbdev.portfolio.files import write_table, write_text
from fbdev.portfolio.history import Mask
from fbdev.portfolio.strategy import Plan
from fbdev.solution import Solution

SHOWN_TRADES = 30
# A smaller trade would print as 0.00%.
VISIBLE_TRADE = 5e-5


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solved plan, in the terms that a user reads."""

    inputs: Inputs
    plan: Plan
    holdings: NDArray
    solution: Solution

    @property
    def trades(self) -> pd.DataFrame:
        weights = self.plan.weights(self.solution.x)
        columns = {"holding": self.holdings, "weight": weights, "trade": weights - self.holdings}
        return pd.DataFrame(columns, index=self.inputs.history.assets.rename("asset"))

    def figures(self) -> dict[str, float]:
        """Turnover and cost as shares of the portfolio; volatility and return per year."""
        problem, x = self.plan.problem, self.solution.x
        horizons_per_year = self.inputs.history.periods_per_year / self.inputs.strategy.horizon
        figures = {
            "turnover": float(problem.turnover(x)),
            "cost": float(problem.cost(x)),
            "objective": float(problem.objective(x)),
        }
        for suffix, weights in (("", x), ("_before", self.holdings[self.plan.included])):
            variance = max(float(problem.variance(weights)), 0.0)
            expected = float(self.plan.expected_returns @ weights)
            figures[f"volatility{suffix}"] = math.sqrt(horizons_per_year * variance)
            figures[f"expected_return{suffix}"] = horizons_per_year * expected
        return figures


def run(flags: Namespace) -> int:
    check_outputs(flags, output=TABLES)
    with display.relaying_warnings() as warnings:
        inputs = read_inputs(flags, window_share=1.0)
        result = _rebalance(inputs, flags)
    settings = describe_settings(flags, inputs, len(inputs.history) - 1)
    as_json = display.as_json(_summary(result) | {"warnings": warnings, "settings": settings})

    if flags.output and is_json(flags.output):
        write_text(as_json, flags.output)
    elif flags.output:
        write_table(result.trades, flags.output)
    if flags.json:
        print(as_json, end="")
    else:
        listing = _trade_list(result.trades, flags.all)
        print(display.labelled(settings), listing, _verdict(result), sep="\n\n")
    if not result.solution.converged:
        display.note(f"Not converged, so do not trade on these weights. {result.solution.message}")
    return 0 if result.solution.converged else 1


def _rebalance(inputs: Inputs, flags: Namespace) -> Outcome:
    planner, row = inputs.planner, len(inputs.history) - 1
    holdings = planner.equal_weights(row) if inputs.holdings is None else inputs.holdings
    tradable = planner.eligible(row)
    plan = planner.plan(row, holdings, tradable)
    _explain_gaps(inputs, row, tradable, held=holdings != 0)
    return Outcome(inputs, plan, holdings, choose_solver(flags)(plan.problem))


def _explain_gaps(inputs: Inputs, row: int, tradable: Mask, held: Mask) -> None:
    history, strategy = inputs.history, inputs.strategy
    count, listed = history.count(row, strategy.window), history.listed(row)
    short = count < strategy.required_history
    reasons = {
        "no recent return": ~listed,
        f"under {strategy.required_history} returns in the window (--min-history)": listed & short,
        "no volume": listed & ~short & ~tradable,
    }
    for reason, affected in reasons.items():
        for fate, assets in (("Kept as held", affected & held), ("Left out", affected & ~held)):
            if assets.any():
                display.note(f"{fate}, with {reason}: {display.some(history.assets[assets])}.")
    if (partial := tradable & (count < strategy.window)).any():
        display.note(f"Estimated from part of the window: {display.some(history.assets[partial])}.")


def _summary(result: Outcome) -> dict[str, Any]:
    solution, trades = result.solution, result.trades
    return {
        "date": result.inputs.history.date(-1),
        "converged": bool(solution.converged),
        "iterations": int(solution.iterations),
        "gap": float(solution.gap),
        **result.figures(),
        "weights": trades["weight"].to_dict(),
        "trades": trades["trade"].to_dict(),
    }


def _trade_list(trades: pd.DataFrame, everything: bool) -> str:
    size = trades["trade"].abs()
    largest = size[size >= VISIBLE_TRADE].nlargest(SHOWN_TRADES).index
    shown = trades if everything else trades.loc[largest]
    if shown.empty:
        return "No trade is worth its cost." if not size.any() else "Every trade is below 0.005%."
    shown = shown.sort_values("trade", ascending=False, kind="stable")
    rows = [("Asset", "Holding", "Weight", "Trade"), *(_row(*row) for row in shown.itertuples())]
    rest = trades.drop(shown.index)
    for label, part in (("smaller", rest["trade"] != 0), ("unchanged", rest["trade"] == 0)):
        if part.any():
            rows.append(_row(f"({part.sum()} {label})", *rest[part].sum()))
    return display.columns(rows)


def _row(name: str, holding: float, weight: float, trade: float) -> tuple[str, ...]:
    return str(name), f"{holding:z.2%}", f"{weight:z.2%}", f"{trade:+z.2%}" if trade else ""


def _verdict(result: Outcome) -> str:
    solution, figures, value = result.solution, result.figures(), result.inputs.strategy.value
    money = f", or {value * figures['cost']:,.0f}" if value else ""
    status = "converged in" if solution.converged else "NOT CONVERGED after"
    return display.labelled(
        {
            "Turnover": f"{figures['turnover']:.2%}, purchases plus sales",
            "Cost": f"{1e4 * figures['cost']:.2f} bp of the portfolio{money}",
            "Risk": f"{figures['volatility']:.2%} volatility a year, "
            f"from {figures['volatility_before']:.2%}",
            "Return": f"{figures['expected_return']:.2%} expected a year, "
            f"from {figures['expected_return_before']:.2%}",
            "Solver": f"{status} {int(solution.iterations)} iterations, "
            f"duality gap {solution.gap:.1e}",
        }
    )
