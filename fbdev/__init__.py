"""Learned, safeguarded acceleration of frugal forward-backward splitting."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fbdev.checkpoint import load, save
    from fbdev.default import solve
    from fbdev.errors import CheckpointError, InputError, SchemeError
    from fbdev.method.newton import Newton
    from fbdev.method.policies import Anderson, Iterate, Momentum, Proposal
    from fbdev.method.schemes import Scheme, Wiring
    from fbdev.method.solution import Solution, Status, Trace
    from fbdev.portfolio.backtest import backtest
    from fbdev.portfolio.desk.rebalance import rebalance
    from fbdev.portfolio.model.risk import FactorModel, nearest_covariance
    from fbdev.portfolio.model.rows import Exposure, Group
    from fbdev.portfolio.problem import Portfolio
    from fbdev.portfolio.tradeoff.frontier import frontier
    from fbdev.portfolio.tradeoff.sharpe import max_sharpe
    from fbdev.program import Program
    from fbdev.solver import Solver
    from fbdev.unrolled.inclusion import Inclusion

__version__ = "0.1.0"
__all__ = [
    "Anderson",
    "CheckpointError",
    "Exposure",
    "FactorModel",
    "Group",
    "Inclusion",
    "InputError",
    "Iterate",
    "Momentum",
    "Newton",
    "Portfolio",
    "Program",
    "Proposal",
    "Scheme",
    "SchemeError",
    "Solution",
    "Solver",
    "Status",
    "Trace",
    "Wiring",
    "backtest",
    "frontier",
    "load",
    "max_sharpe",
    "nearest_covariance",
    "rebalance",
    "save",
    "solve",
]

# Names are imported on first use, so that `fbdev --help` and compiled solves never load PyTorch.
_HOMES = {
    "checkpoint": ("load", "save"),
    "errors": ("CheckpointError", "InputError", "SchemeError"),
    "unrolled.inclusion": ("Inclusion",),
    "method.newton": ("Newton",),
    "method.policies": ("Anderson", "Iterate", "Momentum", "Proposal"),
    "portfolio.backtest": ("backtest",),
    "portfolio.desk.rebalance": ("rebalance",),
    "default": ("solve",),
    "program": ("Program",),
    "portfolio.model.rows": ("Exposure", "Group"),
    "portfolio.problem": ("Portfolio",),
    "portfolio.model.risk": ("FactorModel", "nearest_covariance"),
    "portfolio.tradeoff.frontier": ("frontier",),
    "portfolio.tradeoff.sharpe": ("max_sharpe",),
    "method.schemes": ("Scheme", "Wiring"),
    "method.solution": ("Solution", "Status", "Trace"),
    "solver": ("Solver",),
}

# A checkout keeps models/, conf/ and checkpoints/ beside this package; an install has them inside.
if not (Path(__file__).parent / "conf").is_dir():
    __path__.append(str(Path(__file__).parent.parent))


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"fbdev.{module}"), name)
            return globals()[name]
    if name in (
        "checkpoint",
        "cvxpy",
        "families",
        "models",
        "operators",
        "program",
        "terms",
        "training",
        "wirings",
    ):
        return import_module(f"fbdev.{name}")
    raise AttributeError(f"module 'fbdev' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
