"""Generated programs with random matrices, and no story."""

import numpy as np

from fbdev.families.programs.draws import Draw
from fbdev.program import Program
from fbdev.terms import Abs, Between, Huber, Outside, Square, Term


def qp(d: Draw) -> Program:
    n = d.size(40)
    A, inside = d.features(d.size(120, 3), n), d.normal(n)
    slack = d.near(1, 10) * np.sqrt(n) / 3 * d.rng.uniform(0, 1, len(A))
    terms = [Between(None, A @ inside + slack, A=A)]
    if d.sometimes(0.4):
        E = d.normal(1 + int(n * d.shapes.uniform(0, 0.6)), n)
        terms.append(Between(E @ inside, E @ inside, A=E))
    return Program(d.hessian(n), d.near(1, 10) * d.normal(n), terms)


def box(d: Draw) -> Program:
    n = d.size(80)
    return Program(d.hessian(n), d.near(1, 10) * d.normal(n), Between(-1, d.rng.uniform(0, 2, n)))


def polytope(d: Draw) -> Program:
    """A linear program over inequalities and a box."""
    n = d.size(25)
    A = d.thin(d.size(70), n, 5) if d.sometimes() else d.features(d.size(70), n)
    room = d.rng.uniform(0.2, 1, len(A)) * np.linalg.norm(A, axis=1)
    limit = d.near(1, 4)
    return Program(None, d.normal(n), [Between(None, room, A=A), Between(-limit, limit)])


def standard(d: Draw) -> Program:
    """Equations on nonnegative variables, with a linear cost and perhaps some curvature."""
    n = d.size(80, least=8)
    rows = round(n * d.shapes.uniform(0.15, 0.6))
    A = d.thin(rows, n, 6) if d.sometimes() else d.normal(rows, n)
    b, q = (
        A @ d.rng.uniform(0, 1, n),
        A.T @ d.normal(rows) * d.near(0.1, 5) + d.rng.uniform(0, 1, n),
    )
    weight = d.near(0.1, 30) * d.rng.uniform(0, 1, n) * d.sometimes(0.6)
    return Program(None, q, [Square(weight=weight), Between(0, None), Between(b, b, A=A)])


def mixture(d: Draw) -> Program:
    """Any terms on any rows. It is feasible, and bounded by P or by a box."""
    n, shapes = d.size(40), d.shapes
    inside, curved = d.normal(n), shapes.random() < 0.6
    P = d.near(1, 10) * d.hessian(n) if curved and shapes.random() < 0.6 else None
    terms: list[Term] = [Square(weight=d.near(0.5, 10))] if curved and P is None else []
    if not curved or shapes.random() < 0.3:
        terms.append(Between(inside - d.rng.uniform(0.1, 3, n), inside + d.rng.uniform(0.1, 3, n)))
    for index in range(shapes.integers(1, 4)):
        rows, form, kind = d.size(35, 3), shapes.integers(index > 0, 3), shapes.integers(5)
        rows = n if form == 0 else min(rows, 1 + n // 4) if kind == 4 else rows
        A = None if form == 0 else d.thin(rows, n, 3) if form == 1 else d.features(rows, n)
        s = inside if A is None else A @ inside
        spread = 1 if form < 2 else np.sqrt(n) / 2
        centre, weight = s + spread * d.near(0.5, 4) * d.normal(rows), d.near(0.5, 8) / spread
        below, above = spread * d.near(0.5, 4) * d.rng.uniform(0.1, 1, (2, rows))
        choices = [
            Abs(centre, weight, A),
            Huber(centre, spread * d.near(0.3, 4), weight, A),
            Outside(centre - below, centre + above, weight, weight * d.near(1, 3), A),
            Between(s - below, s + above, A),
            Between(s, s, A) if A is not None else Between(s - below, None),
        ]
        terms.append(choices[kind])
    return Program(P, d.near(1, 5) * d.normal(n), terms)
