"""The error against iterations and against time, with one panel for each network and case."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fbdev.evaluation.bands import Band, by_iteration, by_time
from fbdev.evaluation.comparison import FISTA, NETWORK, PLAIN, Comparison, Result
from fbdev.evaluation.curves import Curves

_STYLES = {
    PLAIN: ("0.2", "-"),
    "zero deviations": ("0.55", ":"),
    "tuned plain": ("#0072B2", "-"),
    "tuned momentum": ("#56B4E9", "--"),
    "Anderson": ("#009E73", ":"),
    "tuned Anderson": ("#009E73", "-"),
    FISTA: ("#CC79A7", "-"),
    "Newton()": ("#0072B2", "--"),
    NETWORK: ("#D55E00", "-"),
}
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "0.2")
_PER_ROW = 4  # panels

Methods = Mapping[str, Mapping[str, Curves]]  # by method, then by case


class _Panel(NamedTuple):
    quantity: str
    bands: Mapping[str, Band]
    levels: Sequence[float]


def comparison_figure(comparison: Comparison, *, time: bool = False) -> Figure:
    """Lines are medians; bands span the middle 80%. A group's training seeds are pooled."""
    levels = comparison.trial.levels

    def band(results: Sequence[Result]) -> Band:
        if not time:
            return by_iteration(np.concatenate([r.curves.errors for r in results]), levels[-1] / 10)
        timed = by_time(results, levels[-1] / 10)
        return timed._replace(position=1e3 * timed.position)

    panels = {
        (name, case): _Panel(
            results[0].curves.quantity,
            {method: band(cases[case]) for method, cases in methods.items()},
            levels,
        )
        for name, methods in comparison.blocks().items()
        for case, results in next(iter(methods.values())).items()
    }
    return _figure(panels, time)


def error_figure(rows: Mapping[str, Methods]) -> Figure:
    """The same figure against iterations, from curves alone."""
    panels = {
        (name, case): _Panel(
            curves.quantity,
            {m: by_iteration(cases[case].errors, curves.tol / 10) for m, cases in methods.items()},
            [curves.tol],
        )
        for name, methods in rows.items()
        for case, curves in next(iter(methods.values())).items()
    }
    return _figure(panels, time=False)


def _figure(panels: Mapping[tuple[str, str], _Panel], time: bool) -> Figure:
    columns = min(len({case for _, case in panels}), _PER_ROW)
    rows = -(-len(panels) // columns)
    figure = Figure((4.4 * columns + 1.8, 3.1 * rows), layout="constrained")
    methods = dict.fromkeys(method for panel in panels.values() for method in panel.bands)
    spare = ((colour, dashes) for dashes, colour in cycle(product(("-", "--", ":"), _COLOURS)))
    usual = methods.keys() <= _STYLES.keys()
    styles = {method: _STYLES[method] if usual else next(spare) for method in methods}
    legend: dict[str, Artist] = {}
    for index, ((name, case), panel) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw(axes, panel, styles, time)
        axes.set_title(f"{_shortened(name)}: {case}", fontsize=11, parse_math=False)
        lines, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, lines, strict=True))
    figure.legend(list(legend.values()), list(legend), loc="outside right center", frameon=False)
    return figure


def _draw(axes: Axes, panel: _Panel, styles: Mapping[str, tuple[str, str]], time: bool) -> None:
    tol, ends = panel.levels[-1], []
    for method, (x, low, median, high) in panel.bands.items():
        colour, dashes = styles[method]
        best_before = np.minimum.accumulate(np.r_[np.inf, median[:-1]])
        shown, width = best_before >= tol / 10, 2.4 if method == NETWORK else 1.3
        axes.semilogy(x[shown], median[shown], dashes, color=colour, lw=width, label=method)
        if method in (PLAIN, NETWORK) or len(panel.bands) <= 3:
            axes.fill_between(x, low, high, where=shown, color=colour, alpha=0.15, lw=0)
        ends.append(x[best_before >= tol][-1])
    for level in panel.levels:
        axes.axhline(level, color="0.6", lw=0.7)
    axes.set(ylim=(tol / 10, None), ylabel=panel.quantity)
    if time:
        axes.set(xlim=(0, 1.1 * max(ends)), xlabel="time for each instance (ms)")
    else:
        axes.set(xlim=(0, 1.1 * max(ends) + 1), xlabel="iterations")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.spines[["top", "right"]].set_visible(False)


def _shortened(name: str) -> str:
    """A long path keeps its end, which tells runs apart."""
    return name if len(name) <= 32 else "…" + name[-31:]
