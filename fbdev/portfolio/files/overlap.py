"""Assets that are quoted over the same months but on different dates, and so seem uncorrelated."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

ENOUGH = 0.6  # A stock has 5/7 of the dates of a market that never closes.
_FEWEST_ROWS = 10
_SPARSEST = 20  # Only so many assets are compared with all the others.


def describe_overlap(returns: NDArray, assets: pd.Index) -> list[str]:
    """A message that names the pair with the fewest dates in common, if they are too few."""
    quoted = ~np.isnan(returns)
    first, last = quoted.argmax(axis=0), len(quoted) - 1 - quoted[::-1].argmax(axis=0)
    density = quoted.sum(axis=0) / (last - first + 1)
    # Of two assets that share under 60% of their dates, one lacks over a fifth of its rows.
    sparse = [j for j in np.argsort(density, kind="stable") if 0 < density[j] < (1 + ENOUGH) / 2]
    if not sparse:
        return []
    running = np.pad(np.cumsum(quoted, axis=0, dtype=np.int32), ((1, 0), (0, 0)))
    everyone, found = np.arange(len(assets)), {}
    for j in sparse[:_SPARSEST]:
        start, end = np.maximum(first, first[j]), np.minimum(last, last[j]) + 1
        most = np.maximum(*(running[end, k] - running[start, k] for k in (j, everyone)))
        shared = quoted[quoted[:, j]].sum(axis=0)
        share = np.where((most >= _FEWEST_ROWS) & (density > 0), shared / most.clip(1), 1)
        if share[k := share.argmin()] < ENOUGH:
            found[j] = share[k], *sorted((j, k)), shared[k], most[k]
    if not found:
        return []
    _, j, k, shared, most = min(found.values())
    others = [str(assets[i]) for i in found if i not in (j, k)]
    more = f" (likewise {', '.join(others[:5])}{' and more' * (len(others) > 5)})" if others else ""
    return [
        f"{assets[j]} and {assets[k]} share only {shared} of {most} dates while both are quoted, "
        f"so their correlation comes out too low{more}; give every asset the same calendar"
    ]
