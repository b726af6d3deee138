"""From a window of returns and an investor's settings to the `Portfolio` to solve.

settings   `Strategy`: how to estimate, what trading costs and what is allowed
alignment  its labelled terms, in the order of a history's assets
estimates  means and covariances of a window
sums       its groups and exposures, as limits on one day's problem
reach      limits that one rebalancing cannot meet, widened to the nearest that it can
planner    `Planner`, which states each day's `Plan`
forecasts  warnings about forecasts that are missing or stale
"""

from fbdev.portfolio.strategy.planner import MAX_DENSE_ASSETS, Plan, Planner
from fbdev.portfolio.strategy.settings import MIN_WINDOW, Strategy

__all__ = ["MAX_DENSE_ASSETS", "MIN_WINDOW", "Plan", "Planner", "Strategy"]
