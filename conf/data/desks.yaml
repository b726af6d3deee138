# Portfolios with every kind of term. See fbdev.portfolio.desks.Desks.
_target_: fbdev.portfolio.desks.Desks
path: null  # A file of returns or prices. null generates markets.
assets: [24, 320]
days: null
terms: null  # Your own, such as {upper: 0.05, linear_cost: 5e-4}, in place of random ones.
mandates: null
drop: []
reader: null
