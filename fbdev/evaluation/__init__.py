"""Counts iterations, takes times, tunes the baselines, and makes tables and figures of them."""

from fbdev.evaluation.comparison import Comparison, Trial, compare, compare_solvers
from fbdev.evaluation.fista import Fista
from fbdev.evaluation.report import write_report
from fbdev.evaluation.tables import as_text

__all__ = ["Comparison", "Fista", "Trial", "as_text", "compare", "compare_solvers", "write_report"]
