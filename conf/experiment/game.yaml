# @package _global_
# Douglas–Rachford on generated games, trained on the residual: no solutions are computed.
# The network corrects the plain step. As a correction to Anderson's, it only slowed Anderson down.
defaults:
  - override /data: game

plain:
  gamma: 0.5
  scale: 2.0
  relative: true
solver:
  scheme: douglas-rachford
  gamma: 0.5
  scale: 2.0
training:
  batch_size: 24
  unroll: 80
  truncate: 20
  learning_rate: 1e-2
  learn: []
  loss: residual
  validate_every: 80
  validation_size: 40
  validation_iterations: 1000
trainer:
  max_steps: 480
checkpoint: null
evaluation:
  max_iterations: 2000
