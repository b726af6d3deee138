"""The matrices (M, S, C, Q, θ) that define a splitting, and the paper's assumptions on them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fbdev.errors import SchemeError

Array = Any  # A NumPy array or a tensor: the formulas here read the same for both.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Scheme:
    """A splitting for n resolvents and m forward operators with constants `lipschitz`.

    M is (n, n−1), S is (n, n), C is (n, m), Q is (m, n) and `lipschitz` is (m,). Inside a solve,
    and in the trace of a batch, each has a leading batch axis. θ = ∞ forces u = 0.
    """

    M: Array
    S: Array
    C: Array
    Q: Array
    theta: Any = math.inf
    lipschitz: Array = ()

    def check(self) -> None:
        """Raise `SchemeError`, naming the assumption, unless the paper's theorem applies."""
        M, S, C, Q, L = map(_floats, (self.M, self.S, self.C, self.Q, self.lipschitz))
        theta = float(_floats(self.theta))
        _check_wiring(M, C, Q)
        n, m = C.shape
        if not theta > 0:
            raise SchemeError(f"Assumption 3.1 fails: theta must be positive, not {theta}.")
        if L.shape != (m,) or not (np.isfinite(L) & (L >= 0)).all():
            raise SchemeError(f"lipschitz must hold {m} finite constants >= 0, not {L}.")
        if S.shape != (n, n) or not np.isfinite(S).all():
            raise SchemeError(f"S must be a finite {n} x {n} matrix.")
        noise = ROUNDING * np.abs(S).max()
        if np.abs(S - S.T).max() > noise:
            raise SchemeError("Assumption 3.2(c) fails: S is not symmetric.")
        if abs(S.sum()) > noise:
            raise SchemeError(f"Assumption 3.2(c) fails: e'Se must be 0, but is {S.sum():.3g}.")
        slack = np.linalg.eigvalsh(S - M @ M.T - _forward_term(C, Q, theta, L))[0]
        if slack < -noise:
            raise SchemeError(
                "Assumption 3.2(c) fails: S - MM' - (1 + 1/theta)/2 W must be positive "
                f"semidefinite, but has the eigenvalue {slack:.3g}. Enlarge S: take shorter steps."
            )


@dataclass(frozen=True, eq=False)
class Wiring:
    """The part of a scheme that depends on neither the step nor the operators' constants.

    It gives S = scale·(MMᵀ + PPᵀ) + ½(1 + 1/θ)·W, which meets Assumption 3.2(c) by construction.
    With `common_step`, W is replaced by a multiple of MMᵀ + PPᵀ above it, so that one step size
    serves all the operators, as in the textbook recursions.
    """

    M: Array
    C: Array = None
    Q: Array = None
    P: Array = None
    common_step: bool = False
    laplacian: Array = field(init=False, repr=False)  # MMᵀ + PPᵀ

    def __post_init__(self) -> None:
        n = len(self.M)
        for name, empty in (("M", (n, 0)), ("C", (n, 0)), ("Q", (0, n)), ("P", (n, 0))):
            given = getattr(self, name)
            matrix = np.zeros(empty) if given is None else _floats(given)
            object.__setattr__(self, name, matrix)
        M, P = self.M, self.P
        _check_wiring(M, self.C, self.Q)
        if P.ndim != 2 or len(P) != n or not np.allclose(P.sum(0), 0, atol=ROUNDING):
            raise SchemeError(f"Assumption 3.2(c) fails: P must have {n} rows and P'e = 0.")
        object.__setattr__(self, "laplacian", M @ M.T + P @ P.T)

    @cached_property
    def load(self) -> float:
        """The least κ with W ⪯ κ·max Lⱼ·(MMᵀ + PPᵀ): 1 when each Bⱼ has an edge to itself."""
        D = self.C.T - self.Q
        inverse = np.linalg.pinv(self.laplacian, rcond=1e-12, hermitian=True)
        return float(np.linalg.eigvalsh(D @ inverse @ D.T).max(initial=0.0))

    def assemble(self, scale: Array, theta: Any, lipschitz: Array) -> Scheme:
        """A batch of schemes from `scale` (B,) and `lipschitz` (B, m), differentiably."""
        M, C, Q, laplacian = self.M, self.C, self.Q, self.laplacian
        if not isinstance(scale, np.ndarray):
            M, C, Q, laplacian = (scale.new_tensor(a) for a in (M, C, Q, laplacian))
        scale = scale[:, None, None]
        S = scale * laplacian
        if len(Q) and self.common_step:
            largest = lipschitz[range(len(lipschitz)), lipschitz.argmax(1)][:, None, None]
            S = S + (1 + 1 / theta) / 2 * self.load * largest * laplacian
        elif len(Q):
            S = S + _forward_term(C, Q, theta, lipschitz)
        return Scheme(scale**0.5 * M, S, C[None], Q[None], theta, lipschitz)


def _floats(array: Array) -> np.ndarray:
    """A copy in NumPy, also of a tensor that is on another device or carries a gradient."""
    on_host = array.detach().cpu().numpy() if hasattr(array, "detach") else array
    return np.array(on_host, float, order="C")


def _forward_term(C: Array, Q: Array, theta: Any, lipschitz: Array) -> Array:
    """½(1 + 1/θ)·W, with W = (Cᵀ − Q)ᵀ diag(Lⱼ) (Cᵀ − Q)."""
    D = C.T - Q
    return (1 + 1 / theta) / 2 * (D.T @ (lipschitz[..., None] * D))


def _check_wiring(M: np.ndarray, C: np.ndarray, Q: np.ndarray) -> None:
    if M.ndim != 2 or len(M) < 2 or M.shape[1] != len(M) - 1:
        raise SchemeError(f"M must be n x (n-1) with n >= 2, but its shape is {M.shape}.")
    n = len(M)
    if C.ndim != 2 or len(C) != n or Q.shape != C.shape[::-1]:
        raise SchemeError(f"C must be {n} x m and Q must be m x {n}, not {C.shape} and {Q.shape}.")
    if not all(np.isfinite(matrix).all() for matrix in (M, C, Q)):
        raise SchemeError("M, C and Q must be finite.")
    if np.abs(M.sum(0)).max() > ROUNDING * np.abs(M).max() or np.linalg.matrix_rank(M) < n - 1:
        raise SchemeError("Assumption 3.2(a) fails: the kernel of M' must be the span of e.")
    if max(np.abs(C.sum(0) - 1).max(initial=0), np.abs(Q.sum(1) - 1).max(initial=0)) > ROUNDING:
        raise SchemeError("Assumption 3.2(b) fails: each column of C and row of Q must sum to 1.")
    last_read = -1
    for j in range(len(Q)):
        last_read = max(last_read, np.flatnonzero(Q[j])[-1])
        if (first_entered := np.flatnonzero(C[:, j])[0]) <= last_read:
            raise SchemeError(
                f"Assumption 3.2(b) fails: C and Q are not causal. B{j + 1} enters resolvent "
                f"{first_entered + 1}, but cannot be evaluated before x{last_read + 1} is known."
            )
