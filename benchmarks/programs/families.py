"""Eight generated families at two sizes, beside PIQP, DAQP, OSQP and Clarabel."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean, mean
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import fbdev
from benchmarks.mandate_report import mean_passes, ratio
from benchmarks.programs import field
from benchmarks.programs.field import ACCURACY, PEERS, Ranking, Variant
from benchmarks.programs.instances import CLOCK, SIZES, from_arrays, instances, pilot
from benchmarks.timing import header, interleaved, milliseconds, row
from fbdev.families.programs.kinds import BENCHMARKED

COUNTS = {"small": 10, "medium": 4}
OURS = "fbdev"
_STYLES = {
    OURS: ("#D55E00", "o"),
    "PIQP dense": ("0.35", "v"),
    "PIQP sparse": ("0.65", "P"),
    "DAQP": ("#009E73", "^"),
    "OSQP": ("#56B4E9", "D"),
    "Clarabel": ("#0072B2", "s"),
}


class Measurement(NamedTuple):
    """One instance. fbdev is `right` if it converged, and is as accurate as a peer must be."""

    passes: int
    right: bool
    seconds: float
    peers: dict[Variant, float]

    def time_of(self, solver: str) -> float:
        own = (seconds for variant, seconds in self.peers.items() if variant.peer == solver)
        return self.seconds if solver == OURS else min(own, default=math.inf)

    def lead(self, duals: bool = True) -> float:
        times = (seconds for v, seconds in self.peers.items() if duals or not v.is_dual)
        return min(times, default=math.inf) / self.seconds


Results = dict[str, list[Measurement]]  # by family


def main(output: Path, kinds: Sequence[str] | None = None, count: int | None = None) -> None:
    rankings: dict[str, Ranking] = {}
    panels: dict[str, Results] = {size: {} for size in SIZES}
    for size, results in panels.items():
        header(
            f"Generated programs, {size}: milliseconds",
            *("Family", "Passes", OURS, *PEERS, "Fastest peer's form"),
            *("Fastest peer / fbdev", "Without dual forms"),
        )
        for kind in kinds or BENCHMARKED:
            rankings[kind] = field.rank(pilot(kind, size), rankings.get(kind))
            problems = instances(kind, size, count or COUNTS[size])
            results[kind] = each = [_measure(problem, rankings[kind]) for problem in problems]
            passes = mean_passes([m.passes for m in each], [m.right for m in each])
            times = [_time_cell(each, solver) for solver in _STYLES]
            row([kind, passes, *times, _winner(each), *_leads(each)])
        pooled = [m for each in results.values() for m in each]
        passes = geometric_mean(mean(m.passes for m in each) for each in results.values())
        blanks = [""] * (len(PEERS) + 1)
        row(["Geometric mean", f"{passes:.1f}", _time_cell(pooled, OURS), *blanks, *_leads(pooled)])
    output.mkdir(parents=True, exist_ok=True)
    summary = {s: {kind: _summary(each) for kind, each in r.items()} for s, r in panels.items()}
    (output / "families.json").write_text(json.dumps(summary, indent=2))
    figure(panels).savefig(output / "programs.png", dpi=130)
    print(f"\nThe ratios and the figure are in {output}.")


def _measure(problem: fbdev.Program, ranking: Ranking) -> Measurement:
    exact, solution = field.reference(problem, ranking), fbdev.solve(problem)
    entries = field.entries(problem, ranking, exact)
    seconds = interleaved(
        {OURS: partial(from_arrays, fbdev.solve, problem)}
        | {str(entry.variant): entry.call for entry in entries},
        earlier={str(entry.variant): entry.seconds for entry in entries},
        clock=CLOCK,
    )
    right = solution.converged and field.error(solution.x, exact) <= ACCURACY
    peers = {entry.variant: seconds[str(entry.variant)] for entry in entries}
    return Measurement(solution.iterations, right, seconds[OURS], peers)


def _counted(each: list[Measurement], solver: str) -> list[float]:
    return [seconds for m in each if (seconds := m.time_of(solver)) < math.inf]


def _time_cell(each: list[Measurement], solver: str) -> str:
    if not (times := _counted(each, solver)):
        return "–"
    share = f" ({len(times)} of {len(each)})" if len(times) < len(each) else ""
    return milliseconds(geometric_mean(times)) + share


def _winner(each: list[Measurement]) -> str:
    wins = Counter(str(min(m.peers, key=m.peers.__getitem__)) for m in each if m.peers)
    return max(wins, key=wins.__getitem__, default="")


def _leads(each: list[Measurement]) -> list[str]:
    return [ratio([m.lead(duals) for m in each]) for duals in (True, False)]


def _summary(each: list[Measurement]) -> dict[str, Any]:
    def finite_mean(values: list[float]) -> float | None:
        finite = [value for value in values if value < math.inf]
        return geometric_mean(finite) if finite else None

    return {
        "passes": mean(m.passes for m in each),
        "failures": sum(not m.right for m in each),
        "seconds": {solver: finite_mean(_counted(each, solver)) for solver in _STYLES},
        "fastest": _winner(each),
        "ratio": finite_mean([m.lead() for m in each]),
        "ratio_without_duals": finite_mean([m.lead(duals=False) for m in each]),
    }


def figure(panels: dict[str, Results]) -> Figure:
    """A panel for each size, and in it a line for each family with a mark for each solver."""
    names = list(next(iter(panels.values())))
    drawing = Figure((1.5 + 4.8 * len(panels), 1.5 + 0.35 * len(names)), layout="constrained")
    (axes,) = drawing.subplots(1, len(panels), sharey=True, squeeze=False)
    for panel, (size, results) in zip(axes, panels.items(), strict=True):
        for solver, (colour, marker) in _STYLES.items():
            times = (_counted(each, solver) or [math.inf] for each in results.values())
            points = [1e3 * geometric_mean(each) for each in times]
            style = {"color": colour, "ms": 10 if solver == OURS else 6, "label": solver}
            panel.semilogx(points, range(len(names)), marker, **style)
        for line, each in enumerate(results.values()):
            lead, place = _leads(each)[0].strip("*"), panel.get_yaxis_transform()
            panel.text(1.13, line, lead, transform=place, ha="right", va="center")
        title = f"{size.capitalize()} generated programs"
        panel.set(title=title, xlabel="milliseconds", ylim=(len(names) - 0.5, -0.5))
        panel.set_yticks(range(len(names)), names)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(left=False)
        panel.grid(axis="y", color="0.9")
        panel.spines[["top", "right", "left"]].set_visible(False)
    drawing.suptitle("Time for one solve. On the right: the fastest peer's time over fbdev's")
    drawing.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    return drawing
