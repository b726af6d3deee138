# The paper's two cases.
_target_: fbdev.portfolio.family.Rebalancing
workload: paper
path: null       # A file of returns or prices. Without one, markets are generated.
reader: {}       # Settles an ambiguous file: `+data.reader.kind=prices`.
drop: []         # Columns of the file to leave out.
assets: null     # A number or a range. null: all of the file's, or 53.
days: 200
first_rows: [0]  # Where the file's test windows start. null: in its last rows, after training's.
stress: null     # A range of factors on the covariance, to widen what a network sees.
risk_aversion: 1.0
ridge: 6.0
linear_cost: 1e-3
impact_cost: 1e-3
