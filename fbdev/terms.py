"""The terms of a `Program`. Each is a sum over the entries of s, which is Ax, or x if A is None.

A is dense or sparse. A term's values are numbers, or have one entry for each of s. A leading axis
on them, or on a dense A, makes a batch. A `name` puts the term's multipliers in the solution.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

__all__ = ["Abs", "Between", "Huber", "Outside", "Square"]


class Piece(NamedTuple):
    """The one function that covers every term. What a term leaves as None plays no part.

    It is 0 on [low, high], and rises with the slopes `below` and `above` outside. Its corners are
    parabolas of this `curvature`, or sharp. Outside [lower, upper] it is infinite.
    """

    low: Any = None
    high: Any = None
    below: Any = None
    above: Any = None
    curvature: Any = None
    lower: Any = None
    upper: Any = None


class Term:
    """A term names its values, and says which piece they make, for arrays and tensors alike."""

    values: ClassVar[tuple[str, ...]]
    A: Any
    name: str | None

    @staticmethod
    def piece(*values: Any) -> Piece:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Between(Term):
    """The constraint lower ≤ s ≤ upper. A limit of None is none, and equal ones are an equation."""

    lower: Any = None
    upper: Any = None
    A: Any = None
    name: str | None = None
    values = ("lower", "upper")

    @staticmethod
    def piece(*values: Any) -> Piece:
        lower, upper = values
        return Piece(lower=lower, upper=upper)


@dataclass(frozen=True, eq=False)
class Abs(Term):
    """Σ weight·|s − centre|."""

    centre: Any = 0.0
    weight: Any = 1.0
    A: Any = None
    name: str | None = None
    values = ("centre", "weight")

    @staticmethod
    def piece(*values: Any) -> Piece:
        centre, weight = values
        return Piece(centre, centre, weight, weight)


@dataclass(frozen=True, eq=False)
class Outside(Term):
    """Σ below·(lower − s)₊ + above·(s − upper)₊: a hinge, a pinball loss or a soft limit."""

    lower: Any = None
    upper: Any = None
    below: Any = 1.0
    above: Any = 1.0
    A: Any = None
    name: str | None = None
    values = ("lower", "upper", "below", "above")

    @staticmethod
    def piece(*values: Any) -> Piece:
        return Piece(*values)


@dataclass(frozen=True, eq=False)
class Huber(Term):
    """Σ weight·(e²/2 if |e| ≤ delta, else delta·(|e| − delta/2)), where e = s − centre."""

    centre: Any = 0.0
    delta: Any = 1.0
    weight: Any = 1.0
    A: Any = None
    name: str | None = None
    values = ("centre", "delta", "weight")

    @staticmethod
    def piece(*values: Any) -> Piece:
        centre, delta, weight = values
        slope = delta * (weight + (weight == 0))  # A weight of 0 acts through the curvature.
        return Piece(centre, centre, slope, slope, weight)


@dataclass(frozen=True, eq=False)
class Square(Term):
    """Σ weight·(s − centre)²/2."""

    centre: Any = 0.0
    weight: Any = 1.0
    A: Any = None
    name: str | None = None
    values = ("centre", "weight")

    @staticmethod
    def piece(*values: Any) -> Piece:
        centre, weight = values
        return Piece(centre, centre, math.inf, math.inf, weight)
