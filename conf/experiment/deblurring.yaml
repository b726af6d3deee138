# @package _global_
# Davis–Yin on generated signals. The network corrects Anderson's step, and its kernel lets it see
# along a flat piece.
defaults:
  - override /data: deblurring

plain:
  gamma: 0.9
  scale: 14.0
  relative: true
solver:
  scheme: davis-yin
  gamma: 0.9
  scale: 14.0
  theta: 10.0
model:
  kernel: 5
  memory: 16
training:
  batch_size: 8
  unroll: 100
  truncate: 10
  learning_rate: 5e-3
  outliers: 1.5
  learn: []
  validate_every: 100
  validation_size: 30
  validation_iterations: 600
trainer:
  max_steps: 400
checkpoint: null
evaluation:
  max_iterations: 2000
