# A monthly rebalance as it is done in practice: no ridge, and a nearly singular covariance.
defaults:
  - paper
  - _self_

workload: market
first_rows: null
risk_aversion: 5.0
ridge: 0.0
linear_cost: 5e-4
impact_cost: 5e-3
