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
  batch_size: 4
  unroll: 100
  truncate: 5
  learning_rate: 1e-2
  learn: []
  validate_every: 80
  validation_size: 20
  validation_iterations: 500
trainer:
  max_steps: 320
checkpoint: null
evaluation:
  max_iterations: 2000
