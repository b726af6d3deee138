"""The tables and the figure of the mandates benchmark. Times are geometric means over windows."""

import math
from collections.abc import Iterator, Sequence
from statistics import geometric_mean, mean
from typing import NamedTuple

from matplotlib.figure import Figure

from benchmarks.field import PEERS
from benchmarks.timing import header, milliseconds, row
from fbdev.portfolio.generated.mandates import MANDATES

DEFAULT, NEWTON, ANDERSON = "fbdev", "Newton()", "Anderson()"
FAMILIES = MANDATES[:9], MANDATES[9:]  # The second has a benchmark, shorts with a fee, or cash.
_STYLES = {
    DEFAULT: ("#D55E00", "o"),
    NEWTON: ("#E69F00", "|"),
    "Clarabel": ("#0072B2", "s"),
    "SCS": ("#56B4E9", "D"),
    "DAQP": ("#009E73", "^"),
    "PIQP": ("0.35", "v"),
}


class Measurement(NamedTuple):
    """One mandate on one window, by solver."""

    passes: dict[str, int]
    converged: dict[str, bool]
    seconds: dict[str, float]  # ∞ for a peer that was not accurate enough
    error: float | None  # of the default's objective

    def lead_over(self, *rivals: str) -> float:
        """How many times as fast as the fastest of them the default is; ∞ if none counts."""
        return min(self.seconds.get(rival, math.inf) for rival in rivals) / self.seconds[DEFAULT]


Results = dict[str, list[Measurement]]  # by mandate, then by window


def print_tables(title: str, results: Results) -> None:
    _print_passes(title, results)
    _print_times(title, results)


def mean_passes(passes: Sequence[int], converged: Sequence[bool]) -> str:
    failures = len(converged) - sum(converged)
    return f"{mean(passes):.1f}" + (f", **{failures} not converged**" if failures else "")


def ratio(values: Sequence[float]) -> str:
    finite = [value for value in values if value < math.inf]
    return f"**{geometric_mean(finite):.3g}×**" if finite else ""


def _families(results: Results) -> Iterator[tuple[str, list[list[Measurement]]]]:
    for names in FAMILIES:
        if len(chosen := [name for name in names if name in results]) > 1:
            whole = len(chosen) == len(names)
            span = f"{chosen[0]} to {chosen[-1]}" if whole else ", ".join(chosen)
            yield f"Geometric mean, {span}", [results[name] for name in chosen]


def _print_passes(title: str, results: Results) -> None:
    def means(windows: list[Measurement], solver: str) -> float:
        return mean(m.passes[solver] for m in windows)

    solvers = DEFAULT, NEWTON, ANDERSON
    header(
        f"{title}: mean passes (most)",
        "Mandate",
        *solvers,
        f"{NEWTON} / {DEFAULT}",
        "Largest error of the objective",
    )
    for name, windows in results.items():
        cells = []
        for solver in solvers:
            passes, converged = zip(
                *((m.passes[solver], m.converged[solver]) for m in windows), strict=True
            )
            cells.append(f"{mean_passes(passes, converged)} ({max(passes)})")
        errors = [m.error for m in windows if m.error is not None]
        saving = ratio([means(windows, NEWTON) / means(windows, DEFAULT)])
        row([name, *cells, saving, f"{max(errors):.0e}" if errors else ""])
    for label, family in _families(results):
        overall = {s: geometric_mean(means(windows, s) for windows in family) for s in solvers}
        saving = ratio([overall[NEWTON] / overall[DEFAULT]])
        row([label, *(f"{overall[solver]:.1f}" for solver in solvers), saving, ""])


def _print_times(title: str, results: Results) -> None:
    peers = [p for p in PEERS if any(p in windows[0].seconds for windows in results.values())]
    rivals = {NEWTON: [NEWTON]} | ({"Fastest peer": peers} if peers else {})

    def leads(windows: list[Measurement]) -> list[str]:
        return [ratio([m.lead_over(*names) for m in windows]) for names in rivals.values()]

    solvers = DEFAULT, NEWTON, *peers
    header(f"{title}: milliseconds", "Mandate", *solvers, *(f"{r} / {DEFAULT}" for r in rivals))
    for name, windows in results.items():
        row([name, *(_time_cell(windows, solver) for solver in solvers), *leads(windows)])
    for label, family in _families(results):
        pooled = [m for windows in family for m in windows]
        ours = [_time_cell(pooled, solver) for solver in (DEFAULT, NEWTON)]
        row([label, *ours, *[""] * len(peers), *leads(pooled)])


def _counted(windows: list[Measurement], solver: str) -> list[float]:
    return [m.seconds[solver] for m in windows if m.seconds.get(solver, math.inf) < math.inf]


def _time_cell(windows: list[Measurement], solver: str) -> str:
    if not (times := _counted(windows, solver)):
        return "inaccurate" if solver in windows[0].seconds else ""
    share = f" ({len(times)} of {len(windows)})" if len(times) < len(windows) else ""
    return milliseconds(geometric_mean(times)) + share


def time_figure(panels: dict[str, Results]) -> Figure:
    """A panel for each size, and in it a line for each mandate with a mark for each solver."""
    names = list(next(iter(panels.values())))
    figure = Figure((1.5 + 4.8 * len(panels), 1.5 + 0.3 * len(names)), layout="constrained")
    (axes,) = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for panel, (title, results) in zip(axes, panels.items(), strict=True):
        for solver, (colour, marker) in _STYLES.items():
            points = [
                (1e3 * geometric_mean(times), line)
                for line, windows in enumerate(results.values())
                if (times := _counted(windows, solver))
            ]
            if points:
                size = 9 if solver in (DEFAULT, NEWTON) else 5
                panel.semilogx(
                    *zip(*points, strict=True), marker, color=colour, ms=size, mew=1.5, label=solver
                )
        for line, windows in enumerate(results.values()):
            lead = ratio([m.lead_over(*PEERS) for m in windows]).strip("*")
            panel.text(
                1.13, line, lead, transform=panel.get_yaxis_transform(), ha="right", va="center"
            )
        panel.set(title=title, xlabel="milliseconds", ylim=(len(names) - 0.5, -0.5))
        panel.set_yticks(range(len(names)), names)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(left=False)
        panel.grid(axis="y", color="0.9")
        panel.spines[["top", "right", "left"]].set_visible(False)
    figure.suptitle("Time for one solve. On the right: the fastest peer's time over fbdev's")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    return figure
