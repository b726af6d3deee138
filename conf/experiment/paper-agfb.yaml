# @package _global_
# The paper's setting: its matrices, γ = 0.9, and deviations that are shrunk to fit.
solver:
  scheme: agfb
  safeguard: scale
  gamma: 0.9
  scale: 1.0
  relative: false
  theta: 10.0
  xi: 0.999
model:
  width: 16
  kernel: 3
training:
  batch_size: 16
  unroll: 16
  learning_rate: 5e-3
  learn: [theta]
  validate_every: 250
trainer:
  max_steps: 2500
checkpoint: paper-agfb
