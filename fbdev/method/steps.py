"""From a solver's settings and a problem's constants to the matrices of each instance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fbdev import wirings
from fbdev.errors import SchemeError
from fbdev.method import sfb
from fbdev.method.schemes import Array, Scheme, Wiring
from fbdev.method.solution import to_numpy


@dataclass(frozen=True, eq=False)
class Steps:
    """The settings of `Solver` that decide the step sizes."""

    scheme: str | Wiring | Scheme
    scale: Any
    theta: float
    relative: bool

    def assemble(
        self, n: int, lipschitz: Array, curvature: Array, learned: tuple[Any, Any] | None = None
    ) -> Scheme:
        """Each instance's scheme. Training passes its own (scale, theta) as `learned`."""
        m = lipschitz.shape[1]
        scale, theta = learned or (self.scale, self.theta)
        scale = scale * (curvature if self.relative else curvature / curvature)
        if self.scheme == "sfb+":
            each = [sfb.best_wiring(n, row) for row in to_numpy(lipschitz)]
            if any(wiring is not each[0] for wiring in each):
                rows = zip(each, scale[:, None], lipschitz[:, None], strict=True)
                return _concatenate([wiring.assemble(s, theta, L) for wiring, s, L in rows])
            return each[0].assemble(scale, theta, lipschitz)
        wiring = wirings.named(self.scheme, n, m) if isinstance(self.scheme, str) else self.scheme
        if (len(wiring.M), len(wiring.Q)) != (n, m):
            raise SchemeError(
                f"The scheme is for {len(wiring.M)} resolvents and {len(wiring.Q)} forward "
                f"operators, but the problem has {n} and {m}. 'agfb' and 'sfb+' fit any problem."
            )
        if isinstance(wiring, Scheme):
            return _repeat(wiring, lipschitz)
        return wiring.assemble(scale, theta, lipschitz)

    @cached_property
    def pair(self) -> Scheme:
        """The scheme for two resolvents and a curvature of 1, which a whole batch can share."""
        return self.assemble(2, np.empty((1, 0)), np.ones(1))


def _repeat(scheme: Scheme, lipschitz: Array) -> Scheme:
    """The user's own scheme for each instance, checked against the largest constants."""
    replace(scheme, lipschitz=to_numpy(lipschitz).max(0)).check()
    matrices = (scheme.M, scheme.S, scheme.C, scheme.Q)
    convert = getattr(lipschitz, "new_tensor", np.ascontiguousarray)
    M, S, C, Q = (convert(np.array([to_numpy(A)] * len(lipschitz), float)) for A in matrices)
    return Scheme(M, S, C, Q, scheme.theta, lipschitz)


def _concatenate(schemes: list[Scheme]) -> Scheme:
    if isinstance(schemes[0].S, np.ndarray):
        join: Any = np.concatenate
    else:
        from torch import cat as join
    names = ("M", "S", "C", "Q", "lipschitz")
    return replace(schemes[0], **{key: join([getattr(s, key) for s in schemes]) for key in names})
