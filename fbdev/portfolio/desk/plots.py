"""Pictures of a backtest, and of one date's trades."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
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
from numpy.typing import NDArray

from fbdev.portfolio.desk.account import Track
from fbdev.portfolio.desk.reports import SHOWN_TRADES, TRACKS
from fbdev.portfolio.files.sources import FilePath
from fbdev.support.pictures import STYLE, saved

NAMED_ASSETS = 7
# In the order of drawing, so that the strategy lies on top.
COLOURS = {"equal_weights": "0.6", "benchmark": "tab:orange", "strategy": "tab:blue"}


@matplotlib.rc_context(STYLE)
def of_backtest(tracks: Mapping[str, Track], title: str, path: FilePath | None) -> Figure:
    """Wealth, drawdown, the return over any benchmark, and what was held."""
    benchmark = tracks.get("benchmark")
    heights = (2, 1, 1.5) if benchmark is None else (2, 1, 1, 1.5)
    figure = Figure(figsize=(10, 1.8 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    wealth, drawdown, *active, weights = panels
    for name, colour in COLOURS.items():
        if (track := tracks.get(name)) is None:
            continue
        wealth.plot(track.wealth, label=TRACKS[name], color=colour, linewidth=1.2)
        drawdown.plot(-track.drawdown, color=colour, linewidth=1)
        if benchmark is not None:
            active[0].plot(track.wealth / benchmark.wealth - 1, color=colour, linewidth=1)
            active[0].set(ylabel="Cumulative\nactive return")
    wealth.set(title=_drawable(title), ylabel="Wealth after costs (log scale)")
    wealth.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    _use_log_scale(wealth)
    drawdown.set(ylabel="Drawdown")
    _draw_weights(weights, tracks["strategy"].weights)
    for axes in panels[1:]:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in panels:
        axes.margins(x=0)
        axes.grid(alpha=0.25)
    return saved(figure, path)


@matplotlib.rc_context(STYLE)
def of_trades(
    trades: pd.DataFrame, benchmark: NDArray | None, title: str, path: FilePath | None
) -> Figure:
    """The weights before and after the largest trades, purchases first."""
    table = trades.assign(benchmark=np.nan if benchmark is None else benchmark)
    shown = table.loc[table["trade"].abs().nlargest(SHOWN_TRADES).index].sort_values("trade")
    if len(shown) < len(table):
        title += f": the {len(shown)} largest, of {len(table)} assets"
    figure = Figure(figsize=(8, 1.5 + 0.3 * len(shown)), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(shown))
    axes.barh(places + 0.2, shown["holding"], 0.4, color="0.7", label="Before")
    axes.barh(places - 0.2, shown["weight"], 0.4, color=COLOURS["strategy"], label="After")
    if benchmark is not None:
        marks: dict[str, Any] = {
            "marker": "|",
            "s": 250,
            "color": COLOURS["benchmark"],
            "zorder": 3,
        }
        axes.scatter(shown["benchmark"], places, label="Benchmark", **marks)
    axes.set_yticks(places, [_drawable(str(name)) for name in shown.index])
    axes.set(title=title, xlabel="Weight", ylim=(-0.7, len(shown) - 0.3))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes.grid(axis="x", alpha=0.25)
    return saved(figure, path)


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
