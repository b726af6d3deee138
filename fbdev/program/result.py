"""From the standard form's answer back to the user's terms: multipliers, and who is to blame."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fbdev.method.solution import Status
from fbdev.program.form import Form, product
from fbdev.program.kernels.pieces import LOWER, UPPER
from fbdev.program.reading import Part
from fbdev.terms import Piece

BLAME = 1e-6  # A limit with less than this share of a certificate's largest weight is not named.


class Share(NamedTuple):
    """A term's part in an answer. Each is (B, the term's length)."""

    s: np.ndarray
    multiplier: np.ndarray
    holds: np.ndarray  # whether it is this term's corner or bound that s rests on


class Verdict(NamedTuple):
    status: Status
    cause: str
    proof: np.ndarray | None = None  # of infeasibility: a weight on each coordinate's limit


class Answer(NamedTuple):
    """The values and multipliers of all coordinates, (B, dim), and what it takes to read them."""

    w: np.ndarray
    multipliers: np.ndarray
    form: Form
    parts: Sequence[Part]
    places: Sequence[slice | None]
    batched: bool
    convert: Any = np.asarray

    def named(self) -> dict[str, Any]:
        return {
            part.term.name: self.convert(share.multiplier if self.batched else share.multiplier[0])
            for part, share in zip(self.parts, self.shares(), strict=True)
            if part.term.name is not None
        }

    def shares(self) -> Iterator[Share]:
        """Where terms share a piece, the penalty takes what it can, and a bound the rest."""
        left, free, n = self.multipliers.copy(), np.ones(self.w.shape, bool), self.form.n
        found = {}
        order = sorted(range(len(self.parts)), key=lambda k: self.parts[k].piece.lower is not None)
        for k in order:
            part, place = self.parts[k], self.places[k]
            if place is None:
                s = product(part.A, self.w[:, :n])
                found[k] = Share(s, part.values[1] * (s - part.values[0]), np.zeros(s.shape, bool))
                continue
            s, rest = self.w[:, place], left[:, place]
            least, most = _slopes(part.piece, s)
            taken = np.clip(rest, least, most)
            holds = free[:, place] & (least < most) & (taken == rest)
            found[k] = Share(s, taken + 0.0, holds)
            left[:, place], free[:, place] = rest - taken, free[:, place] & ~holds
        return (found[k] for k in range(len(self.parts)))

    def conflict(self, instance: int, proof: np.ndarray, root: np.ndarray) -> Verdict:
        """Name the terms whose limits have a weight in the certificate."""
        pieces = self.form.pieces[instance % len(self.form.pieces)]
        weights, names = np.abs(proof) / root, []
        for part, place in zip(self.parts, self.places, strict=True):
            if place is not None:
                lower, upper = (_of(limit, instance) for limit in _limits(part.piece))
                own = np.where(
                    proof[place] > 0, upper == pieces[UPPER, place], lower == pieces[LOWER, place]
                )
                entries = np.flatnonzero(own & (weights[place] > BLAME * weights.max()))
                names += [f"{part.label} at {listed(entries)}"] * (len(entries) > 0)
        cause = f"The program is infeasible. These limits conflict: {'; '.join(names)}."
        return Verdict(Status.INFEASIBLE, cause, proof)

    def ray(self, proof: np.ndarray, root: np.ndarray) -> Verdict:
        moves = (np.abs(proof) * root)[: self.form.n]
        entries = listed(np.flatnonzero(moves > 1e-3 * moves.max()))
        return Verdict(
            Status.UNBOUNDED,
            f"The program is unbounded: the objective falls without end as x moves at {entries}, "
            "and no term stops it.",
        )


def value(piece: Piece, s: np.ndarray) -> np.ndarray:
    """A penalty's value at each entry. A limit adds nothing, whether or not it is met."""
    total = np.zeros(s.shape)
    if piece.low is None:
        return total
    for excess, slope in ((piece.low - s, piece.below), (s - piece.high, piece.above)):
        excess, slope = np.maximum(excess, 0), np.asarray(slope)
        if piece.curvature is None:
            total += excess * np.where(np.isfinite(slope), slope, 0)
        else:
            curvature = np.where(piece.curvature > 0, piece.curvature, 1)
            rounded = np.minimum(excess, slope / curvature)
            total += piece.curvature * rounded * (excess - rounded / 2)
    return total


def _slopes(piece: Piece, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the subdifferential at s."""
    if piece.lower is not None:
        return np.where(s <= piece.lower, -np.inf, 0), np.where(s >= piece.upper, np.inf, 0)
    if piece.curvature is not None:
        slope = np.clip(piece.curvature * (s - piece.low), -piece.below, piece.above)
        return slope, slope
    least = np.where(s <= piece.low, -piece.below, np.where(s > piece.high, piece.above, 0))
    return least, np.where(s >= piece.high, piece.above, np.where(s < piece.low, -piece.below, 0))


def _limits(piece: Piece) -> tuple[Any, Any]:
    return (piece.low, piece.high) if piece.lower is None else (piece.lower, piece.upper)


def _of(values: Any, instance: int) -> Any:
    return values[instance % len(values)] if np.ndim(values) == 2 else values


def listed(entries: np.ndarray, shown: int = 6) -> str:
    more = f" and {len(entries) - shown} more" if len(entries) > shown else ""
    return f"{entries[:shown].tolist()}{more}"
