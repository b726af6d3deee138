"""Restarted FISTA in NumPy, as a researcher would write it for each family."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fbdev.families.covariance import CovarianceSelection
from fbdev.families.deblurring import Deblurring
from fbdev.families.lasso import Lasso

Map = Callable[[np.ndarray], np.ndarray]


class Method(NamedTuple):
    """`start` takes an instance's data and the step in units of 1/L. Its iterates never end."""

    start: Callable[[np.ndarray, float], Iterator[np.ndarray]]
    answer: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda data, iterate: iterate


def iterates(gradient: Map, weight: np.ndarray, step: float, x: np.ndarray) -> Iterator[np.ndarray]:
    """For f + Σ weightᵢ·|xᵢ|. The momentum is dropped whenever it points uphill."""
    y, t, upper, lower = x, 1.0, step * weight, -step * weight
    while True:
        point = y - step * gradient(y)
        x, previous = point - np.minimum(np.maximum(point, lower), upper), x
        yield x
        move = x - previous
        before = 1.0 if (y - x) @ move > 0 else t
        t = (1 + (1 + 4 * before**2) ** 0.5) / 2
        y = x + (before - 1) / t * move


def for_lasso(family: Lasso) -> Method:
    A = family.matrix
    lipschitz = np.linalg.norm(A, 2) ** 2

    def start(b: np.ndarray, stride: float) -> Iterator[np.ndarray]:
        weight = family.weight * np.abs(b @ A).max()
        return iterates(lambda x: (A @ x - b) @ A, weight, stride / lipschitz, np.zeros(A.shape[1]))

    return Method(start)


def for_covariance(family: CovarianceSelection) -> Method:
    """The gradient has no Lipschitz constant, but near the answer its slope is about ‖S‖₂²."""
    identity = np.eye(family.variables).ravel()

    def start(S: np.ndarray, stride: float) -> Iterator[np.ndarray]:
        def gradient(x: np.ndarray) -> np.ndarray:
            return (S - np.linalg.inv(x.reshape(S.shape))).ravel()

        step = stride / np.linalg.eigvalsh(S)[-1] ** 2
        return iterates(gradient, family.weight * (1 - identity), step, identity)

    return Method(start)


def for_deblurring(family: Deblurring) -> Method:
    """The total variation has no proximal map in closed form, but in the jumps this is a lasso."""
    steps = np.tri(family.length)[:, 1:]
    steps -= steps.mean(0)
    Z = family.matrix @ steps
    gram, lipschitz = Z.T @ Z, np.linalg.norm(Z, 2) ** 2

    def start(b: np.ndarray, stride: float) -> Iterator[np.ndarray]:
        linear, weight = b @ Z, np.array(family.weight)
        return iterates(lambda w: gram @ w - linear, weight, stride / lipschitz, 0 * linear)

    return Method(start, lambda b, jumps: b.mean() + steps @ jumps)
