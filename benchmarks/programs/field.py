"""Which form and settings suit each peer best on a family, and which of its answers count."""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import fbdev
from benchmarks.programs import peers
from benchmarks.programs.forms import forms, primal
from benchmarks.programs.instances import CLOCK
from benchmarks.timing import timed
from fbdev.terms import Abs, Huber, Outside

PEERS = ("PIQP dense", "PIQP sparse", "DAQP", "OSQP", "Clarabel")
ACCURACY = 1e-3
PATIENCE = 1.0  # seconds for one call
TIGHTENINGS = 5
FAR_SLOWER = 3  # A variant that is so far behind at one size is not tried at the next.
_SYSTEMS = "ldlt", "ldlt_ineq_cond", "ldlt_cond", "multistage"


class Variant(NamedTuple):
    peer: str
    form: str
    setting: str = ""

    @property
    def is_dual(self) -> bool:
        return self.form.startswith("dual")

    def __str__(self) -> str:
        return f"{self.peer}: " + ", ".join(filter(None, self[1:]))


class Entry(NamedTuple):
    """A call that is accurate enough, and how long it took."""

    variant: Variant
    call: Callable[[], np.ndarray]
    seconds: float


Ranking = dict[Variant, float]  # seconds on the pilot, fastest first; ∞ where it did not count


def error(x: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(x - exact) / np.linalg.norm(exact))


def reference(
    problem: fbdev.Program, ranking: Ranking | None = None, dense: bool = False
) -> np.ndarray:
    """PIQP's x at 1e-11, in the form that is quickest in `ranking`, or else the slack form."""
    for variant in ranking or ():
        if variant.peer.startswith("PIQP"):
            return variants(problem)[variant]()(3, math.inf)
    return peers.with_piqp(primal(problem), "dense_cholesky" if dense else "sparse_ldlt")(
        3, math.inf
    )


def variants(problem: fbdev.Program) -> dict[Variant, Callable[[], peers.Run]]:
    found: dict[Variant, Callable[[], peers.Run]] = {}

    def add(variant: Variant, peer: Callable, form: Callable, **settings: object) -> None:
        found[variant] = lambda: peer(form(), **settings)

    proximal = {"": {}} | {f"proximal {eps:g}": {"eps_prox": eps} for eps in (1e-4, 1e-2, 1, 100)}
    proximal["no reduction"] = {"eq_reduction": -1}
    for name, build in forms(problem).items():
        form = cache(build)
        add(Variant("PIQP dense", name), peers.with_piqp, form, system="dense_cholesky")
        for each in _SYSTEMS:
            add(Variant("PIQP sparse", name, each), peers.with_piqp, form, system=f"sparse_{each}")
        for label, settings in proximal.items():
            add(Variant("DAQP", name, label), peers.with_daqp, form, **settings)
        for label in ("", "polished"):
            add(Variant("OSQP", name, label), peers.with_osqp, form, polishing=bool(label))
        for method in ("qdldl", "faer"):
            add(Variant("Clarabel", name, method), peers.with_clarabel, form, method=method)
    kinds = {type(term) for term in problem.terms}
    if kinds & {Abs, Outside} and Huber not in kinds:
        for label, settings in proximal.items():
            add(
                Variant("DAQP", "soft rows", label),
                peers.with_soft_daqp,
                lambda: problem,
                **settings,
            )
    return found


def rank(pilot: fbdev.Program, smaller: Ranking | None = None) -> Ranking:
    """Try the variants on a pilot instance, in the order of a `smaller` one's ranking.

    Each is cut short once it is well behind the time that it has to beat.
    """
    every, exact = variants(pilot), reference(pilot, smaller)
    times: Ranking = {}
    for variant in smaller or every:
        if smaller and not smaller[variant] < FAR_SLOWER * _to_beat(variant, smaller):
            continue
        run, limit = every[variant](), min(PATIENCE, 2 * _to_beat(variant, times) + 0.005)
        hopeless = variant.peer.startswith("PIQP") and _clocked(run, 0, 0)[1] > limit / 2
        entry = None if hopeless else _qualify(variant, run, exact, limit)
        repeats = 3 if entry and entry.seconds < 0.02 else 0
        again = [_clocked(entry.call)[1] for _ in range(repeats)]
        times[variant] = min([entry.seconds, *again]) if entry else math.inf
    return dict(sorted(times.items(), key=lambda item: item[1]))


def entries(problem: fbdev.Program, ranking: Ranking, exact: np.ndarray) -> list[Entry]:
    """Each peer's best variant that counts on this instance, and the best that is no dual."""
    every = variants(problem)

    @cache
    def entry(variant: Variant) -> Entry | None:
        return _qualify(variant, every[variant](), exact, 2 * PATIENCE)

    def first(candidates: Iterable[Variant]) -> Entry | None:
        counted = [v for v in candidates if ranking[v] < math.inf]
        return next(filter(None, map(entry, counted[:3])), None)

    found = [first(v for v in ranking if v.peer == peer) for peer in PEERS]
    found.append(first(v for v in ranking if not v.is_dual))
    return list(dict.fromkeys(filter(None, found)))


def _to_beat(variant: Variant, times: Ranking) -> float:
    """A variant matters if it is its peer's best, or the best of all that are no duals."""
    own = min((t for v, t in times.items() if v.peer == variant.peer), default=math.inf)
    slack = min((t for v, t in times.items() if not v.is_dual), default=math.inf)
    return own if variant.is_dual else max(own, slack)


def _qualify(variant: Variant, run: peers.Run, exact: np.ndarray, limit: float) -> Entry | None:
    """At the loosest accurate tolerance. A run that a busy machine cut short is repeated."""
    for tighter in range(TIGHTENINGS):
        for allowed in (limit, 8 * limit):
            (x, seconds), elapsed = timed(partial(_clocked, run, tighter, allowed))
            if elapsed < allowed or seconds > 0.8 * limit:
                break
        if elapsed >= allowed:
            break
        if error(x, exact) <= ACCURACY:
            return Entry(variant, partial(run, tighter, 10 * PATIENCE), seconds)
    return None


def _clocked(call: Callable[..., np.ndarray], *arguments: float) -> tuple[np.ndarray, float]:
    return timed(partial(call, *arguments), CLOCK)
