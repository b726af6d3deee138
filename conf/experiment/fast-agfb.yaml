# @package _global_
# Five operators with a learned scale, θ and γ. The network corrects Anderson's step.
data:
  assets: [16, 160]
  stress: [0.3, 12.0]
model:
  width: 24
  memory: 8
training:
  batch_size: 16
  unroll: 10
  truncate: 5
  validate_every: 250
  validation_size: 100
trainer:
  max_steps: 5000
checkpoint: fast-agfb
