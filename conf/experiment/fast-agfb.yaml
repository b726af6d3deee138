# @package _global_
# Five operators with a learned scale, θ and γ, on markets of many sizes.
data:
  assets: [16, 300]
training:
  batch_size: 16
  unroll: 8
  validate_every: 250
  validation_size: 100
trainer:
  max_steps: 5000
checkpoint: fast-agfb
