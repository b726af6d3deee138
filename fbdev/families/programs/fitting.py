"""Generated programs from statistics and signal processing."""

import numpy as np
from scipy import sparse

from fbdev.families.programs.draws import Draw, differences
from fbdev.program import Program
from fbdev.terms import Abs, Between, Huber, Outside, Square, Term


def lasso(d: Draw) -> Program:
    n = d.size(100)
    X = d.features(max(d.size(50, 2.5), 1 + n // 4), n, correlation=0.3)
    y = X @ d.few(n, d.near(0.1, 3)) + d.near(0.1, 10) * d.normal(len(X))
    terms: list[Term] = [Square(y, A=X), Abs(weight=d.near(0.05, 8) * np.abs(X.T @ y).max())]
    if d.sometimes(0.25):
        terms.append(Square(weight=d.near(1, 10)))
    if d.sometimes(0.2):
        terms.append(Between(0, None))
    return Program(terms=terms)


def svm(d: Draw) -> Program:
    X = _labelled(d)
    return Program(terms=[Square(), Outside(1, None, below=d.near(0.3, 15), A=X)])


def sparse_svm(d: Draw) -> Program:
    X = _labelled(d)
    return Program(terms=[Abs(weight=d.near(2, 5)), Outside(1, None, A=X)])


def dual_svm(d: Draw) -> Program:
    n = d.size(70)
    points, cap = d.features(n, 6), d.near(1, 10)
    labels = np.where(points[:, 0] * points[:, 1] + d.near(0.3, 3) * d.normal(n) > 0, 1.0, -1.0)
    labels[:2] = 1, -1
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(2) * d.near(0.1, 4))
    P = labels[:, None] * kernel * labels
    return Program(P, -np.ones(n), [Between(0, cap), Between(0, 0, A=labels)])


def huber(d: Draw) -> Program:
    X, y = _regression(d, 25, 150)
    terms: list[Term] = [Huber(y, d.near(0.2, 8), A=X)]
    if d.sometimes(0.3):
        terms.append(Abs(weight=d.near(1, 5)))
    return Program(terms=terms)


def quantile(d: Draw) -> Program:
    X, y = _regression(d, 15, 150)
    level = 0.8 if not d.variety else d.rng.uniform(0.05, 0.95)
    terms: list[Term] = [Outside(y, y, level, 1 - level, A=X)]
    if d.sometimes(0.25):
        terms.append(Abs(weight=d.near(1, 4)))
    return Program(terms=terms)


def nonnegative(d: Draw) -> Program:
    """Least squares with bounds, on features that may all be positive."""
    n = d.size(60)
    X = d.features(n + d.size(30, 4), n)
    X = np.abs(X) if d.sometimes() else X
    y = X @ np.abs(d.few(n, d.near(0.3, 3))) + d.near(1, 10) * d.normal(len(X))
    return Program(terms=[Square(y, A=X), Between(0, d.near(1, 3) if d.sometimes() else None)])


def trend(d: Draw) -> Program:
    n = d.size(100, least=8)
    bends = d.few(n, d.near(0.05, 3)) * d.near(0.3, 3)
    y = np.cumsum(np.cumsum(bends)) + d.near(1, 3) * d.normal(n)
    y -= np.polyval(np.polyfit(np.arange(n), y, 1), np.arange(n)) * d.sometimes()
    return Program(terms=[Square(y), Abs(weight=d.near(5, 8), A=differences(n, 2))])


def steps(d: Draw) -> Program:
    """A piecewise constant signal: total variation on a line, perhaps with sparsity or outliers."""
    n = d.size(100, least=8)
    y = np.cumsum(d.few(n, d.near(0.06, 3))) + d.near(0.3, 3) * d.normal(n)
    terms: list[Term] = [Huber(y, d.near(0.3, 3)) if d.sometimes(0.3) else Square(y)]
    terms.append(Abs(weight=d.near(0.7, 5), A=differences(n, 1)))
    if type(terms[0]) is Square and d.sometimes(0.3):
        terms.append(Abs(weight=d.near(0.2, 3)))
    return Program(terms=terms)


def isotonic(d: Draw) -> Program:
    n = d.size(100, least=8)
    y = np.linspace(-1, 1, n) ** 3 + d.near(0.2, 5) * d.normal(n)
    return Program(terms=[Square(y, d.rng.uniform(0.3, 1, n)), Between(0, None, differences(n, 1))])


def svr(d: Draw) -> Program:
    """Support vector regression, which ignores errors within a tube."""
    X, y = _regression(d, 25, 150)
    tube, weight = d.near(0.3, 3), d.near(0.5, 5)
    return Program(terms=[Square(), Outside(y - tube, y + tube, weight, weight, A=X)])


def pursuit(d: Draw) -> Program:
    """Basis pursuit: the least ‖x‖₁ that meets noisy measurements exactly."""
    n = d.size(100)
    X = d.features(min(d.size(35), n - 1), n)
    y = X @ d.few(n, 0.08) + 0.05 * d.normal(len(X))
    return Program(terms=[Abs(), Between(y, y, A=X)])


def image(d: Draw) -> Program:
    """Denoising of random rectangles with anisotropic total variation."""
    side = round(np.sqrt(d.size(100, least=9)))
    y = d.near(0.2, 2) * d.normal(side, side)
    for rows, columns in np.sort(d.rng.integers(side + 1, size=(4, 2, 2))):
        y[slice(*rows), slice(*columns)] += d.rng.uniform(0.3, 1)
    line, eye = differences(side, 1), sparse.eye_array(side)
    edges = sparse.vstack([sparse.kron(eye, line), sparse.kron(line, eye)], format="csr")
    edges.eliminate_zeros()
    return Program(terms=[Square(y.ravel()), Abs(weight=d.near(0.15, 3), A=edges)])


def _regression(d: Draw, columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    n = d.size(columns)
    X = d.features(max(d.size(rows), 2 * n), n)
    return X, X @ d.normal(n) + d.near(0.5, 5) * d.heavy(len(X))


def _labelled(d: Draw) -> np.ndarray:
    """Each observation times its label."""
    X = d.features(d.size(150), d.size(25, 2.5))
    score = X @ d.normal(X.shape[1]) / np.sqrt(X.shape[1]) + d.near(0.5, 4) * d.normal(len(X))
    return np.sign(score)[:, None] * X
