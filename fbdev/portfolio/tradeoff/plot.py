"""The picture of an efficient frontier."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fbdev.support.pictures import STYLE, saved


@matplotlib.rc_context(STYLE)
def of_frontier(
    table: pd.DataFrame, holdings: Mapping[str, float], risk_name: str, period: str, path: Any
) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes, failed = figure.subplots(), table[~table["converged"]]
    axes.plot(table["risk"], table["return"], ".-", linewidth=1.2, label="Efficient frontier")
    if len(failed):
        axes.plot(failed["risk"], failed["return"], "x", color="tab:red", label="Not converged")
    axes.plot(holdings["risk"], holdings["return"], "D", color="tab:orange", label="Holdings")
    axes.set(
        title="The best return at each level of risk",
        xlabel=f"{risk_name} {period}".strip(),
        ylabel=f"Expected return {period}".strip() + ", after costs",
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.legend()
    axes.grid(alpha=0.25)
    return saved(figure, path)
