# @package _global_
# Douglas–Rachford on lassos that share a matrix. The network corrects Anderson's step.
defaults:
  - override /data: lasso

plain:
  gamma: 0.8
  scale: 1.5
  relative: true
solver:
  scheme: douglas-rachford
  gamma: 0.8
  scale: 2.0
model:
  width: 16
  memory: 4
training:
  batch_size: 4
  unroll: 32
  truncate: 16
  ignore: 0.25
  learning_rate: 2e-2
  learn: []  # A learned scale drifts to long steps, which gain early and lose later.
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
