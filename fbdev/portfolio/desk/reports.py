"""A rebalancing's and a backtest's summary, as text."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from fbdev.portfolio.desk.text import columns, labelled, some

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
TRACKS = {"strategy": "Strategy", "equal_weights": "Equal weights", "benchmark": "Benchmark"}
FIGURES = (
    ("Return a year", "annual_return", ".2%"),
    ("Active return", "active_return", "z.2%"),
    ("Volatility", "volatility", ".2%"),
    ("Sharpe ratio", "sharpe_ratio", ".2f"),
    ("Worst drawdown", "max_drawdown", ".2%"),
    ("Turnover a year", "turnover", ".1%"),
    ("Costs a year", "cost", ".3%"),
)
SUM_KEYS = ["before", "after", "benchmark", "lower", "upper"]


def page(assumptions: Mapping[str, str], report: str, notes: Iterable[str]) -> str:
    """A report between what it assumes and what its reader should know."""
    remarks = "\n".join(labelled({"Note": note}) for note in notes)
    return _paragraphs(labelled(assumptions), report, remarks)


def of_rebalance(summary: dict[str, Any], trades: pd.DataFrame, everything: bool) -> str:
    sums = _sums_table(summary, ("Before", "After"))
    return _paragraphs(_trade_list(trades, everything), sums, _verdict(summary))


def of_backtest(summary: dict[str, Any]) -> str:
    tracks = [key for key in TRACKS if key in summary]
    rows = [(f"{summary['start']} to {summary['end']}", *(TRACKS[key] for key in tracks))]
    for label, key, style in FIGURES:
        if key in summary["strategy"]:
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
    lines["Binding"] = f"{some(binding)}, counted in rebalancings" if binding else "no limit"
    if summary["breaches"]:
        lines["Breached"] = f"{_soft_breaches(summary)}, at the most"
    if dates := summary["out_of_reach"]:
        lines["Limits"] = f"out of reach on {some(dates)}; traded towards them"
    count, failed = summary["rebalancings"], len(summary["failures"])
    lines["Solver"] = (
        f"{count} rebalancings, {f'{failed} FAILED' if failed else 'all converged'}; "
        f"{summary['iterations'] / count:.1f} iterations each, "
        f"{summary['solver_seconds']:.2f} s in all"
    )
    return _paragraphs(columns(rows), _sums_table(summary, ("Start", "End")), labelled(lines))


def sums_frame(summary: Mapping[str, Any]) -> pd.DataFrame:
    sums = [*summary["groups"].items(), *summary["exposures"].items()]
    return pd.DataFrame([row for _, row in sums], [name for name, _ in sums], SUM_KEYS, float)


def _paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def _figure(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "n/a"


def _sums_table(summary: Mapping[str, Any], headings: tuple[str, str]) -> str:
    """The groups and exposures of a summary, or nothing if it has none."""
    rows = [
        [name, *(_cell(values.get(key), style) for key in SUM_KEYS)]
        for kind, style in (("groups", "z.2%"), ("exposures", "z.3f"))
        for name, values in summary[kind].items()
    ]
    header = ["Group", *headings, "Benchmark", "Least", "Most"]
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    return columns([[row[j] for j in used] for row in (header, *rows)]) if rows else ""


def _cell(value: float | None, style: str) -> str:
    return format(value, style) if value is not None and math.isfinite(value) else ""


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
    return columns(rows)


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
        "CVaR": change("cvar", "mean loss in the window's worst rows") if "cvar" in summary else "",
        "Return": change("expected_return", "expected a year"),
        "Sharpe": f"{summary['sharpe_ratio']:.3f} after costs" if "sharpe_ratio" in summary else "",
        "Active": "",
        "Binding": _binding(summary["binding"]) if summary["converged"] else "unknown",
        "Breached": _soft_breaches(summary),
        "Limits": "",
        "Rounding": "",
        "Solver": f"{status} {summary['iterations']} iterations, duality gap {summary['gap']:.1e}",
    }
    if "tracking_error" in summary:
        lines["Risk"] += f"; {change('tracking_error', 'tracking error')}"
        lines["Active"] = change("active_return", "expected a year over the benchmark")
    if reason := summary["out_of_reach"]:
        lines["Limits"] = f"OUT OF REACH, so the trades go towards them: {reason}"
    if breaches := summary.get("rounding_breaches"):
        lines["Rounding"] = f"whole shares break a limit: {_breaches(breaches)}"
    if "rounding_cash" in summary:
        lines["Cash"] += f"; whole shares leave {summary['rounding_cash']:+z,.2f}, before costs"
    return labelled(lines)


def _binding(binding: dict[str, Any]) -> str:
    def describe(name: str, price: Any) -> str:
        if isinstance(price, dict):
            return f"{name} ({some(price, 5)})"
        if name in ("max_turnover", "max_leverage", "max_risk", "max_cvar"):
            return name
        return f"{name} at its {'most' if price > 0 else 'least'}"

    return "; ".join(describe(*limit) for limit in binding.items()) or "no limit"


def _soft_breaches(summary: dict[str, Any]) -> str:
    return some(
        f"{name} by {by:.3g}" if name in summary["exposures"] else f"{name} by {100 * by:.3g}%"
        for name, by in summary["breaches"].items()
    )


def _breaches(breaches: list[dict[str, Any]]) -> str:
    def describe(kind: str, name: Any, value: float, limit: float) -> str:
        scale, unit = (1, "") if kind == "exposure" else (100, "%")
        shown, bound = scale * value, scale * limit
        # Enough digits to show how far the two lie apart.
        digits = max(2, 1 - math.floor(math.log10(abs(shown - bound))))
        side = "over" if value > limit else "under"
        what = f"the trade in {name}" if kind == "trade" else name
        return f"{what} at {shown:.{digits}f}{unit}, {side} {bound:z.6g}{unit}"

    more = f"; and {len(breaches) - 5} more" if len(breaches) > 5 else ""
    return "; ".join(describe(**breach) for breach in breaches[:5]) + more
