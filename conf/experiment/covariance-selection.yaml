# @package _global_
# Douglas–Rachford on the graphical lasso. The network corrects the plain step.
defaults:
  - override /data: covariance-selection

plain:
  gamma: 0.9
  scale: 1.0
  relative: true
solver:
  scheme: douglas-rachford
  gamma: 0.9
  scale: 1.0
model:
  width: 8
training:
  batch_size: 6
  unroll: 20
  truncate: 10
  learn: [scale, gamma]
  validate_every: 100
  validation_size: 20
  tol: 1e-6
trainer:
  max_steps: 500
checkpoint: null
evaluation:
  instances: 30
  tuning_instances: 10
  tol: 1e-6
  tolerances: [1e-3]
