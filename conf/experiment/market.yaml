# @package _global_
# Two resolvents on the market workload: the network corrects Anderson's step.
defaults:
  - override /data: market

data:
  assets: [30, 300]
  days: [150, 500]
plain:
  gamma: 0.8
  scale: 2.0
  relative: true
solver:
  scheme: douglas-rachford
  gamma: 0.8
  scale: 2.0
model:
  memory: 8
training:
  batch_size: 12
  unroll: 24
  truncate: 8
  learning_rate: 3e-3
  learn: [scale, gamma]
  validation_size: 100
trainer:
  max_steps: 2000
checkpoint: market
