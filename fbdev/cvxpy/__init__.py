"""fbdev as a solver for CVXPY: `model.solve(solver=FBDEV())`. See docs/cvxpy.md."""

from importlib.util import find_spec

if find_spec("cvxpy") is None:
    raise ModuleNotFoundError("fbdev.cvxpy needs CVXPY: pip install 'fbdev[cvxpy]'", name="cvxpy")

from fbdev.cvxpy.drawing import family
from fbdev.cvxpy.solver import FBDEV

__all__ = ["FBDEV", "family"]
