"""The backtest's figure: wealth, drawdown, and what was held."""

from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    AutoLocator,
    LogLocator,
    NullLocator,
    PercentFormatter,
    StrMethodFormatter,
)

from fbdev.portfolio.backtest import Backtest
from fbdev.support.atomic import replacing

NAMED_ASSETS = 7
# Dollar signs in a name are not mathematics.
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "date.converter": "concise",
    "legend.frameon": False,
}


def save_plot(result: Backtest, title: str, path: Path) -> None:
    with matplotlib.rc_context(STYLE), replacing(path) as temporary:
        _draw(result, title).savefig(temporary, format=path.suffix[1:].lower(), dpi=130)


def _draw(result: Backtest, title: str) -> Figure:
    figure = Figure(figsize=(10, 8), layout="constrained")
    wealth, drawdown, weights = figure.subplots(3, sharex=True, height_ratios=(2, 1, 1.5))
    for label, track, colour in (
        ("Equal weights", result.equal_weights, "0.6"),
        ("Benchmark", result.benchmark, "tab:orange"),
        ("Strategy", result.strategy, "tab:blue"),
    ):
        if track is None:
            continue
        wealth.plot(track.wealth, label=label, color=colour, linewidth=1.2)
        drawdown.plot(-track.drawdown, color=colour, linewidth=1)
    wealth.set(title=f"Backtest of {_drawable(title)}", ylabel="Wealth after costs (log scale)")
    wealth.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    _use_log_scale(wealth)
    drawdown.set(ylabel="Drawdown")
    _draw_weights(weights, result.strategy.weights)
    for axes in (drawdown, weights):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (wealth, drawdown, weights):
        axes.margins(x=0)
        axes.grid(alpha=0.25)
    return figure


def _drawable(name: str) -> str:
    """Under an ASCII locale a file's name may hold surrogates, which no font has."""
    return name.encode(errors="surrogateescape").decode(errors="replace")


def _use_log_scale(axes: Axes) -> None:
    """Within a decade, evenly spaced values label the axis better than powers of ten."""
    axes.set_yscale("log", nonpositive="mask")
    wide = axes.dataLim.ymax > 10 * axes.dataLim.minposy
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if wide else AutoLocator())
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_locator(NullLocator())


def _draw_weights(axes: Axes, weights: pd.DataFrame) -> None:
    """Stack the largest positions and the rest; shorts go below zero."""
    largest = weights.abs().mean().nlargest(NAMED_ASSETS).index
    colours = [*(f"C{index}" for index in range(len(largest))), "0.85"]
    for side in (weights.clip(upper=0), weights.clip(lower=0)):
        layers = [*side[largest].to_numpy().T, side.drop(columns=largest).sum(axis=1)]
        areas = axes.stackplot(weights.index, layers, colors=colours, alpha=0.85, linewidth=0)
    labels = [*map(str, largest), "Others"][: weights.shape[1]]
    axes.legend(areas[: len(labels)], labels, loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    axes.set(ylabel="The strategy's weights")
