"""The named schemes, each a few lines of matrices. Resolvents are numbered from 0."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, pairwise

import numpy as np

from fbdev.errors import SchemeError
from fbdev.method.schemes import Wiring

Edges = Sequence[tuple[int, int]]


def graph(edges: Edges, forwards: int = 0, extra: Edges = (), common_step: bool = False) -> Wiring:
    """The scheme of a connected graph: MMᵀ is its Laplacian, and `extra` edges make up P.

    Forward operators take one edge each, in the order (0,1), (0,2), (1,2), (0,3)…, and share
    edges if there are too few. Each reads its edge's first node and enters its second.
    """
    if not edges or any(i == j or min(i, j) < 0 for i, j in [*edges, *extra]):
        raise SchemeError("A graph needs edges between two different nodes, numbered from 0.")
    edges = sorted(((min(edge), max(edge)) for edge in edges), key=lambda edge: edge[::-1])
    n = 1 + max(max(edge) for edge in [*edges, *extra])
    M = _incidence(n, edges)
    if np.linalg.matrix_rank(M) < n - 1:
        raise SchemeError("Assumption 3.2(a) fails: the graph is not connected.")
    if len(edges) >= n:
        basis = _helmert(n)
        M = basis @ np.linalg.cholesky(basis.T @ M @ M.T @ basis)
    C, Q = np.zeros((n, forwards)), np.zeros((forwards, n))
    for j in range(forwards):
        source, target = edges[j * len(edges) // max(forwards, len(edges))]
        Q[j, source] = C[target, j] = 1
    return Wiring(M, C, Q, _incidence(n, extra), common_step)


def agfb(n: int, m: int) -> Wiring:
    """Adapted graph forward-backward (Åkerman et al.): the complete graph."""
    return graph(list(combinations(range(n), 2)), m)


def sfb_plus(n: int, m: int) -> Wiring:
    """Where the search of SFB+ starts: Bⱼ reads the mean of the resolvents before it."""
    C, Q = np.zeros((n, m)), np.zeros((m, n))
    for j in range(m):
        ready = 1 + j * (n - 1) // m
        C[ready, j], Q[j, :ready] = 1, 1 / ready
    return Wiring(agfb(n, 0).M, C, Q)


def davis_yin(n: int, m: int) -> Wiring:
    """One edge. It is Douglas–Rachford when m = 0, and forward–backward when F₁ = 0."""
    return graph([(0, 1)], m)


def ryu(n: int, m: int) -> Wiring:
    """A star around the last resolvent, completed through P."""
    star = [(i, n - 1) for i in range(n - 1)]
    return graph(star, m, list(combinations(range(n - 1), 2)), common_step=True)


def ring(n: int, m: int) -> Wiring:
    """A path closed through P (Aragón-Artacho et al.). It is Malitsky–Tam when m = 0."""
    return graph(list(pairwise(range(n))), m, [(0, n - 1)], common_step=True)


def sequential(n: int, m: int) -> Wiring:
    """Sequential forward Douglas–Rachford: a path."""
    return graph(list(pairwise(range(n))), m, common_step=True)


def parallel(n: int, m: int) -> Wiring:
    """Parallel forward Douglas–Rachford: a star around the first resolvent."""
    return graph([(0, i) for i in range(1, n)], m, common_step=True)


NAMED: dict[str, Callable[[int, int], Wiring]] = {
    "agfb": agfb,
    "sfb+": sfb_plus,
    "douglas-rachford": lambda n, m: davis_yin(n, 0),
    "davis-yin": davis_yin,
    "forward-backward": davis_yin,
    "ryu": ryu,
    "malitsky-tam": lambda n, m: ring(n, 0),
    "ring": ring,
    "sequential": sequential,
    "parallel": parallel,
}


@cache
def named(name: str, n: int, m: int) -> Wiring:
    return NAMED[name](n, m)


def _incidence(n: int, edges: Edges) -> np.ndarray:
    matrix = np.zeros((n, len(edges)))
    for column, (i, j) in enumerate(edges):
        matrix[i, column], matrix[j, column] = 1, -1
    return matrix


def _helmert(n: int) -> np.ndarray:
    """An orthonormal basis, as columns, of the vectors that sum to zero."""
    k = np.arange(1, n)
    basis = np.triu(np.ones((n, n - 1)))
    basis[k, k - 1] = -k
    return basis / np.sqrt(k * (k + 1))
