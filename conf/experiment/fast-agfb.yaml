# @package _global_
# Five operators with a learned scale, θ and γ. The network corrects Anderson's step.
data:
  assets: [16, 100]
  stress: [0.3, 8.0]
solver:
  scale: 0.7
model:
  width: 24
  memory: 8
training:
  batch_size: 24
  unroll: 10
  learning_rate: 4e-3
  outliers: 1.5
  validate_every: 500
  validation_size: 100
trainer:
  max_steps: 8000
checkpoint: fast-agfb
