# @package _global_
# The paper's setting: its matrices, γ = 0.9, and deviations that are shrunk to fit.
data:
  stress: [0.4, 1.5]
solver:
  scheme: agfb
  safeguard: scale
  gamma: 0.9
  scale: 1.0
  relative: false
  theta: 10.0
  # With ξ this near 1, the large budget of the first iterations keeps, and the network learns
  # to live on it. At 0.999 it rarely learned to speed up Case 2 at all.
  xi: 0.999999
model:
  width: 16
  kernel: 3
training:
  batch_size: 12
  unroll: 22
  ignore: 0.45
  learn: [theta]
  validate_every: 200
trainer:
  max_steps: 1600
checkpoint: paper-agfb
