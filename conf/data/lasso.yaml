# Generated lassos that share one matrix.
_target_: fbdev.families.lasso.Lasso
rows: 500
columns: 1000
density: 0.1     # The share of the signal's entries that are not zero.
noise: 0.01
weight: 0.02     # The penalty, as a share of the least one that makes the solution zero.
matrix_seed: 0   # Fixes the matrix, whatever the run's seed.
gradient: false  # true: the data term is a forward operator, for solver.scheme=forward-backward.
