"""A comparison's table, as text, CSV, LaTeX and JSON."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from fbdev.evaluation.comparison import Comparison, Result
from fbdev.evaluation.records import record


class Row(NamedTuple):
    """One method on one case. Failures are counted over all of `seeds` × `instances` solves."""

    checkpoint: str
    tol: float
    method: str
    case: str
    quantity: str
    instances: int
    seeds: int
    mean: float  # iterations
    std: float  # over the instances
    median: float
    failures: int
    ms: float  # the mean time to reach the tolerance
    seed_std: float | None  # of the seeds' means
    seed_min: float | None
    seed_max: float | None
    seed_std_ms: float | None


class _Table(NamedTuple):
    """One network at one tolerance."""

    name: str
    tol: float
    titles: list[str]  # of the columns
    lines: dict[str, list[Row]]
    corner: str  # what the lines are


def rows(comparison: Comparison) -> list[Row]:
    return [
        _row(name, tol, method, case, results)
        for name, methods in comparison.blocks().items()
        for tol in comparison.trial.levels
        for method, cases in methods.items()
        for case, results in cases.items()
    ]


def as_text(comparison: Comparison) -> str:
    """One block for each network and tolerance."""
    lines = [
        "Iterations: mean, standard deviation (sd) and failures, which count as "
        f"{comparison.trial.max_iterations}. ms: each instance's time to the tolerance."
    ]
    for name, tol, titles, methods, _ in _tables(comparison):
        width = max(map(len, methods)) + 2
        column = max(36, *(len(title) + 2 for title in titles))
        quantities = " or ".join(sorted({r.quantity for each in methods.values() for r in each}))
        heads = f"{'mean':>9}{'sd':>8}{'failed':>8}{'ms':>11}".rjust(column)
        lines += ["", f"{name}: {quantities} below {tol:g}"]
        lines.append(" " * width + "".join(title.rjust(column) for title in titles))
        lines.append(" " * width + heads * len(titles))
        for method, cases in methods.items():
            cells = (f"{r.mean:>9.2f}{r.std:>8.1f}{r.failures:>8}{r.ms:>11.3f}" for r in cases)
            lines.append(f"  {method}".ljust(width) + "".join(c.rjust(column) for c in cells))
        lines += [
            f"  Over {r.seeds} seeds, {r.method} on {r.case}: means from {r.seed_min:.2f} to "
            f"{r.seed_max:.2f}, sd {r.seed_std:.2f} iterations and {r.seed_std_ms:.3f} ms"
            for cases in methods.values()
            for r in cases
            if r.seeds > 1
        ]
    return "\n".join(lines)


def as_csv(comparison: Comparison) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([Row._fields, *rows(comparison)])
    return text.getvalue()


def as_latex(comparison: Comparison) -> str:
    """One `tabular` for each network, with the rules of the booktabs package."""
    lines = [
        r"% Needs \usepackage{booktabs}. Iterations: mean and standard deviation over instances,",
        f"% with a failure counted as {comparison.trial.max_iterations}. "
        "Seeds: the standard deviation of the training seeds' means.",
    ]
    for name, group in groupby(_tables(comparison), lambda table: table[0]):
        tables = list(group)
        cases = tables[0].titles
        seeded = name in comparison.seeds
        heads = ["Iterations", *["Seeds"] * seeded, "Failed", "ms"]
        spans = [rf"\multicolumn{{{len(heads)}}}{{c}}{{{_escaped(case)}}}" for case in cases]
        lines += ["", rf"\begin{{tabular}}{{ll{'r' * len(heads) * len(cases)}}}", r"\toprule"]
        lines.append(_line(rf"\multicolumn{{2}}{{l}}{{{_escaped(name)}}}", *spans))
        lines.append(_line("Tolerance", tables[0].corner, *heads * len(cases)))
        for _, tol, _, methods, _ in tables:
            lines.append(r"\midrule")
            for index, (method, each) in enumerate(methods.items()):
                cells = [cell for row in each for cell in _latex_cells(row, seeded)]
                lines.append(_line("" if index else _power(tol), _escaped(method), *cells))
        lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def as_json(comparison: Comparison) -> dict[str, Any]:
    """The table's rows, and each checkpoint's own counts, times, curves and settings."""
    results = {
        name: {
            method: {case: record(result, comparison.trial) for case, result in cases.items()}
            for method, cases in methods.items()
        }
        for name, methods in comparison.results.items()
    }
    seeds = {group: list(names) for group, names in comparison.seeds.items()}
    table = [row._asdict() for row in rows(comparison)]
    return {**asdict(comparison.trial), "seeds": seeds, "table": table, "results": results}


def _row(name: str, tol: float, method: str, case: str, results: Sequence[Result]) -> Row:
    counts = np.array([result.at(tol).counts for result in results])
    ms = 1e3 * np.array([result.seconds_to(tol).mean() for result in results])
    means, several = counts.mean(1), len(results) > 1
    return Row(
        name,
        tol,
        method,
        case,
        results[0].curves.quantity,
        instances=counts.shape[1],
        seeds=len(results),
        mean=float(counts.mean()),
        std=float(counts.std()),
        median=float(np.median(counts)),
        failures=sum(int(result.at(tol).failed.sum()) for result in results),
        ms=float(ms.mean()),
        seed_std=float(means.std(ddof=1)) if several else None,
        seed_min=float(means.min()) if several else None,
        seed_max=float(means.max()) if several else None,
        seed_std_ms=float(ms.std(ddof=1)) if several else None,
    )


def _tables(comparison: Comparison) -> Iterator[_Table]:
    """A line for each method and a column for each case, or the reverse if that is narrower."""
    for (name, tol), group in groupby(rows(comparison), attrgetter("checkpoint", "tol")):
        table = list(group)
        cases, methods = {row.case for row in table}, {row.method for row in table}
        turned = len(cases) > max(len(methods), 4)
        lines: dict[str, list[Row]] = {}
        for row in table:
            lines.setdefault(row.case if turned else row.method, []).append(row)
        titles = [row.method if turned else row.case for row in next(iter(lines.values()))]
        yield _Table(name, tol, titles, lines, "Case" if turned else "Method")


def _latex_cells(row: Row, seeded: bool) -> list[str]:
    spread = "" if row.seed_std is None else rf"$\pm {row.seed_std:.1f}$"
    ms = f"{row.ms:.0f}" if row.ms >= 100 else f"{row.ms:#.3g}"
    return [rf"${row.mean:.1f} \pm {row.std:.1f}$", *[spread] * seeded, str(row.failures), ms]


def _line(*cells: str) -> str:
    return " & ".join(cells) + r" \\"


def _power(tol: float) -> str:
    digits, exponent = f"{tol:e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g} \cdot "
    return f"${factor}10^{{{int(exponent)}}}$"


def _escaped(text: str) -> str:
    named = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
    table = {sign: rf"\text{name}{{}}" for sign, name in named.items()}
    return text.translate(str.maketrans(table | {sign: "\\" + sign for sign in "&%$#_{}"}))
