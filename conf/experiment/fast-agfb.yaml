# @package _global_
# Five operators with a learned scale, θ and γ. The network corrects Anderson's step.
data:
  assets: [16, 120]
  stress: [0.3, 8.0]
solver:
  scale: 0.7
model:
  width: 24
  memory: 8
training:
  batch_size: 16
  unroll: 12
  truncate: 6
  validate_every: 250
  validation_size: 100
trainer:
  max_steps: 4000
checkpoint: fast-agfb
