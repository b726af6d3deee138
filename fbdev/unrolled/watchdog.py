"""Notices a policy that does not help, and sets it aside.

The safeguard keeps every policy convergent, but lets a bad one be slow. So a policy must keep
lowering the best residual: at a required rate on average, and never for long at less than a
quarter of that pace. When it fails, the run goes back to its best point and rests on plain steps,
whose rate sets what is required next. Each trial and rest is longer than the last, and the final
rest never ends.
"""

import torch
from torch import Tensor

from fbdev.support.constants import FIRST_RATE, GROWTH, MAX_FAILURES, PATIENCE


class Watchdog:
    """One watchdog for each instance of a batch."""

    def __init__(self, y: Tensor, residual: Tensor) -> None:
        self.best_y, self.best = y, residual
        self.mark = residual  # the best residual when this trial or rest began
        self.anchor = residual  # and when it last fell by a real margin
        self.age = self.stale = self.failures = torch.zeros_like(residual)
        self.rate = torch.full_like(residual, FIRST_RATE)
        self.resting = torch.zeros_like(residual, dtype=torch.bool)

    def observe(self, y: Tensor, residual: Tensor) -> Tensor:
        """Take in one more iteration, and say on which instances the policy has just failed."""
        # A plain step always nears the solution, even on a plateau where the residual hides it.
        better = (residual < self.best) | self.resting
        self.best = torch.where(better, residual, self.best)
        self.best_y = torch.where(better[:, None, None], y, self.best_y)
        patience = PATIENCE * GROWTH ** (self.failures - self.resting.double())
        gained = self.best < self.anchor * self.rate ** (patience / 4)
        self.anchor = torch.where(gained, self.best, self.anchor)
        self.age, self.stale = self.age + 1, torch.where(gained, 0, self.stale + 1)

        due = self.age >= patience
        slow = (self.best > self.mark * self.rate**self.age) | (self.stale >= patience)
        failed = ~self.resting & ((due & slow) | ~residual.isfinite())
        wake = self.resting & due & (self.failures < MAX_FAILURES)

        # Half the pace of the rest, whose first steps flatter it by damping the fast modes.
        pace = (self.best / self.mark).clamp(max=1) ** (0.5 / self.age)
        self.rate, switch = torch.where(wake, pace, self.rate), failed | wake
        self.mark = torch.where(switch, self.best, self.mark)
        self.anchor = torch.where(switch, self.best, self.anchor)
        self.age, self.stale = self.age * ~switch, self.stale * ~switch
        self.resting, self.failures = self.resting ^ switch, self.failures + failed
        return failed
