"""The paper's figure: error against iterations, one panel for each case."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fbdev.evaluation.comparison import NETWORK, PLAIN, Comparison
from fbdev.evaluation.curves import Curves

_STYLES = {
    PLAIN: ("0.2", "-"),
    "zero deviations": ("0.55", ":"),
    "tuned plain": ("#0072B2", "-"),
    "tuned momentum": ("#56B4E9", "--"),
    "Anderson": ("#009E73", ":"),
    "tuned Anderson": ("#009E73", "-"),
    NETWORK: ("#D55E00", "-"),
}
Methods = Mapping[str, Mapping[str, Curves]]  # by method, then by case


def comparison_figure(comparison: Comparison) -> Figure:
    return error_figure(
        {
            name: {
                method: {case: result.curves for case, result in cases.items()}
                for method, cases in methods.items()
            }
            for name, methods in comparison.results.items()
        }
    )


def error_figure(rows: Mapping[str, Methods]) -> Figure:
    """One row of panels for each name. Lines are medians; bands span the middle 80%."""
    cases = list(next(iter(rows.values()))[NETWORK])
    figure = Figure((4.4 * len(cases) + 1.6, 3.1 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), len(cases), sharey=True, squeeze=False)
    for panels, (name, methods) in zip(grid, rows.items(), strict=True):
        for panel, case in zip(panels, cases, strict=True):
            _draw(panel, {method: curves[case] for method, curves in methods.items()})
            panel.set_title(f"{name}: {case}", fontsize=11)
        panels[0].set_ylabel(methods[NETWORK][cases[0]].quantity)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return figure


def _draw(panel: Axes, methods: Mapping[str, Curves]) -> None:
    tol = methods[NETWORK].tol
    for method, curves in methods.items():
        colour, dashes = _STYLES[method]
        low, median, high = np.quantile(curves.errors, [0.1, 0.5, 0.9], axis=0)
        steps = np.arange(1, len(median) + 1)
        shown = np.minimum.accumulate(np.r_[np.inf, median[:-1]]) >= tol / 10
        width = 2.4 if method == NETWORK else 1.3
        panel.semilogy(steps[shown], median[shown], dashes, color=colour, lw=width, label=method)
        if method in (PLAIN, NETWORK):
            panel.fill_between(steps, low, high, where=shown, color=colour, alpha=0.15, lw=0)
    panel.axhline(tol, color="0.6", lw=0.7)
    longest = max(np.median(curves.counts) for curves in methods.values())
    panel.set(xlim=(0, 1.1 * longest + 1), ylim=(tol / 10, None), xlabel="iterations")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    panel.spines[["top", "right"]].set_visible(False)
