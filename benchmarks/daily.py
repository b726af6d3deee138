"""The desk mandate, solved again day after day: cold, through `replace`, and warm as well."""

from itertools import product
from statistics import geometric_mean

import fbdev
from benchmarks import mandate_report as report
from benchmarks.timing import header, interleaved, milliseconds, row
from benchmarks.windows import MONTH, Window
from fbdev.portfolio.generated.mandates import Terms

Day = dict[str, tuple[float, fbdev.Solution]]  # by way of solving: its seconds and its answer
NEWS = {"Returns": ["expected_returns"], "Returns and holdings": ["expected_returns", "holdings"]}


def print_table(markets: dict[int, list[Window]]) -> None:
    ways = "Cold", "`replace`", "Ratio", "`replace` and `warm_start`", "Ratio"
    header(
        "Desk, day after day: milliseconds (mean passes)", "Assets", "What is new", "Days", *ways
    )
    for (size, market), (what, names) in product(markets.items(), NEWS.items()):
        months = [_month(window, names) for window in market]
        row([size, what, "The first", *_cells([month[0] for month in months])])
        row([size, what, f"All {MONTH}", *_cells([day for month in months for day in month])])


def _month(window: Window, names: list[str]) -> list[Day]:
    terms, days = window.terms("desk"), []
    problem = fbdev.Portfolio(**terms)
    yesterday = fbdev.solve(problem)
    for day in range(1, MONTH + 1):
        news = window.news(day, yesterday.x)
        days.append(_day(terms, problem, {name: news[name] for name in names}, yesterday))
        yesterday = days[-1]["warm"][1]
    return days


def _day(terms: Terms, problem: fbdev.Portfolio, changes: Terms, yesterday: fbdev.Solution) -> Day:
    today = terms | changes
    calls = {
        "cold": lambda: fbdev.solve(fbdev.Portfolio(**today)),
        "replace": lambda: fbdev.solve(problem.replace(**changes)),
        "warm": lambda: fbdev.solve(problem.replace(**changes), warm_start=yesterday),
    }
    return {way: (seconds, calls[way]()) for way, seconds in interleaved(calls).items()}


def _cells(days: list[Day]) -> list[str]:
    cells = []
    for way in days[0]:
        times, solutions = zip(*(day[way] for day in days), strict=True)
        passes = report.mean_passes(
            [s.iterations for s in solutions], [s.converged for s in solutions]
        )
        cells.append(f"{milliseconds(geometric_mean(times))} ({passes})")
        if way != "cold":
            cells.append(report.ratio([day["cold"][0] / day[way][0] for day in days]))
    return cells
