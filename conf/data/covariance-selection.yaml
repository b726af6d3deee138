# The graphical lasso, on the correlations of generated samples.
_target_: fbdev.families.covariance.CovarianceSelection
variables: 30
samples: 60
neighbours: 3.0  # The mean number of other variables that each one is tied to.
weight: 0.1      # Of the penalty on the entries off the diagonal.
