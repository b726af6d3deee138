"""Resolvents and forward operators: batched, float64 and differentiable."""

from fbdev.operators.calculus import Shifted
from fbdev.operators.forward import Forward
from fbdev.operators.penalties import L1, ThreeHalves, Zero
from fbdev.operators.protocols import ForwardOperator, Resolvent
from fbdev.operators.sets import Box, L1Ball
from fbdev.operators.simplex import Simplex

__all__ = [
    "L1",
    "Box",
    "Forward",
    "ForwardOperator",
    "L1Ball",
    "Resolvent",
    "Shifted",
    "Simplex",
    "ThreeHalves",
    "Zero",
]
