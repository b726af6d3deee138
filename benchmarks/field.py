"""The peers on a mandate, each in the form and with the settings that suit it best.

A variant is one form of the problem with a few settings, from the solver's default tolerance to
tighter ones. It is timed at the first of them that brings every weight within `ACCURACY`.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.conic import cone_program
from benchmarks.quadratic import is_quadratic, quadratic_program
from benchmarks.timing import timed
from fbdev.portfolio.generated.mandates import Terms

PEERS = ("Clarabel", "SCS", "DAQP", "PIQP")
ACCURACY = 1e-3
PATIENCE = 10.0  # seconds for one call of a conic solver

Call = Callable[[], np.ndarray]
Variant = Callable[[float], list[Call]]  # from a time limit to the calls, loosest first


class Entry(NamedTuple):
    """A call that is accurate enough, and how long it took."""

    call: Call
    seconds: float


class Field:
    """The peers on one mandate and size. The first window ranks each peer's variants.

    On a later window, a peer runs the best-ranked variant that is accurate there.
    """

    def __init__(self) -> None:
        self._rankings: dict[str, list[int]] = {}

    def entries(self, terms: Terms, exact: np.ndarray) -> dict[str, Entry | None]:
        """By peer that takes this mandate. None means that no variant was accurate."""
        return {
            peer: self._entry(peer, variants, exact) for peer, variants in _variants(terms).items()
        }

    def _entry(self, peer: str, variants: list[Variant], exact: np.ndarray) -> Entry | None:
        if peer in self._rankings:
            tried = (_qualify(variants[i](PATIENCE), exact) for i in self._rankings[peer])
            return next(filter(None, tried), None)
        times: list[float] = []
        for variant in variants:  # One that is far behind the best so far is cut short.
            entry = _qualify(variant(min(PATIENCE, 1.5 * min(times, default=math.inf))), exact)
            repeats = (
                [timed(entry.call)[1] for _ in range(3)] if entry and entry.seconds < 0.02 else []
            )
            times.append(min([entry.seconds, *repeats]) if entry else math.inf)
        self._rankings[peer] = np.argsort(times, kind="stable").tolist()
        return self._entry(peer, variants, exact)


def exact_weights(terms: Terms) -> np.ndarray:
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
    return cone_program(terms, power_cones=False, scaled=True).clarabel(**tolerances)


def _qualify(calls: list[Call], exact: np.ndarray) -> Entry | None:
    for call in calls:
        weights, seconds = timed(call)
        if np.abs(weights - exact).max() <= ACCURACY:
            return Entry(call, seconds)
    return None


def _variants(terms: Terms) -> dict[str, list[Variant]]:
    conic, quadratic = cache(partial(cone_program, terms)), cache(partial(quadratic_program, terms))

    def clarabel(power_cones: bool, scaled: bool) -> Variant:
        def calls(limit: float) -> list[Call]:
            call = partial(conic(power_cones, scaled).clarabel, time_limit=limit)
            return [partial(call, iterative_refinement_enable=False), call]

        return calls

    def scs(power_cones: bool, scaled: bool, method: str = "qdldl") -> Variant:
        def calls(limit: float) -> list[Call]:
            call = partial(
                conic(power_cones, scaled).scs, linear_solver=method, time_limit_secs=limit
            )
            return [partial(call, eps_abs=eps, eps_rel=eps) for eps in (1e-4, 1e-5, 1e-7)]

        return calls

    def daqp(*proximal: float) -> Variant:
        return lambda _: [quadratic(True).daqp(eps_prox=eps, eq_reduction=-1) for eps in proximal]

    def piqp(scaled: bool) -> Variant:
        tight = {"eps_abs": 1e-11, "eps_duality_gap_abs": 1e-11}
        return lambda _: [quadratic(scaled).piqp(), quadratic(scaled).piqp(**tight)]

    if terms["impact_cost"]:
        return {
            "Clarabel": [clarabel(True, False), clarabel(False, False), clarabel(False, True)],
            "SCS": [scs(False, True), scs(True, True), scs(True, False)],
        }
    variants = {
        "Clarabel": [clarabel(False, False), clarabel(False, True)],
        "SCS": [scs(False, True), scs(False, False)],
    }
    if is_quadratic(terms):
        variants["PIQP"] = [piqp(False), piqp(True)]
        if len(quadratic(True).c) > len(terms["holdings"]):  # Trades make the Hessian singular.
            variants["DAQP"] = [daqp(1e-2, 1e-4), daqp(1.0)]
        else:
            variants["DAQP"] = [daqp(0.0, 1e-4)]
            variants["SCS"].append(scs(False, True, "cpu_dense"))
    return variants
