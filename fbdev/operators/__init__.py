"""Resolvents and forward operators: batched, float64 and differentiable."""

from fbdev.operators.adapters import FromPyProximal
from fbdev.operators.affine import AffineSet
from fbdev.operators.calculus import Blocks, Conjugate, Scaled, Shifted
from fbdev.operators.checks import check_forward, check_resolvent
from fbdev.operators.composed import Composed
from fbdev.operators.forward import Forward, Huber, LeastSquares, Logistic, QuadraticGradient
from fbdev.operators.linear import LinearMonotone, Quadratic, SquaredError
from fbdev.operators.maps import LinearMap
from fbdev.operators.nuclear import NuclearNorm
from fbdev.operators.penalties import L1, GroupL2, PairwiseTV, ThreeHalves, Zero
from fbdev.operators.protocols import ForwardOperator, Resolvent
from fbdev.operators.semidefinite import LogDet, PSDCone
from fbdev.operators.sets import Box, HalfSpace, L1Ball, L2Ball
from fbdev.operators.simplex import Simplex

__all__ = [
    "L1",
    "AffineSet",
    "Blocks",
    "Box",
    "Composed",
    "Conjugate",
    "Forward",
    "ForwardOperator",
    "FromPyProximal",
    "GroupL2",
    "HalfSpace",
    "Huber",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "LinearMap",
    "LinearMonotone",
    "LogDet",
    "Logistic",
    "NuclearNorm",
    "PSDCone",
    "PairwiseTV",
    "Quadratic",
    "QuadraticGradient",
    "Resolvent",
    "Scaled",
    "Shifted",
    "Simplex",
    "SquaredError",
    "ThreeHalves",
    "Zero",
    "check_forward",
    "check_resolvent",
]
