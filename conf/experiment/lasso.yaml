# @package _global_
# Douglas–Rachford on lassos that share a matrix. The network corrects the plain step.
defaults:
  - override /data: lasso

plain:
  gamma: 0.9
  scale: 1.5
  relative: true
solver:
  scheme: douglas-rachford
  gamma: 0.9
  scale: 1.5
model:
  width: 8
training:
  batch_size: 6
  unroll: 24
  truncate: 12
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
