"""Notices a policy that does not help, and sets it aside.

The safeguard keeps every policy convergent, but lets a bad one be slow. So a policy must keep
lowering the best residual: at a required rate on average, and never for long at less than a
quarter of that pace. When it fails, the run restarts from its best point and rests on plain
steps; their rate is what the policy must match next. Each trial and rest is longer than the
last, and the final rest never ends.
"""

import torch
from torch import Tensor

from fbdev.constants import FIRST_RATE, MAX_RESTARTS, PATIENCE


class Watchdog:
    """One watchdog for each instance of a batch."""

    def __init__(self, y: Tensor, residual: Tensor) -> None:
        self.best_y, self.best = y, residual
        self.mark = residual  # the best residual when this trial or rest began
        self.anchor = residual  # and when it last fell by a real margin
        self.age = self.stale = self.restarts = torch.zeros_like(residual)
        self.rate = torch.full_like(residual, FIRST_RATE)
        self.resting = torch.zeros_like(residual, dtype=torch.bool)

    def observe(self, y: Tensor, residual: Tensor) -> Tensor:
        """Take in one more iteration, and say which instances must restart from `best_y`."""
        better = residual < self.best
        self.best = torch.where(better, residual, self.best)
        self.best_y = torch.where(better[:, None, None], y, self.best_y)
        patience = PATIENCE * (self.restarts + 1)
        gained = self.best < self.anchor * self.rate ** (patience / 4)
        self.anchor = torch.where(gained, self.best, self.anchor)
        self.age, self.stale = self.age + 1, torch.where(gained, 0, self.stale + 1)

        due = self.age >= PATIENCE * (self.restarts + ~self.resting)
        slow = (self.best > self.mark * self.rate**self.age) | (self.stale >= patience)
        restart = ~self.resting & ((due & slow) | ~residual.isfinite())
        wake = self.resting & due & (self.restarts < MAX_RESTARTS)

        self.rate = torch.where(wake, (self.best / self.mark) ** (1 / self.age), self.rate)
        switch = restart | wake
        self.mark = torch.where(switch, self.best, self.mark)
        self.anchor = torch.where(switch, self.best, self.anchor)
        self.age, self.stale = self.age * ~switch, self.stale * ~switch
        self.resting, self.restarts = self.resting ^ switch, self.restarts + restart
        return restart
