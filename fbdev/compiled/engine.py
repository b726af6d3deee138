"""The Python side of the compiled engine: it packs a request, and unpacks a trace."""

import numpy as np

from fbdev.compiled.iteration import Matrices
from fbdev.compiled.loop import Settings
from fbdev.compiled.policies import Rule
from fbdev.errors import InputError
from fbdev.method.policies import Anderson, Momentum, Policy
from fbdev.method.request import NOT_COMPILED, Request
from fbdev.method.schemes import Scheme
from fbdev.method.solution import Trace
from fbdev.network import Network

_PLAIN = Rule()


def rule_of(policy: Policy | None) -> Rule | None:
    """None if it is not built in. A subclass may behave differently, so it does not count."""
    if policy is None:
        return _PLAIN
    if type(policy) is Network:
        shape, (channels, weights) = policy.architecture, policy.packed
        anderson = shape.memory, float(shape.regularisation)
        return Rule(True, 0.0, *anderson, channels, shape.kernel, weights)
    if type(policy) is Anderson:
        return Rule(True, 0.0, policy.memory, float(policy.regularisation))
    return Rule(True, float(policy.beta)) if type(policy) is Momentum else None


def refuse_if_asked(request: Request) -> None:
    """For a solve that the compiled engine cannot run."""
    if request.engine == "numba":
        raise InputError(NOT_COMPILED)


def settings_of(request: Request) -> Settings:
    limits, stop = (request.tol, request.max_iterations), np.zeros(1, np.int8)
    return Settings(*limits, request.adaptive, request.gamma, request.xi, stop)


def matrices_of(scheme: Scheme) -> Matrices:
    return Matrices(scheme.M, scheme.S, scheme.C, scheme.Q, float(scheme.theta), scheme.lipschitz)


def of_first(scheme: Scheme) -> Matrices:
    """The matrices of a batch's first instance."""
    M, S, C, Q, theta, lipschitz = matrices_of(scheme)
    return Matrices(M[0], S[0], C[0], Q[0], theta, lipschitz[0])


def trace_width(n: int, m: int, dim: int) -> int:
    """The numbers that the loop records in each iteration."""
    return (3 * n - 2 + m) * dim + 3


def trace_of(rows: np.ndarray, iterations: np.ndarray, scheme: Scheme, dim: int) -> Trace:
    n, restarts = scheme.M.shape[1], []
    for row, count in zip(rows, iterations, strict=True):
        restarts.append(np.flatnonzero(row[:count, -1]).tolist())
        row[count:] = row[min(count, len(row)) - 1]
    vectors = rows[..., :-3].reshape(*rows.shape[:2], -1, dim)
    x, z, v, u = np.split(vectors, [n, 2 * n - 1, 3 * n - 2], axis=2)
    return Trace(x, z, v, u, rows[..., -3], rows[..., -2], restarts, scheme)
