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


class Style(NamedTuple):
    colour: str
    dashes: str
    width: float = 1.3


_STYLES = {
    PLAIN: Style("0.2", "-"),
    "zero deviations": Style("0.55", ":"),
    "tuned plain": Style("#0072B2", "-"),
    "tuned momentum": Style("#56B4E9", "--"),
    "Anderson": Style("#009E73", ":"),
    "tuned Anderson": Style("#009E73", "-"),
    FISTA: Style("#CC79A7", "-"),
    "Newton()": Style("#0072B2", "--"),
    NETWORK: Style("#D55E00", "-", 2.4),
}
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "0.2")
_PER_ROW = 4  # panels
_MOST_BANDS = 4  # With more methods, only the plain scheme and the network have one.
_TAIL = 3  # Slow instances stretch the axis by at most this factor, so the medians stay readable.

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
    return _figure(panels, time, _STYLES)


def error_figure(rows: Mapping[str, Methods], styles: Mapping[str, Style] = _STYLES) -> Figure:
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
    return _figure(panels, time=False, named=styles)


def _figure(
    panels: Mapping[tuple[str, str], _Panel], time: bool, named: Mapping[str, Style]
) -> Figure:
    """The `named` styles are used if there is one for each method."""
    columns = min(len({case for _, case in panels}), _PER_ROW)
    rows = -(-len(panels) // columns)
    figure = Figure((4.4 * columns + 1.8, 3.1 * rows), layout="constrained")
    methods = dict.fromkeys(method for panel in panels.values() for method in panel.bands)
    spare = (Style(colour, dashes) for dashes, colour in cycle(product(("-", "--", ":"), _COLOURS)))
    usual = methods.keys() <= named.keys()
    styles = {method: named[method] if usual else next(spare) for method in methods}
    legend: dict[str, Artist] = {}
    for index, ((name, case), panel) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw(axes, panel, styles, time)
        title = f"{_shortened(name)}: {case}" if name else case
        axes.set_title(title, fontsize=11, parse_math=False)
        lines, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, lines, strict=True))
    figure.legend(list(legend.values()), list(legend), loc="outside right center", frameon=False)
    return figure


def _draw(axes: Axes, panel: _Panel, styles: Mapping[str, Style], time: bool) -> None:
    tol, ends, tails = panel.levels[-1], [], []
    for method, (x, low, median, high) in panel.bands.items():
        colour, dashes, width = styles[method]
        shown = _until_below(median, tol / 10)
        axes.semilogy(x[shown], median[shown], dashes, color=colour, lw=width, label=method)
        if method in (PLAIN, NETWORK) or len(panel.bands) <= _MOST_BANDS:
            axes.fill_between(x, low, high, color=colour, alpha=0.15, lw=0)
            tails.append(x[_until_below(high, tol)][-1])
        ends.append(x[_until_below(median, tol)][-1])
    end = 1.1 * min(max(ends + tails), _TAIL * max(ends))
    for level in panel.levels:
        axes.axhline(level, color="0.6", lw=0.7)
    axes.set(ylim=(tol / 10, None), ylabel=panel.quantity)
    if time:
        axes.set(xlim=(0, end), xlabel="time for each instance (ms)")
    else:
        axes.set(xlim=(0, end + 1), xlabel="iterations")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.spines[["top", "right"]].set_visible(False)


def _until_below(errors: np.ndarray, level: float) -> np.ndarray:
    """Marks the positions up to the first at which the error is below `level`."""
    return np.minimum.accumulate(np.r_[np.inf, errors[:-1]]) >= level


def _shortened(name: str) -> str:
    """A long path keeps its end, which tells runs apart."""
    return name if len(name) <= 32 else "…" + name[-31:]
