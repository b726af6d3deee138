"""The best of the unlifted splittings without a network, which the networks are compared with."""

from fbdev.method.policies import Anderson
from fbdev.solver import Solver

ANDERSON = Solver("agfb", 0.8, 2.0, policy=Anderson(12), splitting="two-resolvent", relative=True)
