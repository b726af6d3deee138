"""Return against risk: the efficient frontier, and its point with the best Sharpe ratio."""
