"""Joins the traces of an instance's runs into one, in which each later run is a restart."""

from dataclasses import replace
from typing import Any

import numpy as np

from fbdev.method.solution import Trace, to_numpy

_ARRAYS = ("x", "z", "v", "u", "gamma", "xi")


def extended(trace: Trace, pieces: dict[int, tuple[int, list[Trace]]]) -> Trace:
    """`pieces` has, for some instances, the length of the first run and the traces that follow."""
    restarts = [list(each) for each in trace.restarts]
    arrays: dict[str, Any] = {}
    for b, (length, later) in pieces.items():
        for piece in later:
            restarts[b] += [length + k for k in [0, *piece.restarts[0]]]
            length += piece.x.shape[1]
    for name in _ARRAYS:
        rows = list(to_numpy(getattr(trace, name)))
        for b, (length, later) in pieces.items():
            rows[b] = np.concatenate(
                [rows[b][:length], *(to_numpy(getattr(t, name))[0] for t in later)]
            )
        steps = np.arange(max(map(len, rows)))
        arrays[name] = np.stack([row[steps.clip(max=len(row) - 1)] for row in rows])
    inner = {
        b: (length, [t.lifted for t in later if t.lifted]) for b, (length, later) in pieces.items()
    }
    lifted = trace.lifted and extended(trace.lifted, inner)
    return replace(trace, **arrays, restarts=restarts, lifted=lifted)
