"""Piecewise-quadratic programs: docs/programs.md has their use, and docs/newton.md the method."""

from fbdev.program.engine import Careful
from fbdev.program.files import read, save
from fbdev.program.folded import Folded, fold
from fbdev.program.problem import Program

__all__ = ["Careful", "Folded", "Program", "fold", "read", "save"]
