"""How a factor model's time and memory grow with the assets and with the iterations."""

import tracemalloc
from functools import partial

import fbdev
from benchmarks import workloads
from benchmarks.timing import header, median_seconds, milliseconds, row


def main() -> None:
    header(
        "A model of 50 factors",
        "Assets",
        "ms per iteration",
        "Peak MB, 50 iterations",
        "Peak MB, 500",
    )
    figures = []
    for assets in (5_000, 50_000):
        (arrays,) = workloads.factor(assets)
        problem = fbdev.Portfolio(*arrays)
        short, long = (median_seconds(partial(fbdev.solve, problem, 0, k), 1) for k in (5, 35))
        figures.append([(long - short) / 30, _peak_bytes(arrays, 50), _peak_bytes(arrays, 500)])
        seconds, *peaks = figures[-1]
        row([f"{assets:,}", milliseconds(seconds), *(f"{peak / 1e6:.2f}" for peak in peaks)])
    row(["Ratio", *(f"**{large / small:.1f}×**" for small, large in zip(*figures, strict=True))])


def _peak_bytes(arrays: workloads.Arrays, iterations: int) -> int:
    """NumPy's and Numba's arrays both go through allocators that tracemalloc sees."""
    tracemalloc.start()
    fbdev.solve(fbdev.Portfolio(*arrays), 0, iterations)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
