# @package _global_
# Douglas–Rachford on the graphical lasso. The network corrects Anderson's step.
defaults:
  - override /data: covariance-selection

plain:
  gamma: 0.8
  scale: 1.0
  relative: true
solver:
  scheme: douglas-rachford
  gamma: 0.8
  scale: 0.98
model:
  width: 16
  memory: 4
training:
  batch_size: 4
  unroll: 20
  truncate: 10
  ignore: 0.25
  learning_rate: 2e-2
  learn: []
  validate_every: 100
  validation_size: 20
  tol: 1e-6
trainer:
  max_steps: 600
checkpoint: null
evaluation:
  instances: 30
  tuning_instances: 10
  tol: 1e-6
  tolerances: [1e-3]
